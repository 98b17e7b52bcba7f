"""The clock divider, whose strobes time each beat. A beat is one period of the shift clock."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import data
from amaranth.lib.wiring import Out

from ..lib.part import Part

BEAT = data.StructLayout(
    {
        "decide": 1,  # cycle 0: the step is new; conditions are tested and memories addressed
        "advance": 1,  # cycle 1: the step takes effect
        "middle": 1,  # half a beat after `advance`
        "quarter": 1,  # midway between those two (rounded up), and again; only where `divider` > 1
        "late": 1,  # from after `middle` through `advance`
        "even": 1,  # every other cycle, `decide` among them
    }
)
"""The strobes of one beat. Its cycles are counted from `decide`."""


def held(m: Module, beat: Any, value: Any, name: str) -> Signal:
    """A register that samples `value` on `advance`, and so holds it for a whole beat."""
    register = Signal(len(value), name=name)
    with m.If(beat.advance):
        m.d.sync += register.eq(value)
    return register


class ClockDivider(Part):
    """A divider that makes a beat of every `2 * divider` cycles."""

    # The strobes. None is high during reset, or in the cycle after it.
    beat: Out(BEAT)

    def __init__(self, divider: int) -> None:
        self._divider = divider
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        half = self._divider
        decide = Signal()
        advance = Signal()
        m.d.sync += advance.eq(decide)
        m.d.comb += [self.beat.decide.eq(decide), self.beat.advance.eq(advance)]

        if half == 1:
            m.d.sync += decide.eq(~decide)
            m.d.comb += [self.beat.middle.eq(decide), self.beat.late.eq(advance), self.beat.even.eq(decide)]
            return m

        coming = Signal(range(2 * half))  # the number of the next cycle
        middle = Signal()
        quarter = Signal()
        late = Signal()
        m.d.sync += [
            coming.eq(coming + 1),
            decide.eq(coming == 0),
            middle.eq(coming == 1 + half),
            quarter.eq(coming.matches(*((1 + (half + 1) // 2 + n * half) % (2 * half) for n in (0, 1)))),
            late.eq(middle | late & ~advance),
        ]
        with m.If(coming == 2 * half - 1):
            m.d.sync += coming.eq(0)
        m.d.comb += [
            self.beat.middle.eq(middle),
            self.beat.quarter.eq(quarter),
            self.beat.late.eq(late),
            self.beat.even.eq(coming[0]),
        ]
        return m
