"""The pins of a panel, read from a capture a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..circuit.batch import Edges
from ..panel import Panel
from .formats import open_recording
from .formats.recording import Block, Recording
from .names import choose_signals, pin_widths

_HELD_BACK = 64  # the most instants that wait for the next batch


class Capture:
    """A capture file, with a signal chosen for each pin of `panel`. `mapping` has texts like ``clk=D0``."""

    def __init__(
        self, recording: Recording, panel: Panel, mapping: Sequence[str] = (), sample_ns: float | None = None
    ) -> None:
        self.name, self.recording = recording.name, recording
        self.sources = choose_signals(recording, panel, mapping)
        if recording.counts_samples and not sample_ns:
            cure = "give the rate of its clock, as in --sample-rate 100MHz"
            raise InputError(f"{self.name} is from Vivado's ILA, whose time counts samples; {cure}")
        self.sample_ns = recording.sample_ns() if sample_ns is None else sample_ns
        """The sampling period, or 0 if the times are exact."""
        self.levels = {pin: panel.idle(pin) for pin in pin_widths(panel)}
        """The pins' levels as the chips see them, as far as the file has been read."""
        self.now_ns = 0.0
        # Each pin that the file has is a field of one word.
        self._offsets = dict(
            zip(self.sources, accumulate(map(len, self.sources.values()), initial=0), strict=False)
        )
        self._flips = sum(panel.flips(pin) << at for pin, at in self._offsets.items())

    def batches(self) -> Iterator[dict[str, Edges]]:
        """The pins' edges, in ns. The first batch is empty, and leaves the opening state in `levels`."""
        opened = False
        for times, words in self._blocks():
            if not opened:
                yield {pin: Edges(t[:0], v[:0]) for pin, (t, v) in self._edges(times[:1], words[:1]).items()}
                opened = True
            pins = self._edges(times, words)
            yield _in_order(pins) if self.sample_ns else pins

    def _blocks(self) -> Iterator[Block]:
        """The pins as one word for each time, with inversions undone. None ends with clk and LAT high."""
        wanted = [bit for bits in self.sources.values() for bit in bits]
        idle = sum(self.levels[pin] << at for pin, at in self._offsets.items())
        both = np.uint64(1 << self._offsets["clk"] | 1 << self._offsets["lat"])
        times, words = np.empty(0), np.empty(0, np.uint64)
        for more_times, more_words in self.recording.blocks(wanted, idle ^ self._flips):
            more_times = more_times * (self.sample_ns if self.recording.counts_samples else 1)
            times, words = np.append(times, more_times), np.append(words, more_words ^ np.uint64(self._flips))
            lasting = np.diff(times, append=np.inf) > 0
            times, words = times[lasting], words[lasting]
            cut = int(np.flatnonzero(words[:-1] & both != both).max(initial=len(words) - _HELD_BACK)) + 1
            if cut > 0:
                yield times[:cut], words[:cut]
                times, words = times[cut:], words[cut:]
        yield times, words

    def _edges(self, times: np.ndarray, words: np.ndarray) -> dict[str, Edges]:
        pins = {pin: Edges(times[:0], words[:0]) for pin in self.levels}
        for pin, at in self._offsets.items():
            values = np.append(np.uint64(self.levels[pin]), words >> at & 2 ** len(self.sources[pin]) - 1)
            changed = values[1:] != values[:-1]
            pins[pin], self.levels[pin] = Edges(times[changed], values[1:][changed]), int(values[-1])
        self.now_ns = float(times[-1]) if len(times) else self.now_ns
        return pins


def _in_order(pins: dict[str, Edges]) -> dict[str, Edges]:
    """Separate the edges that share a sample, by the least that a float can tell.

    Data come before the clock. Of the clock and LAT, a fall comes before a rise. If both go the same way, one
    pulse is taken to lie within the other, as in the chips' commands.
    """
    clk, lat, dai = pins["clk"], pins["lat"], pins["dai"]
    _, of_clk, of_lat = np.intersect1d(clk.times, lat.times, assume_unique=True, return_indices=True)
    clk_times, lat_times = (np.concatenate([[-np.inf], edges.times, [np.inf]]) for edges in (clk, lat))
    rises = lat.values[of_lat] == 1
    nested = np.where(
        rises, lat_times[of_lat + 2] > clk_times[of_clk + 2], lat_times[of_lat] > clk_times[of_clk]
    )
    lat_first = np.where(lat.values[of_lat] == clk.values[of_clk], nested, ~rises)
    moved = lat.times.copy()
    moved[of_lat] = np.nextafter(moved[of_lat], np.where(lat_first, -np.inf, np.inf))
    return pins | {
        "lat": Edges(moved, lat.values),
        "dai": Edges(np.nextafter(dai.times, -np.inf), dai.values),
    }


@contextmanager
def open_capture(
    path: Path, panel: Panel, mapping: Sequence[str] = (), sample_ns: float | None = None
) -> Iterator[Capture]:
    with open_recording(path) as recording:
        yield Capture(recording, panel, mapping, sample_ns)
