"""The control registers of the simulated circuit.

Faults and the seed are written to these at run time, so one compiled circuit serves them all.
"""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import data

from ..models.die import edge_domain
from ..models.readings import LAYOUT as READINGS

REGISTER_BITS = 6  # an address is a unit, and then this many bits for the register

# Unit 0 is the breadboard. Its registers:
STROBES, READING, SETUP, STUCK = 0, 1, 2, 3
FLASH_START, FLASH_WORD = 62, 63
# Unit n + 1 is chip n. It has a register of LED faults for each row, and then:
CONDITIONS = 32

STROBES_LAYOUT = data.StructLayout({"power_on": 1, "heat": 1})
READING_LAYOUT = READINGS
SETUP_LAYOUT = data.StructLayout({"dao_on_fall": 1, "seed": 32})
STUCK_LAYOUT = data.StructLayout({"high": 16, "low": 16})  # the return wires, a bit for each chain
LEDS_LAYOUT = data.StructLayout({"open": 16, "short": 16, "gnd": 16})
CONDITIONS_LAYOUT = data.StructLayout({"noise": 32, "temperature": 8, "cut": 1, "noisy": 1, "empty": 1})


class RegisterBank:
    """The control registers of one unit, in module `m`.

    As `strobe` rises, the register at `address` takes `value`.
    """

    def __init__(self, m: Module, strobe: Signal, address: Value, value: Value, unit: Value | int) -> None:
        m.domains += edge_domain("control_write", strobe)
        self._m, self._address, self._value, self._unit = m, address, value, unit

    def add(self, register: int, layout: Any) -> Any:
        signal = Signal(layout, name=f"control_{register}")
        with self._m.If(self._address == (self._unit << REGISTER_BITS | register)):
            self._m.d.control_write += signal.eq(self._value)
        return signal
