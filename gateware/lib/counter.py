"""A modulo counter, a watchdog timer, and a delay line."""

from math import ceil
from typing import Any

from amaranth import Module, Signal
from amaranth.lib.wiring import In, Out

from .part import Part


class Counter(Part):
    """A counter through `range(length)`, up or down, that wraps."""

    def __init__(self, length: int, *, down: bool = False) -> None:
        self._length = length
        self._first, self._last = (length - 1, 0) if down else (0, length - 1)
        self._stride = -1 if down else 1
        value = Out(range(length), init=self._first)  # pyright: ignore[reportCallIssue]
        super().__init__(
            {
                # Count enable. It must come at least two cycles after the last `step` or `clear`.
                "step": In(1),
                # Returns to the first value. It wins over `step`.
                "clear": In(1),
                "value": value,  # the count
                # The next step wraps. It is registered, so it follows `step` or `clear` by two cycles.
                "last": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self._length == 1:
            m.d.comb += self.last.eq(1)
            return m

        last = Signal(reset_less=True)
        m.d.sync += last.eq(self.value == self._last)
        m.d.comb += self.last.eq(last)
        wraps_itself = self._length == 2 ** len(self.value)
        with m.If(self.clear if wraps_itself else self.clear | self.step & last):
            m.d.sync += self.value.eq(self._first)
        with m.Elif(self.step):
            m.d.sync += self.value.eq(self.value + self._stride)
        return m


class Watchdog(Part):
    """A watchdog timer, which counts in steps of 2 ** `step_bits` cycles."""

    kick: In(1)  # starts the time again
    expired: Out(1)  # rises once `kick` has been low for `cycles`, or for up to two steps more

    def __init__(self, cycles: float, step_bits: int = 12) -> None:
        self._steps, self._step_bits = ceil(cycles / 2**step_bits), step_bits
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # In two parts, because an hour's worth of carry chain would not meet timing.
        divider = Signal(self._step_bits + 1)
        remaining = Signal(range(-1, self._steps + 1), init=self._steps)
        m.d.sync += divider.eq(divider[:-1] + 1)
        with m.If(self.kick):
            m.d.sync += remaining.eq(self._steps)
        with m.Elif(divider[-1] & ~self.expired):
            m.d.sync += remaining.eq(remaining - 1)
        m.d.comb += self.expired.eq(remaining[-1])
        return m


def delayed(m: Module, value: Any, cycles: int) -> Any:
    """`value` as it was `cycles` ago. If it is a register, each stage resets as that register does."""
    for _ in range(cycles):
        stage = Signal.like(value, name=f"{getattr(value, 'name', 'value')}_late")
        m.d.sync += stage.eq(value)
        value = stage
    return value
