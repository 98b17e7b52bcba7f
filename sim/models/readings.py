"""The points that the datasheets leave unsettled. The models follow whichever reading they are given."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from amaranth.lib import data

from ...errors import InputError

LAYOUT = data.StructLayout(
    {
        "dm137_result_at_clock": 1,
        "dm13h_command_shifts": 1,
        "dm13h_smart_end_shifts": 1,
        "dm13h_thermal_bits": data.ArrayLayout(4, 3),
        "dm634_mode_resets_gbc": 1,
    }
)

_CHOICES = {
    "dm133_nominal_code": (64, 31),
    "dm137_result": ("latch", "clock"),
    "dm13h_command_shifts": (False, True),
    "dm13h_smart_end_shifts": (False, True),
    "dm634_mode_resets_gbc": (False, True),
}


@dataclass(frozen=True, kw_only=True)
class Readings:
    """One reading of each unsettled point."""

    dm133_nominal_code: Literal[64, 31] = 64
    """The GBC at which the datasheet's formula for the current holds: full scale, or the power-on code."""
    dm137_result: Literal["latch", "clock"] = "latch"
    """Whether the result is taken as LAT rises, of the previous image, or from then until the first clock."""
    dm13h_command_shifts: bool = False
    """Whether clocks under a high LAT shift data."""
    dm13h_smart_end_shifts: bool = False
    """Whether the clock rise that ends a smart test shifts."""
    dm13h_thermal_bits: tuple[int, int, int] = (0, 1, 2)
    """The places of T130, T170 and Tshut among a chip's ten bits in command mode; 0 comes out first."""
    dm634_mode_resets_gbc: bool = False
    """Whether choosing the PWM clock also resets GBC and O/S."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}; use {choices[0]!r} or {choices[1]!r}")
        places = self.dm13h_thermal_bits
        if len(places) != 3 or len(set(places) & set(range(10))) != 3:
            raise InputError(f"dm13h_thermal_bits is {places}; give three different places from 0 to 9")

    @classmethod
    def every(cls, chip: str) -> list["Readings"]:
        """Every combination of the two-way readings of the chip with this name."""
        names = [name for name in _CHOICES if name.startswith(chip.lower())]
        combinations = product(*(_CHOICES[name] for name in names))
        return [replace(cls(), **dict(zip(names, values, strict=True))) for values in combinations]

    def pack(self) -> int:
        """The value for a model's ``readings`` input."""
        fields = {**vars(self), "dm137_result_at_clock": self.dm137_result == "clock"}
        return LAYOUT.const({name: fields[name] for name in LAYOUT.members}).as_bits()
