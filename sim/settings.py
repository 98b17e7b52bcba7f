"""Registers through which a run is set up, so that one compiled circuit serves every fault, delay and seed."""

from typing import Any

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.lib import data

from .models.readings import LAYOUT as READINGS

WRITE = data.StructLayout({"value": 64, "register": 6, "unit": 18})

# Unit 0 is the circuit itself. Its registers:
STROBES, READING, CLOCKS, FIRST_WIRE = 0, 1, 2, 3
# Unit n + 1 is chip n. It has a register of LED faults for each row, and then:
CONDITIONS = 32

OSCILLATOR_BITS = 24

STROBES_LAYOUT = data.StructLayout({"power_on": 1, "heat": 1})
READING_LAYOUT = READINGS
CLOCKS_LAYOUT = data.StructLayout({"oscillator_step": OSCILLATOR_BITS, "dao_on_fall": 1, "seed": 32})
WIRE_LAYOUT = data.StructLayout({"taps": data.ArrayLayout(5, 4), "stuck": 1, "stuck_at": 1})
LEDS_LAYOUT = data.StructLayout({"open": 16, "short": 16, "gnd": 16})
CONDITIONS_LAYOUT = data.StructLayout({"noise": 32, "temperature": 8, "cut": 1})


class Registers:
    """The registers of one unit, in module `m`. They take `write` as `strobe` falls."""

    def __init__(self, m: Module, strobe: Signal, write: Any, unit: Value | int) -> None:
        m.domains.setting = domain = ClockDomain(clk_edge="neg", reset_less=True, local=True)
        domain.clk = strobe
        self._m, self._write, self._selected = m, write, write.unit == unit

    def add(self, register: int, layout: data.Layout) -> Any:
        signal = Signal(layout, name=f"setting_{register}")
        with self._m.If(self._selected & (self._write.register == register)):
            self._m.d.setting += signal.eq(self._write.value)
        return signal
