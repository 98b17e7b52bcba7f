"""The arrays of signal changes that instruments are given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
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


Changes = tuple[np.ndarray, Edges]
"""The changes of several words: the number of each change's word, and the changes."""


def sample(changes: Changes, before: np.ndarray, times_ns: np.ndarray, unit_ns: float) -> np.ndarray:
    """The first few words at each of some times, in a row for each. They start as `before`."""
    (words, (times, values)), order = changes, np.argsort(times_ns, kind="stable")
    wanted = np.flatnonzero(words < len(before))
    last = np.zeros((len(order) + 1, len(before)), np.int64)  # each word's last change, counted from 1
    last[np.searchsorted(times_ns[order], times[wanted] * unit_ns), words[wanted]] = wanted + 1
    last = np.maximum.accumulate(last)[np.argsort(order)]
    return np.where(last > 0, np.append(np.uint64(0), values)[last], before)


@dataclass(frozen=True)
class Batch:
    """The signal changes since the last batch, up to the time `end`. Times count in units of `unit_ns`.

    At each of `times`, one of `words` took one of `values`; a word's changes are in order of time. The first
    words are the `wires`. Then come the states of so many `chips`, and then the words of their latches.
    """

    wires: Sequence[str]
    chips: int
    times: np.ndarray
    words: np.ndarray
    values: np.ndarray
    end: float
    unit_ns: float

    @classmethod
    def of_pins(
        cls, pins: Mapping[str, Edges], end_ns: float, chips: int = 0, more: Changes | None = None
    ) -> "Batch":
        """A batch of edges that were timed in ns, such as a capture's. `more` has the chips' words."""
        numbers, edges = more or (np.empty(0, np.int64), NO_EDGES)
        times, values = map(np.concatenate, zip(*pins.values(), edges, strict=True))
        words = np.repeat(np.arange(len(pins)), [len(each.times) for each in pins.values()])
        return cls(
            list(pins),
            chips,
            times,
            np.append(words, numbers + len(pins)),
            values.astype(np.uint64),
            end_ns,
            1,
        )

    def words_from(self, first: int, count: float = inf) -> Changes:
        chosen = np.flatnonzero((self.words >= first) & (self.words < first + count))
        return self.words[chosen] - first, Edges(self.times[chosen], self.values[chosen])

    @cached_property
    def _wires(self) -> dict[str, Edges]:
        return {}

    def wire(self, name: str) -> Edges:
        """The changes of a wire. One that the circuit lacks has none."""
        if name not in self._wires:
            chosen = np.flatnonzero(self.words == self.wires.index(name)) if name in self.wires else slice(0)
            self._wires[name] = Edges(self.times[chosen], self.values[chosen])
        return self._wires[name]

    @cached_property
    def wires_ns(self) -> dict[str, Edges]:
        """The changes of every wire, timed in ns."""
        return {
            name: Edges(self.wire(name).times * self.unit_ns, self.wire(name).values) for name in self.wires
        }

    @cached_property
    def states(self) -> Changes:
        """The changes of the chips' states."""
        return self.words_from(len(self.wires), self.chips)

    @cached_property
    def latches(self) -> Changes:
        """The changes of the latches that are probed."""
        return self.words_from(len(self.wires) + self.chips)


class Instrument(Protocol):
    """Anything that watches a circuit. What it finds must not depend on where the batches are cut."""

    def watch(self, batch: Batch) -> None: ...
