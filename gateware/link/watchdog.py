"""The watchdog that notices a silent host."""

from math import ceil
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

_STEP_BITS = 12


class Watchdog(wiring.Component):
    """A watchdog timer.

    Ports:
        kick (in): Starts the time again.
        expired (out): Rises once `kick` has been low for `cycles`, or for up to 8192 more.
    """

    kick: In(1)
    expired: Out(1)

    def __init__(self, cycles: float) -> None:
        self._steps = ceil(cycles / 2**_STEP_BITS)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # In two parts, because an hour's worth of carry chain would not meet timing.
        divider = Signal(_STEP_BITS + 1)
        remaining = Signal(range(-1, self._steps + 1), init=self._steps)
        m.d.sync += divider.eq(divider[:-1] + 1)
        with m.If(self.kick):
            m.d.sync += remaining.eq(self._steps)
        with m.Elif(divider[-1] & ~self.expired):
            m.d.sync += remaining.eq(remaining - 1)
        m.d.comb += self.expired.eq(remaining[-1])
        return m
