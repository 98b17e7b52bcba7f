"""The iCE40 devices and packages that the tools support."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...display.read.validators import either, quoted, suggest
from ...errors import InputError


@dataclass(frozen=True)
class Fpga:
    """The resources of one die."""

    die: str  # nextpnr's name
    logic_cells: int
    block_rams: int
    sprams: int = 0


@dataclass(frozen=True, kw_only=True)
class Package:
    """The I/O pins of a die in one package, and those among them that are special. See packages.toml."""

    pins: tuple[str, ...]
    pll_pads: tuple[str, ...]
    flash: tuple[str, ...]
    open_drain: tuple[str, ...] = ()

    @property
    def choices(self) -> str:
        """The end of the error for a pin that does not exist. It says which pins do."""
        if len(self.pins) <= 40:
            return f"its I/O pins are {', '.join(self.pins)}"
        return f"give one of its {len(self.pins)} I/O pins as the datasheet names it, such as {self.pins[0]}"


# nextpnr gives a part all that its die has: the 4K parts are 8K, UP3K is UP5K, and every iCE5LP is 4K.
FPGAS = {
    **dict.fromkeys(("iCE40LP1K", "iCE40HX1K"), Fpga("1k", 1280, 16)),
    **dict.fromkeys(("iCE40LP4K", "iCE40HX4K", "iCE40LP8K", "iCE40HX8K"), Fpga("8k", 7680, 32)),
    **dict.fromkeys(("iCE40UP3K", "iCE40UP5K"), Fpga("5k", 5280, 30, 4)),
    **dict.fromkeys(("iCE5LP1K", "iCE5LP2K", "iCE5LP4K"), Fpga("u4k", 3520, 20)),
}


def find_device(name: str) -> str:
    """The key of FPGAS that a user means: in any letter case, and with or without "iCE40"."""
    for device in FPGAS:
        if name.upper() in (device.upper(), device.removeprefix("iCE40")):
            return device
    if "LP384" in name.upper():
        raise InputError(f"{name} has no block RAM; use one of {', '.join(FPGAS)}")
    raise InputError(f"fpga = {quoted(name)} is not an iCE40 that dmchain knows; {suggest(name, FPGAS)}")


def find_package(device: str, name: str) -> Package:
    packages = packages_of(device)
    if name.upper() not in packages:
        raise InputError(f"{device} has no package {quoted(name)}; use {either(packages)}")
    return packages[name.upper()]


@cache
def packages_of(device: str) -> dict[str, Package]:
    """The packages of a device, by their names in upper case."""
    tables = tomllib.loads(Path(__file__).with_name("packages.toml").read_text(encoding="utf-8"))
    die = FPGAS[device].die
    is_4k = die == "8k" and device.endswith("4K")
    return {
        name.removesuffix(":4k").upper(): Package(**{key: tuple(pins.split()) for key, pins in table.items()})
        for name, table in tables[die].items()
        if name.endswith(":4k") == is_4k
    }
