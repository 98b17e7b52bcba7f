"""DM634, from SiTI's SP-DM634-A.003."""

from typing import Any, ClassVar

from amaranth import Value

from ...display import Display
from ...errors import InputError
from .pwm import GBC_COMMANDS, PwmModel
from .readings import Readings, Unsettled

_PERIOD = 2**16


class _Pulses(Unsettled):
    """Any number of pulses up to a period, kept as how many it falls short. `choices` holds the default."""

    @property
    def shape(self) -> range:
        return range(_PERIOD)

    def encode(self, reading: Any) -> int:
        if not isinstance(reading, int) or not 2 <= reading <= _PERIOD:
            raise InputError(f"{self.name} is {reading!r}; give 2 to {_PERIOD} pulses, such as 4096")
        return _PERIOD - reading


# Whether choosing the PWM clock also resets GBC and O/S.
MODE_RESETS_GBC = Unsettled("dm634_mode_resets_gbc", (False, True), fixed_bit=15)
# The GCK pulses from the mode command until the outputs start: a period, or the 4096 that the datasheet says.
GCK_START = _Pulses("dm634_gck_start", (_PERIOD,))


class DM634Model(PwmModel):
    """16-bit PWM, 7-bit GBC, open and short tests, and a thermal flag."""

    name = "DM634"
    bits = 16
    gbc_bits = 7
    command_bits = 8
    modes = "external", "short_test"
    power_on_gbc = nominal_gbc = 0b1011111
    heat_c: ClassVar = {"hot": 110, "shutdown": 180}
    commands: ClassVar = GBC_COMMANDS
    dao_ns: ClassVar = {"rising": (25, 30.5), "falling": (14.4, 18.3)}
    # Its timing diagram plots voltage, so H-to-L is on.
    light_ns: ClassVar = {"on": (28.5, 31.5), "off": (47.5, 51.5)}
    unsettled = MODE_RESETS_GBC, GCK_START
    mode_resets_gbc = MODE_RESETS_GBC

    @classmethod
    def readings_for(cls, display: Display) -> Readings:
        return Readings(dm634_gck_start=display.gck_start or _PERIOD)

    def first_count(self) -> Value:
        return self.readings[GCK_START.name]
