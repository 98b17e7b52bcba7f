"""The timer that measures out light: an EN pulse in ticks, or a burst of GCK in beats."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Timer(wiring.Component):
    """`running` is high from the cycle after `start` through the `counts + 1`th `count`.

    With `repeat` it goes round its whole range again and again, and stops only at the end of a round.
    `wrapped` tells that the latest count was such an end.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                "start": In(1),
                "counts": In(width),
                "count": In(1),
                "repeat": In(1),
                "left": Out(width),
                "running": Out(1),
                "wrapped": Out(1),
            }
        )

    start: Signal
    counts: Signal
    count: Signal
    repeat: Signal
    left: Signal
    running: Signal
    wrapped: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        left = Signal.like(self.left, reset_less=True)
        m.d.comb += self.left.eq(left)

        # Adding all ones counts down, and written so, the load shares each bit's LUT with the adder.
        less = left + (~self.start).replicate(len(left))
        with m.If(self.start | self.count & self.running):
            m.d.sync += left.eq(Mux(self.start, self.counts, less))
        with m.If(self.count):
            m.d.sync += [
                self.running.eq(self.start | self.repeat | self.running & less[-1]),
                self.wrapped.eq(self.running & ~less[-1]),
            ]
        return m
