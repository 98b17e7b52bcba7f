"""The PWM chips' own clocks, as arithmetic. `circuit.wires.oscillator` is the same thing as hardware."""

from collections.abc import Sequence
from random import Random

import numpy as np

from ...errors import InputError
from ..circuit.registers import OSCILLATOR_BITS
from ..panel import Panel

TYPICAL_HZ = 18e6

Frequencies = float | Sequence[float] | None
"""One for all chips, or one for each; None spreads them over the datasheet's range."""


def _spread(panel: Panel, clock_hz: float, seed: int | None) -> list[float]:
    """The first chip is typical. The others lie anywhere in the range that the circuit's clock can follow."""
    random, (slowest, fastest) = Random(seed or 0), panel.model.oscillator_range_hz
    fastest = max(slowest, min(fastest, 0.999 * clock_hz))
    return [TYPICAL_HZ, *(random.uniform(slowest, fastest) for _ in range(panel.chips - 1))]


class Oscillators:
    """The chips' oscillators, as phase accumulators. Each runs at its `steps` / 2**24 of the clock rate."""

    def __init__(self, panel: Panel, clock_hz: float, oscillator_hz: Frequencies, seed: int | None) -> None:
        given = _spread(panel, clock_hz, seed) if oscillator_hz is None else oscillator_hz
        hz = np.ravel(given if panel.pwm else 0)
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
