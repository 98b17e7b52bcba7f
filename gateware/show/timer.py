"""The timer that paces a show."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...protocol.show import CUE_BITS, TIMEBASE_S


class HoldTimer(wiring.Component):
    """A one-shot timer on a free-running timebase of TIMEBASE_S.

    `start` does not restart the timebase, so the time that it takes to fetch a hold is not added to it.

    Ports:
        timebase (out): Pulses once a period.
        align (in): Restarts the period.
        start, periods (in): `start` runs the timer for that many pulses of `timebase`, plus one.
        expired (out): The timer is not running. It is high after reset.
    """

    align: In(1)
    start: In(1)
    periods: In(CUE_BITS)
    timebase: Out(1)
    expired: Out(1)

    def __init__(self, system_hz: float) -> None:
        self._cycles = round(TIMEBASE_S * system_hz)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # Both count down to -1, so that the sign tells the end with no comparison.
        cycles = Signal(range(-1, self._cycles), init=-1)
        remaining = Signal(range(-1, 1 << CUE_BITS), init=-1)
        m.d.comb += [self.timebase.eq(cycles[-1]), self.expired.eq(remaining[-1])]
        with m.If(self.timebase | self.align):
            m.d.sync += cycles.eq(self._cycles - 2)
        with m.Else():
            m.d.sync += cycles.eq(cycles - 1)
        with m.If(self.start):
            m.d.sync += remaining.eq(self.periods)
        with m.Elif(self.timebase & ~self.expired):
            # Adding all ones counts down. Written so, the load shares each bit's LUT with the adder.
            m.d.sync += remaining.eq(remaining + (~self.start).replicate(len(remaining)))
        return m
