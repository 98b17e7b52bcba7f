"""Datasheet figures and pin sequences, one file a chip."""

from .chip import Chip
from .dm13h import DM13H
from .dm133 import DM133
from .dm137 import DM137
from .dm631 import DM631
from .dm634 import DM634
from .program import Job, Method, Test

__all__ = ["CHIPS", "DM13H", "DM133", "DM137", "DM631", "DM634", "Chip", "Job", "Method", "Test"]

CHIPS = {chip.name: chip for chip in (DM133, DM137, DM13H, DM631, DM634)}
