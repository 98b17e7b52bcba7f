"""FM6126A, a driver on HUB75 panels. No datasheet was read, so every figure is DM13A's.

Its set-up is the one that the ESP32-HUB75-MatrixPanel-DMA library sends to FM6126A, FM6124 and ICN2038S.
"""

from dataclasses import replace

from .assembler.program import OUTPUTS, Do, Is
from .dm13a import DM13A
from .families.onoff import OnOff

#: Each register's word, by the number of its last clock rises that have LAT high.
_REGISTERS = {11: 0x07E0, 12: 0x0040}


class _Fm6126aSequences(OnOff):
    def restart(self) -> None:
        for rises, word in _REGISTERS.items():
            self._write_register(rises, word)
        super().restart()

    def _write_register(self, rises: int, word: int) -> None:
        """Send the word to every chip, highest bit first. LAT is high for the last `rises` clocks."""
        s = self.s
        bits = [Do.CLK | (Do.ONES if word >> n & 1 else Do.NOTHING) for n in reversed(range(OUTPUTS))]
        if self.setup.length > 1:
            s.hold(OUTPUTS, Do.STEP)  # the frame's position counts the chips, and this one is the last
            with s.until(Is.LAST_OUTPUT, Do.STEP):
                s.hold(OUTPUTS - 1, Do.STEP)
                for bit in bits:
                    s.hold(1, bit)
        for bit in bits[:-rises]:
            s.hold(1, bit)
        s.wave(clk="__", lat="_#")
        for bit in bits[-rises:]:
            s.hold(1, bit | Do.LAT)
        s.wave(clk="__", lat="#_")


FM6126A = replace(
    DM13A,
    name="FM6126A",
    code=0,
    also_serves=("FM6124", "ICN2038S"),
    sequences=_Fm6126aSequences,
    borrowed_from=DM13A.name,
    open_points=(),
)
