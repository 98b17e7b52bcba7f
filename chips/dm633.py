"""DM633, from the first page of SiTI's datasheet. Each figure that is not on that page is DM634's."""

from dataclasses import replace

from .dm634 import DM634
from .families.points import MODE_RESETS_GBC
from .families.pwm import GbcPwm


class _Dm633Sequences(GbcPwm):
    # The period is so short that the command's side effects would nearly always show. A dark period does not.
    darkens_for_settings = True


DM633 = replace(
    DM634,
    name="DM633",
    code=6,
    bits=12,
    sequences=_Dm633Sequences,
    settings=(),  # its period is the 4096 pulses that DM634's datasheet names
    rated_mhz=25,
    current_range_ma=(5, 90),
    borrowed_from=DM634.name,
    open_points=(MODE_RESETS_GBC,),
)
