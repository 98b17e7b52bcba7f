"""Measures the light as real LEDs would give it, with the delays of the outputs and the row switches."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..circuit.batch import Batch, Edges
from ..circuit.running import RunningCircuit
from .light import Timebase
from .spans import Spans, high_spans

_CHANGES_AT_ONCE = 50_000  # bounds the memory that a large display takes


class Photometer:
    """Records one refresh from now, and treats it as periodic: light past its end wraps to its start.

    EN is metered as one chip more, whose first output is on whenever any output can be.
    """

    def __init__(self, circuit: RunningCircuit) -> None:
        self._panel, self._unit_ns = circuit.panel, circuit.unit_ns
        self._start, self._period = circuit.now, 0
        outputs = np.append(circuit.chips.states, np.uint64(1 - circuit.levels.get("en_n", 0)))
        self._chips = [np.arange(len(outputs))]
        self._outputs = [Edges(np.full(len(outputs), self._start), outputs)]
        self._rows = [Edges(np.array([self._start]), np.array([circuit.levels["rows"]], np.uint64))]
        circuit.attach(self)

    def watch(self, batch: Batch) -> None:
        (chips, states), en_n = batch.states, batch.wire("en_n")
        self._chips += chips, np.full(len(en_n.times), self._panel.chips)
        self._outputs += states, Edges(en_n.times, en_n.values ^ 1)
        self._rows.append(batch.wire("rows"))
        self._period = int(batch.end) - self._start

    def _joined(self, parts: list[Edges]) -> Edges:
        times, values = (np.concatenate(arrays).astype(np.int64) for arrays in zip(*parts, strict=True))
        return Edges(times - self._start, values)

    @cached_property
    def _changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The chip, the time and the outputs of each change, chip by chip."""
        chips, (times, states) = np.concatenate(self._chips), self._joined(self._outputs)
        order = np.argsort(chips, kind="stable")
        return chips[order], times[order], states[order] & 0xFFFF

    def light_ns(self, row_on_ns: float, row_off_ns: float) -> np.ndarray:
        """The light by row, chip and output."""
        units_ns = np.full(self._panel.chips + 1, self._unit_ns)
        shining = self._shining(*self._changes, np.full(len(units_ns), self._period), units_ns)
        moments, masks = self._power(row_on_ns, row_off_ns)
        light = np.zeros((self._panel.scan_rows, len(units_ns), 16))
        for spans in shining:
            (owners, starts, ends), after = spans.cut(moments)
            powered: Any = masks[after]
            while powered.any():  # a row that is still going off shares the next one's light
                lowest = powered & -powered
                places = np.log2(np.maximum(lowest, 1)).astype(np.int64) * light[0].size + owners
                light += np.bincount(places, np.where(lowest > 0, ends - starts, 0), light.size).reshape(
                    light.shape
                )
                powered = powered ^ lowest
        return light * self._unit_ns

    def free_running_ns(self, timebase: Timebase, pulse_ns: np.ndarray) -> np.ndarray:
        """The light by chip and output, of unscanned chips that each count pulses of their own length."""
        chips, times, outputs = (array[self._changes[0] < len(pulse_ns)] for array in self._changes)
        periods = timebase(np.full(len(pulse_ns), self._start + self._period), np.arange(len(pulse_ns)))
        light = np.zeros(16 * len(pulse_ns))
        for spans in self._shining(chips, timebase(self._start + times, chips), outputs, periods, pulse_ns):
            light += np.bincount(spans.owners, spans.ends - spans.starts, light.size)
        return light.reshape(-1, 16) * pulse_ns[:, None]

    def _shining(
        self,
        chips: np.ndarray,
        times: np.ndarray,
        outputs: np.ndarray,
        periods: np.ndarray,
        unit_ns: np.ndarray,
    ) -> Iterator[Spans]:
        """When the outputs conduct, a few chips at a time. Each chip counts its time in its own unit."""
        on, off = (np.repeat(delay_ns / unit_ns, 16) for delay_ns in self._panel.output_delays_ns)
        bounds = np.unique(np.searchsorted(chips, chips[::_CHANGES_AT_ONCE]))
        for part in map(slice, bounds, [*bounds[1:], len(chips)]):
            spans = high_spans(chips[part], times[part], outputs[part], periods, 16)
            yield spans.delayed(periods.repeat(16), on, off)

    def _power(self, on_ns: float, off_ns: float) -> tuple[np.ndarray, np.ndarray]:
        """The moments at which the rows' power changes through two refreshes, and its mask from each on."""
        (times, masks), rows, period = self._joined(self._rows), self._panel.scan_rows, self._period
        delays = (np.full(rows, ns / self._unit_ns) for ns in (on_ns, off_ns))
        chosen = high_spans(np.zeros_like(times), times, masks, np.array([period]), rows)
        owners, starts, ends = chosen.delayed(np.full(rows, period), *delays)
        moments = (np.append(ends, starts) + period * np.arange(-1, 2)[:, None]).ravel().round(2)
        steps, order = np.tile(np.append(-(1 << owners), 1 << owners), 3), np.argsort(moments)
        # Of the changes at one moment, only the last leaves a mask that holds for any time.
        moments, masks = moments[order], np.cumsum(steps[order])
        lasting = np.diff(moments, append=np.inf) > 0
        return np.concatenate([[-np.inf], moments[lasting], [np.inf]]), np.append(0, masks[lasting])

    def flicker_hz(self, levels: np.ndarray, depth: int) -> float | None:
        """The flash rate of the top bit plane. None if the light is steady, or the picture hides it."""
        planes = levels.reshape(self._panel.scan_rows, -1, 16) >> np.arange(depth)[:, None, None, None] & 1
        *lower, top = (planes << np.arange(16)).sum(axis=-1)
        if not top.any(axis=1).all() or any((plane == top).all(axis=1).any() for plane in lower):
            return None

        # What is lit, in all chips and rows at once, is hashed to one sum with random weights.
        weights = np.random.default_rng(0).integers(1, 2**63, self._panel.chips + 1) | 1
        rows, real = self._joined(self._rows), self._changes[0] < self._panel.chips
        of_rows = np.full(len(rows.times), self._panel.chips), *rows
        owners, times, words = (np.append(a[real], b) for a, b in zip(self._changes, of_rows, strict=True))
        steps = (words - np.roll(words, 1) * (owners == np.roll(owners, 1))) * weights[owners]
        order = np.argsort(times, kind="stable")
        lasting = np.diff(times[order], append=self._period) > 0
        times, sums = times[order][lasting], np.cumsum(steps[order])[lasting]

        longest = 0
        for wanted in np.column_stack([top, 1 << np.arange(len(top))]) @ weights:
            starts = times[(sums == wanted) & (np.roll(sums, 1) != wanted)]
            if not len(starts):
                return None
            longest = max(longest, int(np.diff(starts, append=starts[0] + self._period).max()))
        return 1e9 / self._unit_ns / longest
