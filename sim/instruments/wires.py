"""Two small instruments on the wires: a period meter, and a recorder of edges."""

from collections.abc import Iterable
from math import inf

import numpy as np

from ..circuit.batch import NO_EDGES, Batch, Edges


class PeriodMeter:
    """Finds the `shortest` time from one rise of a wire to the next, in the batches' unit."""

    def __init__(self, wire: str) -> None:
        self._wire, self._last_rise, self.shortest = wire, -inf, inf

    def watch(self, batch: Batch) -> None:
        times, values = batch.wire(self._wire)
        rises = np.append(self._last_rise, times[values == 1])
        self._last_rise, self.shortest = rises[-1], float(np.diff(rises).min(initial=self.shortest))


class Recorder:
    """An instrument that keeps every edge of these wires until `take` is called."""

    def __init__(self, wires: Iterable[str]) -> None:
        self._kept = {name: [NO_EDGES] for name in wires}

    def watch(self, batch: Batch) -> None:
        for name, pieces in self._kept.items():
            pieces.append(batch.wires_ns[name])

    def take(self) -> dict[str, Edges]:
        """Each wire's edges since the last call, timed in ns."""
        kept, self._kept = self._kept, {name: [NO_EDGES] for name in self._kept}
        return {name: Edges(*map(np.concatenate, zip(*pieces, strict=True))) for name, pieces in kept.items()}
