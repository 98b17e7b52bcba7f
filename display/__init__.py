"""display.toml as a validated, frozen dataclass; the pixel layout; the timing and the power budget."""

from .description import Display
from .read.loader import load
from .tables import Layout, Monitor, Panel, Panels, Power, Show
from .timing import Timing

__all__ = ["Display", "Layout", "Monitor", "Panel", "Panels", "Power", "Show", "Timing", "load"]
