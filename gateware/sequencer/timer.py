"""The timer that measures an EN pulse in ticks or cycles, or a burst of GCK in beats."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Timer(wiring.Component):
    """A one-shot down-counter.

    Ports:
        enable (in): Count enable, at most every other cycle. With `every_cycle` it is taken as always high.
        start (in): Starts the timer. It must come with `enable`, and while `running` is low.
        duration (in): The timer runs for this many enables, plus one. With `every_cycle` it must not be 0.
        repeat (in): Keeps the timer running round its whole range. It then stops only at the end of a round.
        running (out): High from the cycle after `start`, through the cycle of the last enable.
        remaining (out): The count.
        wrapped (out): The latest enable ended a run or a round.
    """

    def __init__(self, width: int, *, every_cycle: bool) -> None:
        self._every_cycle = every_cycle
        super().__init__(
            {
                "start": In(1),
                "duration": In(width),
                "enable": In(1),
                "repeat": In(1),
                "remaining": Out(width),
                "running": Out(1),
                "wrapped": Out(1),
            }
        )

    start: Signal
    duration: Signal
    enable: Signal
    repeat: Signal
    remaining: Signal
    running: Signal
    wrapped: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        remaining = Signal(len(self.remaining), reset_less=True)
        ending = Signal(reset_less=True)
        m.d.comb += self.remaining.eq(remaining)
        m.d.sync += ending.eq(self.running & (remaining == self._every_cycle))
        with m.If(self._every_cycle or self.enable):
            m.d.sync += [
                self.running.eq(self.start | self.repeat | self.running & ~ending),
                self.wrapped.eq(ending),
            ]
            with m.If(self.running | self.start):
                # Adding all ones counts down. Written so, the load shares each bit's LUT with the adder.
                less_1 = remaining + self.running.replicate(len(remaining))
                m.d.sync += remaining.eq(Mux(self.running, less_1, self.duration))
        return m
