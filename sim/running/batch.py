"""The arrays of signal changes that instruments are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np


class Edges(NamedTuple):
    """The changes of one pin: at each of `times` it took the matching one of `values`."""

    times: np.ndarray
    values: np.ndarray


NO_EDGES = Edges(np.empty(0), np.empty(0, np.uint64))


def level_at(edges: Edges, before: int, times: np.ndarray) -> np.ndarray:
    """The level of a pin at some times, if it was `before` until its first edge."""
    return np.append(np.uint64(before), edges.values)[np.searchsorted(edges.times, times, "right")]


@dataclass(frozen=True)
class Batch:
    """The signal changes since the last batch, up to the time `end`. Times count in units of `unit_ns`.

    At each of `times`, one of `words` took one of `values`; a word's changes are in order of time. The first
    words are the `wires`, and the rest are the chips' states.
    """

    wires: Sequence[str]
    times: np.ndarray
    words: np.ndarray
    values: np.ndarray
    end: float
    unit_ns: float

    @classmethod
    def of_pins(cls, pins: Mapping[str, Edges], end_ns: float) -> "Batch":
        """A batch of edges that were timed in ns, such as a capture's."""
        times, values = map(np.concatenate, zip(*pins.values(), strict=True))
        words = np.repeat(np.arange(len(pins)), [len(edges.times) for edges in pins.values()])
        return cls(list(pins), times, words, values.astype(np.uint64), end_ns, 1)

    def word(self, number: int) -> Edges:
        chosen = np.flatnonzero(self.words == number)
        return Edges(self.times[chosen], self.values[chosen])

    def wire(self, name: str) -> Edges:
        """The changes of a wire. One that the circuit lacks has none."""
        return self.word(self.wires.index(name) if name in self.wires else -1)

    @cached_property
    def wires_ns(self) -> dict[str, Edges]:
        """The changes of every wire, timed in ns."""
        edges = {name: self.word(number) for number, name in enumerate(self.wires)}
        return {name: Edges(times * self.unit_ns, values) for name, (times, values) in edges.items()}

    @cached_property
    def states(self) -> tuple[np.ndarray, Edges]:
        """The changes of the chips' states: the chip of each change, and the changes."""
        chosen = np.flatnonzero(self.words >= len(self.wires))
        return self.words[chosen] - len(self.wires), Edges(self.times[chosen], self.values[chosen])


class Instrument(Protocol):
    """Anything that watches a circuit. What it finds must not depend on where the batches are cut."""

    def watch(self, batch: Batch) -> None: ...
