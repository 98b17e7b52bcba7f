"""The frequencies of the PWM chips' own clocks."""

import warnings
from collections.abc import Sequence
from enum import Enum
from random import Random

import numpy as np

from ...chips import CHIPS
from ...errors import InputError, InputWarning
from ..models import ChipModel
from ..panel import Panel


class Datasheet(Enum):
    TYPICAL = "typical"


Frequencies = float | Sequence[float] | Datasheet | None
"""One for all chips, one for each, or the chip's typical one. None spreads them over its range."""


def datasheet_hz(panel: Panel) -> tuple[float, float, float]:
    """The least, typical and greatest frequency of a PWM chip's oscillator.

    A range that the chip's model states overrules its description, since the model is the judge.
    """
    model, mhz = panel.model, panel.oscillator_mhz
    slowest, fastest = model.oscillator_range_hz
    if not (mhz := mhz or (panel.chip in CHIPS and CHIPS[panel.chip].oscillator_mhz)):
        return slowest, 18e6 if slowest <= 18e6 <= fastest else (slowest + fastest) / 2, fastest
    least, typical, greatest = (each * 1e6 for each in mhz)
    source = next(cls for cls in model.__mro__ if "oscillator_range_hz" in vars(cls))
    if source is not model and source.__module__.startswith(ChipModel.__module__.rpartition(".")[0]):
        return least, typical, greatest  # it only inherits the range of one of dmchain's chips
    if not slowest <= typical <= fastest:
        typical = (slowest + fastest) / 2
        warnings.warn(
            f"{panel.chip}'s oscillator_mhz is {mhz[1]:g}, which is outside its model's oscillator_range_hz, "
            f"so the model runs at {typical / 1e6:g} MHz; correct one of them",
            InputWarning,
            stacklevel=2,
        )
    return slowest, typical, fastest


def oscillator_ns(panel: Panel, given: Frequencies, seed: int | None) -> np.ndarray:
    """The period of each chip's oscillator. In a spread, the first chip is typical."""
    if not panel.pwm:
        return np.empty(0)
    if given is None or given is Datasheet.TYPICAL:
        random, (slowest, typical, fastest) = Random(seed or 0), datasheet_hz(panel)
        given = [
            typical,
            *(random.uniform(slowest, fastest) for _ in range(panel.chips - 1) if given is None),
        ]
    hz = np.ravel(given)
    if len(hz) not in (1, panel.chips) or not ((hz >= 0) & (hz <= 1e9)).all():
        raise InputError(f"oscillator_hz takes one frequency or {panel.chips}, each from 0 to 1e9")
    return 1e9 / np.maximum(np.resize(hz, panel.chips), 1e-9)
