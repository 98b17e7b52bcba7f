"""Arrays of time intervals, such as those in which outputs are on."""

from typing import NamedTuple

import numpy as np


class Spans(NamedTuple):
    """Intervals from `starts` to `ends`, sorted by their `owners` and then by time."""

    owners: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    def pick(self, chosen: np.ndarray) -> "Spans":
        return Spans(*(array[chosen] for array in self))

    def cut(self, moments: np.ndarray) -> tuple["Spans", np.ndarray]:
        """Cut at `moments`, which enclose them all. Also returns the last moment at or before each piece."""
        first = np.searchsorted(moments, self.starts, "right") - 1
        counts = np.maximum(np.searchsorted(moments, self.ends) - first, 0)
        owners, starts, ends = self.pick(np.repeat(np.arange(len(counts)), counts))
        after = np.arange(len(owners)) + np.repeat(first + counts - np.cumsum(counts), counts)
        return Spans(owners, np.maximum(starts, moments[after]), np.minimum(ends, moments[after + 1])), after

    def delayed(self, periods: np.ndarray, on: np.ndarray, off: np.ndarray) -> "Spans":
        """Periodic spans after a delay: each starts `on` later and ends `off` later.

        All three are by owner. Spans that grow into each other do not overlap, and those that shrink to
        nothing are dropped. Each starts within its owner's first period.
        """
        owners, starts, ends = self
        first, last = _ends_of_runs(owners)
        period = periods[owners[first]]
        # The period's end cuts one span in two.
        split = (starts[first] == 0) & (ends[last] == period) & (first != last)
        ends, kept = ends.astype(float), np.ones(len(owners), bool)
        ends[last[split]] += ends[first[split]]
        kept[first[split]] = False
        owners, starts, ends = Spans(owners, starts, ends).pick(kept)

        first, last = _ends_of_runs(owners)
        following = np.roll(starts, -1)
        following[last] = starts[first] + period
        grown = np.minimum(ends + off[owners], following + on[owners])
        ends = np.where(ends == following, following + on[owners], grown)
        starts = starts + on[owners]
        whole = starts // periods[owners] * periods[owners]
        return Spans(owners, starts - whole, ends - whole).pick(ends > starts)


def high_spans(
    owners: np.ndarray, times: np.ndarray, words: np.ndarray, ends: np.ndarray, width: int
) -> Spans:
    """The spans in which each bit of some words is 1. Bit n of an owner's word is ``width * owner + n``.

    The changes are in order of owner and time. An owner's first is at time 0, and `ends` says when it stops.
    """
    _, last = _ends_of_runs(owners)
    words, times = np.insert(words, last + 1, 0), np.insert(times, last + 1, ends[owners[last]])
    owners = np.insert(owners, last + 1, owners[last])
    flips = words ^ np.roll(words, 1)
    bits, changes = np.nonzero(flips >> np.arange(width)[:, None] & 1)
    rises, falls = changes[::2], changes[1::2]
    spans = Spans(owners[rises] * width + bits[::2], times[rises], times[falls])
    spans = spans.pick(np.argsort(spans.owners, kind="stable"))
    return spans.pick(spans.ends > spans.starts)


def _ends_of_runs(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each owner's items begin and end."""
    return np.flatnonzero(np.diff(owners, prepend=-1)), np.flatnonzero(np.diff(owners, append=-1))
