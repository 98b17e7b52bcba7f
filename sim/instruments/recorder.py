"""Keeps the wires' edges, for a test to look at."""

from collections.abc import Iterable

import numpy as np

from ..running.batch import NO_EDGES, Batch, Edges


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
