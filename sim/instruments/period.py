"""Measures the period of a clock."""

from math import inf

import numpy as np

from ..running.batch import Batch


class PeriodMeter:
    """Finds the `shortest` time from one rise of a wire to the next, in the batches' unit."""

    def __init__(self, wire: str) -> None:
        self._wire, self._last_rise, self.shortest = wire, -inf, inf

    def watch(self, batch: Batch) -> None:
        times, values = batch.wire(self._wire)
        rises = np.append(self._last_rise, times[values == 1])
        self._last_rise, self.shortest = rises[-1], float(np.diff(rises).min(initial=self.shortest))
