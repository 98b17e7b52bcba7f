"""Models of the chips, and the testbench in which a design drives them."""

from .bench import Bench
from .controls import Monitor
from .instruments.events import Event
from .instruments.expect import Mismatch
from .instruments.levels import Measurement
from .instruments.light import Exposure
from .instruments.rules import Violation
from .instruments.warnings import BenchWarning
from .models import MODELS, ChipModel, Readings
from .panel import Panel
from .panel_model import PanelModel
from .simulation import Simulation

__all__ = [
    "MODELS",
    "Bench",
    "BenchWarning",
    "ChipModel",
    "Event",
    "Exposure",
    "Measurement",
    "Mismatch",
    "Monitor",
    "Panel",
    "PanelModel",
    "Readings",
    "Simulation",
    "Violation",
]
