"""The iCE40 platforms: boards and their pins, the PLL, I/O cells and SPRAM, and the build flow."""

from .boards import BOARDS, Board
from .build import Report, build
from .clock import system_hz
from .export import export, export_header
from .fit import fit, pin_table
from .flash import flash
from .models import export_models
from .pins import Pin, format_pins
from .usage import Fit, board_timing

__all__ = [
    "BOARDS",
    "Board",
    "Fit",
    "Pin",
    "Report",
    "board_timing",
    "build",
    "export",
    "export_header",
    "export_models",
    "fit",
    "flash",
    "format_pins",
    "pin_table",
    "system_hz",
]
