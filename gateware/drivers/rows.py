"""The driver of the row pins of a scanned display."""

from typing import Any

from amaranth import Cat, Module, Signal

from ...display import Display
from ..sequencer.clock_divider import held
from .driver import PinDriver


class RowDriver(PinDriver):
    """A row selector: a binary address, one-hot lines, or a shift register. Its ports are PinDriver's.

    Do.SELECT_ROW selects the cursor's row, and Mode.ROW enables it. For a shift register, Do.SELECT_ROW is
    the clock, and the data pin is active while the cursor is at row 0.
    """

    def __init__(self, display: Display) -> None:
        super().__init__(display, {"row", "row_clk", "row_data", "row_en", "row_lines"}, {})
        if "row" in display.wires and not display.row_enable:
            # A reset raises EN, but the outputs take a while to follow, and would light row 0 meanwhile.
            self.pins.row = Signal.like(self.pins.row, reset_less=True)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pins, display = self.pins, self._display
        rows, off = display.scan_rows, display.row_active == "low"
        if display.row_select == "shift":
            m.d.sync += [
                pins.row_clk.eq(held(m, self.beat, self.do.SELECT_ROW, "selecting")),
                pins.row_data.eq((self.cursor.row == 0) ^ off),
            ]
        else:
            selected = Signal(range(rows), reset_less=not display.row_enable)
            with m.If(self.do.SELECT_ROW & self.beat.advance):
                m.d.sync += selected.eq(self.cursor.row)
            if display.row_select == "binary":
                m.d.sync += pins.row.eq(selected)
            else:
                lines = Cat((self.mode.ROW & (selected == n)) ^ off for n in range(rows))
                m.d.sync += pins.row_lines.eq(lines)
        if "row_en" in display.wires:
            m.d.sync += pins.row_en.eq(self.mode.ROW ^ off)
        return m
