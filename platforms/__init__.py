"""Boards and their pins, the iCE40's PLL, I/O cells and SPRAM, and the way to a bitstream."""

from .boards import BOARDS, Board
from .build import Report, build
from .clock import system_hz
from .export import export
from .fit import Fit, fit
from .flash import flash
from .pins import Pin, format_pins, pin_table

__all__ = [
    "BOARDS",
    "Board",
    "Fit",
    "Pin",
    "Report",
    "build",
    "export",
    "fit",
    "flash",
    "format_pins",
    "pin_table",
    "system_hz",
]
