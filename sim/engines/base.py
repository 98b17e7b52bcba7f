"""What an engine does: it advances a circuit and logs what changed."""

from typing import Protocol

import numpy as np

LOG = np.dtype([("cycle", np.int64), ("word", np.int64), ("value", np.uint64)])
"""A change of one of the circuit's words, seen at the end of a cycle."""


class Engine(Protocol):
    def run(self, stimulus: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Hold each value of `stimulus` for its number of `cycles`. Returns the log, in order of time."""
        ...

    def write(self, address: int, value: int) -> None:
        """Write a setting, between two cycles."""
        ...

    def latch(self, chip: int) -> int:
        """What a chip has latched. Chips are counted chain after chain."""
        ...

    def close(self) -> None: ...
