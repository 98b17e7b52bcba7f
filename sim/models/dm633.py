"""DM633, from the first page of SiTI's datasheet, and from what firmware for the chip sends it.

Its timing limits are borrowed from DM634, but for the 25 MHz clock. So is the way that it reports its tests.
"""

from typing import ClassVar

from .dm634 import DM634Model
from .pwm import GBC_COMMANDS, PwmModel
from .readings import Unsettled

# Whether choosing the PWM clock also resets GBC and O/S.
MODE_RESETS_GBC = Unsettled("dm633_mode_resets_gbc", (False, True))


class DM633Model(PwmModel):
    """12-bit PWM, 7-bit GBC, open and short tests, and a thermal flag."""

    name = "DM633"
    bits = 12
    gbc_bits = 7
    command_bits = 8
    modes = "external", "short_test"
    heat_c: ClassVar = {"hot": 110, "shutdown": 180}
    commands: ClassVar = GBC_COMMANDS
    unsettled = (MODE_RESETS_GBC,)
    mode_resets_gbc = MODE_RESETS_GBC

    # Borrowed: the power-on code, the scale of GBC and the delays are not known.
    power_on_gbc = DM634Model.power_on_gbc
    nominal_gbc = DM634Model.nominal_gbc
    dao_ns: ClassVar = DM634Model.dao_ns
    light_ns: ClassVar = DM634Model.light_ns
