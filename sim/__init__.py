"""Models of the chips, and the testbench in which a design drives them."""

from .bench import Bench
from .instruments.levels import Measurement
from .instruments.light import Exposure
from .instruments.rules import Violation
from .models import MODELS, ChipModel, Readings
from .panel import Panel
from .simulation import Simulation

__all__ = [
    "MODELS",
    "Bench",
    "ChipModel",
    "Exposure",
    "Measurement",
    "Panel",
    "Readings",
    "Simulation",
    "Violation",
]
