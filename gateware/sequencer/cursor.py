"""The read address in the frame, and the number of the chain under test."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import OUTPUTS
from ...display import Display
from ..counter import Counter
from .clock_divider import BEAT
from .sequencer import ACTIONS


def cursor_layout(display: Display) -> data.StructLayout:
    return data.StructLayout(
        {
            "chain": range(display.count),
            "row": range(display.scan_rows),
            "position": range(display.length * OUTPUTS),  # in wire order
            "bit": range(display.chip.bits),  # counts down
            **dict.fromkeys(("last_chain", "last_position", "first_bit", "last_bit"), 1),
        }
    )


class Cursor(wiring.Component):
    """The counters that a program steps: bit, position, row, and chain under test.

    A program cannot clear them. Each wraps by itself, so a program always steps it all the way round.

    Ports:
        beat (in): The clock divider's strobes.
        do (in): The sequencer's actions. STEP moves to the next bit; NEXT_ROW and NEXT_CHAIN count those.
        at (out): The counts and their flags. They are valid from `decide` through `advance`, but the `last_`
            flags only on `advance` in the beat after a step.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__({"beat": In(BEAT), "do": In(ACTIONS), "at": Out(cursor_layout(display))})

    beat: Any
    do: Any
    at: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, at = self._display, self.at
        m.submodules.chain = chain = Counter(display.count)
        m.submodules.row = row = Counter(display.scan_rows)
        m.submodules.position = position = Counter(display.length * OUTPUTS)
        m.submodules.bit = bit = Counter(display.chip.bits, down=True)
        first_bit = Signal(init=1)
        with m.If(bit.step):
            m.d.sync += first_bit.eq(bit.last)
        m.d.comb += [
            chain.step.eq(self.beat.advance & self.do.NEXT_CHAIN),
            row.step.eq(self.beat.advance & self.do.NEXT_ROW),
            bit.step.eq(self.beat.advance & self.do.STEP),
            position.step.eq(bit.step & bit.last),
            at.chain.eq(chain.value),
            at.row.eq(row.value),
            at.position.eq(position.value),
            at.bit.eq(bit.value),
            at.last_chain.eq(chain.last),
            at.last_position.eq(position.last),
            at.first_bit.eq(first_bit),
            at.last_bit.eq(bit.last),
        ]
        return m
