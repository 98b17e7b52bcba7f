"""A small bit-banging driver for a chain of on/off chips: somebody else's design, to put on the bench."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Driver(wiring.Component):
    """Shifts `pattern` out and latches it, for ever. `returned` is what came back meanwhile."""

    def __init__(self, bits: int) -> None:
        ports = {"pattern": In(bits), "returned": Out(bits), "dao": In(1)}
        super().__init__(ports | {"clk": Out(1), "lat": Out(1), "dai": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = len(self.pattern)
        shift, left = Signal(bits), Signal(range(bits))
        m.d.comb += self.dai.eq(shift[-1])
        m.d.sync += self.clk.eq(0), self.lat.eq(0)
        with m.FSM():
            with m.State("load"):
                m.d.sync += self.returned.eq(shift), shift.eq(self.pattern), left.eq(bits - 1)
                m.next = "rise"
            with m.State("rise"):
                sample = Signal()
                m.d.sync += self.clk.eq(1), sample.eq(self.dao)
                m.next = "fall"
            with m.State("fall"):
                m.d.sync += shift.eq(Cat(sample, shift)), left.eq(left - 1)
                m.next = "rise"
                with m.If(left == 0):
                    m.next = "latch"
            with m.State("latch"):
                m.d.sync += self.lat.eq(1)
                m.next = "load"
        return m
