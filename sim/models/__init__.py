"""A model of each chip, written from its datasheet. None shares code with the controller that it judges."""

from ...registry import Registry
from . import readings
from .base import EN_ALIASES, NOMINAL, ChipModel, only
from .die import Die
from .dm13a import DM13AModel
from .dm13h import DM13HModel
from .dm133 import DM133Model
from .dm137 import DM137Model
from .dm631 import DM631Model
from .dm633 import DM633Model
from .dm634 import DM634Model
from .fm6126a import FM6126AModel
from .pwm import GBC_COMMANDS, PwmModel
from .readings import Readings, Unsettled
from .signalling import LATCH, Command, Gap

__all__ = [
    "EN_ALIASES",
    "GBC_COMMANDS",
    "LATCH",
    "MODELS",
    "NOMINAL",
    "ChipModel",
    "Command",
    "DM13AModel",
    "DM13HModel",
    "DM133Model",
    "DM137Model",
    "DM631Model",
    "DM633Model",
    "DM634Model",
    "Die",
    "FM6126AModel",
    "Gap",
    "PwmModel",
    "Readings",
    "Unsettled",
    "only",
]

_BUILT_IN = DM133Model, DM137Model, DM13AModel, DM13HModel, DM631Model, DM633Model, DM634Model, FM6126AModel

MODELS: Registry[type[ChipModel]] = Registry(
    "dmchain.models", {model.name: model for model in _BUILT_IN}, ChipModel
)
readings.consult(MODELS)
