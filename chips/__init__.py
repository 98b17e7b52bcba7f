"""The chips' datasheet figures and pin sequences, and the classes with which to add a chip."""

from ..registry import Registry
from .assembler.program import Do, Is, Job, Method, Mode, Test
from .assembler.script import Script
from .assembler.setup import Setup
from .dm13a import DM13A
from .dm13h import DM13H
from .dm133 import DM133
from .dm137 import DM137
from .dm631 import DM631
from .dm633 import DM633
from .dm634 import DM634
from .families.chip import Chip, Column, Gbc
from .families.onoff import OnOff
from .families.pwm import GbcPwm, Pwm
from .families.sequences import SEND_FRAME, Sequences
from .fm6126a import FM6126A

__all__ = [
    "CHIPS",
    "DM13A",
    "DM13H",
    "DM133",
    "DM137",
    "DM631",
    "DM633",
    "DM634",
    "FM6126A",
    "SEND_FRAME",
    "Chip",
    "Column",
    "Do",
    "Gbc",
    "GbcPwm",
    "Is",
    "Job",
    "Method",
    "Mode",
    "OnOff",
    "Pwm",
    "Script",
    "Sequences",
    "Setup",
    "Test",
]

_BUILT_IN = DM133, DM137, DM13A, DM13H, DM631, DM633, DM634, FM6126A
BUILT_IN_NAMES = frozenset(chip.name for chip in _BUILT_IN)

CHIPS = Registry("dmchain.chips", {chip.name: chip for chip in _BUILT_IN}, Chip)

#: The chip that stands for the plain shift registers of ready-made panels.
PLAIN_REGISTER = DM13A


def find_chip(name: str) -> Chip | None:
    """The chip with this name, in any case, or the one that also serves for it."""
    name = name.strip().upper()
    return CHIPS.get(name) or next((chip for chip in CHIPS.values() if name in chip.also_serves), None)
