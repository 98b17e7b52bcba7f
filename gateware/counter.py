"""A modulo counter."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Counter(wiring.Component):
    """A counter through `range(length)`, up or down, that wraps.

    Ports:
        step (in): Count enable. It must come at least two cycles after the last `step` or `clear`.
        clear (in): Returns to the first value. It wins over `step`.
        value (out): The count.
        last (out): The next step wraps. It is registered, so it follows `step` or `clear` by two cycles.
    """

    def __init__(self, length: int, *, down: bool = False) -> None:
        self._length = length
        self._first, self._last = (length - 1, 0) if down else (0, length - 1)
        self._stride = -1 if down else 1
        value = Out(range(length), init=self._first)  # pyright: ignore[reportCallIssue]
        super().__init__({"step": In(1), "clear": In(1), "value": value, "last": Out(1)})

    step: Signal
    clear: Signal
    value: Signal
    last: Signal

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
