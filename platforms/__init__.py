"""The iCE40 platforms: boards and their pins, the PLL, I/O cells and SPRAM, and the build flow."""

from .export.models import export_models
from .export.verilog import export, export_header, export_sdc
from .fit.fit import fit, pin_table
from .fit.usage import Fit, board_timing
from .ice40.boards import BOARDS, Board
from .ice40.build import Report, build
from .ice40.clock import system_hz
from .ice40.flash import flash
from .ice40.pins import Pin, format_pins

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
    "export_sdc",
    "fit",
    "flash",
    "format_pins",
    "pin_table",
    "system_hz",
]
