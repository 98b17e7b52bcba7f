"""The PWM chips' own clocks, as arithmetic. `circuit.wires.oscillator` is the same thing as hardware."""

import warnings
from collections.abc import Sequence
from enum import Enum
from random import Random

import numpy as np

from ...chips import CHIPS
from ...errors import InputError, InputWarning
from ..circuit.registers import OSCILLATOR_BITS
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


def _frequencies(panel: Panel, clock_hz: float, given: Frequencies, seed: int | None) -> np.ndarray:
    """In a spread, the first chip is typical, and the others lie in the range that the clock can follow."""
    if not panel.pwm:
        return np.zeros(1)
    if given is not None and given is not Datasheet.TYPICAL:
        return np.ravel(given)
    random, (slowest, typical, fastest) = Random(seed or 0), datasheet_hz(panel)
    fastest = max(slowest, min(fastest, 0.999 * clock_hz))
    others = [random.uniform(slowest, fastest) for _ in range(panel.chips - 1)] if given is None else []
    return np.array([typical, *others])


class Oscillators:
    """The chips' oscillators, as phase accumulators. Each runs at its `steps` / 2**24 of the clock rate."""

    def __init__(self, panel: Panel, clock_hz: float, oscillator_hz: Frequencies, seed: int | None) -> None:
        hz = _frequencies(panel, clock_hz, oscillator_hz, seed)
        if len(hz) not in (1, panel.chips) or not ((hz >= 0) & np.isfinite(hz)).all():
            raise InputError(f"oscillator_hz takes one frequency or {panel.chips}, none of them negative")
        self._fastest_hz, self._clock_hz = hz.max(), clock_hz
        steps = np.rint(np.resize(hz, panel.chips) / clock_hz * 2**OSCILLATOR_BITS)
        self.steps = np.minimum(steps, 2**OSCILLATOR_BITS - 1).astype(np.int64)

    def require(self) -> None:
        """Refuse oscillators that the circuit cannot follow. Chips that count GCK do without them."""
        if self._fastest_hz >= self._clock_hz:
            raise InputError(
                f"a clock of {self._clock_hz / 1e6:g} MHz is too slow to simulate the chips' oscillator "
                f"(oscillator_hz is {self._fastest_hz:g}); use a faster clock, or an external PWM clock"
            )

    @property
    def periods(self) -> np.ndarray:
        """The period of each oscillator, in cycles."""
        return 2**OSCILLATOR_BITS / self.steps

    def pulses(self, cycles: np.ndarray | int, chips: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The pulses that each of `chips` has made, up to and including the matching one of `cycles`."""
        return (np.asarray(cycles, np.int64) + 1) * self.steps[chips] >> OSCILLATOR_BITS

    def cycles_for(self, pulses: int, start: int) -> int:
        """The cycles that this many pulses take on the slowest chip, from cycle `start` on."""
        last = self.pulses(start) + pulses
        return int((-(-(last << OSCILLATOR_BITS) // self.steps)).max()) - 1 - start
