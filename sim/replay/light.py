"""Records the light of a capture: which image was lit, in which row, and for how long."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from ..circuit.batch import NO_EDGES, Batch, Edges, level_at
from ..instruments.spans import Spans
from ..panel import Panel

MAX_LATCHES = 100_000
MAX_LEVELS = 1 << 26
MAX_EDGES = 400_000
_GHOST = 0.25  # of the longest flash of the same latch


class Flashes(NamedTuple):
    """A flash is the light of one latch in one row, however EN cuts it into pulses."""

    starts: np.ndarray
    lit_ns: np.ndarray
    pulses: np.ndarray
    rows: np.ndarray
    images: np.ndarray
    """Their places in `LightLog.images`."""

    def pick(self, chosen: np.ndarray | slice) -> "Flashes":
        return Flashes(*(array[chosen] for array in self))


class LightLog:
    """An instrument that keeps the end of a capture, up to the limits above. Read it when that is over."""

    def __init__(self, panel: Panel, levels: Mapping[str, int], start_ns: float) -> None:
        self._panel, self.end_ns = panel, start_ns
        most = min(MAX_LATCHES, MAX_LEVELS // (16 * panel.chips))
        self._latches = deque[tuple[float, bytes]](maxlen=most)
        self._wires = {
            wire: Edges(np.array([start_ns]), np.array([levels.get(wire, 0)], np.uint64))
            for wire in ("rows", "en_n")
        }
        self._counted = np.empty(0)  # GCK's last rises
        self._first_counts: deque[float] = deque(maxlen=MAX_EDGES)  # its first after each change of row
        self._row_changed = False

    def latch(self, time_ns: float, levels: np.ndarray, *, whole: bool) -> None:
        """The chips hold `levels` from this time. Until one image was `whole`, they are not known."""
        if whole or self._latches:
            self._latches.append((time_ns, levels.astype(np.uint16).tobytes()))

    def watch(self, batch: Batch) -> None:
        self.end_ns = batch.end
        for wire, kept in self._wires.items():
            joined = zip(kept, batch.wire(wire), strict=True)
            self._wires[wire] = Edges(*(np.append(old, new)[-MAX_EDGES:] for old, new in joined))
        gck, changes = batch.wires_ns.get("gck", NO_EDGES), batch.wire("rows").times
        rises = gck.times[gck.values == 1]
        firsts = np.searchsorted(rises, np.append([-inf] * self._row_changed, changes))
        self._first_counts.extend(rises[np.unique(firsts[firsts < len(rises)])].tolist())
        self._row_changed = len(rises) in firsts
        self._counted = np.append(self._counted, rises)[-4097:]

    @property
    def gck_hz(self) -> float | None:
        """The external PWM clock, at the end."""
        times = self._counted
        return 1e9 * (len(times) - 1) / float(np.ptp(times)) if len(times) > 1 else None

    @cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {image: n for n, image in enumerate(dict.fromkeys(image for _, image in self._latches))}

    @cached_property
    def images(self) -> list[np.ndarray]:
        """Each different image that was latched."""
        return [np.frombuffer(image, np.uint16) for image in self._numbers]

    @cached_property
    def flashes(self) -> Flashes:
        latched = np.array([time for time, _ in self._latches])
        numbers = np.array([self._numbers[image] for _, image in self._latches], np.int64)
        rows, en_n = self._wires["rows"], self._wires["en_n"]
        since = max(latched[0] if len(latched) else inf, rows.times[0], en_n.times[0])
        # A PWM chip takes an image as its count starts, so a latch within a row's turn does not show.
        cuts = latched[:1] if self._panel.pwm and self._panel.scan_rows > 1 else latched
        moments = np.unique(np.concatenate([cuts, rows.times, en_n.times]))
        moments = moments[moments >= since]
        masks, enabled = level_at(rows, 0, moments), level_at(en_n, 1, moments) == 0
        lit = enabled & (np.bitwise_count(masks) == 1)
        begun = lit & ~np.append(False, lit[:-1])
        turns = np.searchsorted(cuts, moments, "right") + np.searchsorted(rows.times, moments, "right")
        turns, starts, ends = Spans(turns, moments, np.append(moments, max(self.end_ns, since))[1:]).pick(lit)

        _, firsts, owners = np.unique(turns, return_index=True, return_inverse=True)
        lit_ns, pulses = (np.bincount(owners, each, len(firsts)) for each in (ends - starts, begun[lit]))
        starts = taken = starts[firsts]
        if cuts is not latched:
            counts = np.append(self._first_counts, inf)
            counted = counts[np.searchsorted(counts, starts)]
            taken = np.where(counted < starts + lit_ns, counted, starts)
        latches = np.searchsorted(latched, taken, "right") - 1
        flashes = Flashes(
            starts, lit_ns, pulses, np.log2(masks[lit][firsts]).astype(np.int64), numbers[latches]
        )
        # Where the latch and the row change while lit, an image is in the wrong row for a moment.
        np.maximum.at(longest_ns := np.zeros(len(latched)), latches, lit_ns)
        return flashes.pick(lit_ns > _GHOST * longest_ns[latches])
