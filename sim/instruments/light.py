"""A light meter on the OUT pins: for how long each output sank current while each row had power."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..circuit.batch import Batch, Edges
from ..circuit.running import RunningCircuit
from .spans import Spans

Timebase = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Turns the batches' times into the unit that each of some chips counts in."""


@dataclass(frozen=True)
class Exposure:
    """The light of a period of time. The arrays are in output order, row after row."""

    seconds: float
    lit_s: np.ndarray
    weighted_s: np.ndarray
    """Lit time, weighted by the relative current."""


class LightMeter:
    """Integrates each output's lit time from time `start` on.

    `levels` are the wires at that time, and `states` the chips.

    EN is metered as one chip more, whose one output is on whenever any output can be.
    """

    def __init__(
        self,
        rows: int,
        start: int,
        levels: Mapping[str, int],
        states: np.ndarray,
        timebase: Timebase | None = None,
    ) -> None:
        self._start = self._now = start
        self._states = np.append(states, np.uint64(1 - levels.get("en_n", 0)))
        self._powered, self._timebase = levels["rows"], timebase
        self._lit = np.zeros((rows, len(self._states), 16), np.int64)
        self._pulses, self._weighted = np.zeros_like(self._lit), np.zeros(self._lit.shape)

    @classmethod
    def on(cls, circuit: RunningCircuit, timebase: Timebase | None = None) -> "LightMeter":
        """A meter that watches `circuit` from now on."""
        meter = cls(circuit.panel.scan_rows, circuit.now, circuit.levels, circuit.chips.states, timebase)
        circuit.attach(meter)
        return meter

    def times(self, added: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The lit time by row, chip and output, and each row's time under EN, with `added` to every pulse."""
        lit = self._lit + added * self._pulses
        return lit[:, :-1], lit[:, -1, 0]

    def exposure(self, units_a_second: float, current_unit: float) -> Exposure:
        lit, weighted = (array[:, :-1].ravel() / units_a_second for array in (self._lit, self._weighted))
        return Exposure((self._now - self._start) / units_a_second, lit, weighted * current_unit)

    def watch(self, batch: Batch) -> None:
        (chips, states), en_n = batch.states, batch.wire("en_n")
        chips = np.append(chips, np.full(len(en_n.times), len(self._states) - 1))
        states = Edges(np.append(states.times, en_n.times), np.append(states.values, en_n.values ^ 1))
        self._add(chips, states, batch.wire("rows"), int(batch.end))

    def _add(self, chips: np.ndarray, states: Edges, powered: Edges, end: int) -> None:
        """Advance to `end`. `chips` has the chip to which each change of `states` belongs."""
        count = len(self._states)
        chips = np.concatenate([np.arange(count), chips])
        order = np.argsort(chips, kind="stable")
        firsts = np.searchsorted(chips[order], np.arange(count))
        lasts = np.append(firsts[1:], len(order)) - 1

        # Each chip's time is cut into spans, through each of which its state is steady.
        values = np.concatenate([self._states, states.values])[order]
        starts = np.concatenate([np.full(count, self._now), states.times])[order]
        ends = np.roll(starts, -1)
        ends[lasts] = end
        self._states, chips = values[lasts], chips[order]
        risen = values & ~np.roll(values, 1)
        risen[firsts] = 0
        shining = np.flatnonzero(values & 0xFFFF)
        values, risen, chips = values[shining], risen[shining].astype(np.int64), chips[shining]
        starts, ends = starts[shining], ends[shining]

        moments = np.concatenate([[self._now], powered.times, [end]])
        masks = np.concatenate([np.array([self._powered], np.uint64), powered.values])
        self._now, self._powered = end, int(masks[-1])
        (whole, starts, ends), after = Spans(np.arange(len(chips)), starts, ends).cut(moments)
        if self._timebase:
            counting = np.minimum(chips[whole], count - 2)  # EN has no oscillator of its own
            starts, ends = self._timebase(starts, counting), self._timebase(ends, counting)
        lengths, masks = ends - starts, masks[after].astype(np.int64)
        for row in range(len(self._lit)):
            spans = np.bincount(whole, lengths * (masks >> row & 1), len(chips))
            (some,) = np.nonzero(spans)
            owners, words, spans = chips[some], values[some].astype(np.int64), spans[some]
            current, begun = words >> 16 & 0xFFFF, risen[some]
            for output in range(16):
                lit = spans * (words >> output & 1)
                self._lit[row, :, output] += np.bincount(owners, lit, count).astype(np.int64)
                self._pulses[row, :, output] += np.bincount(owners, begun >> output & 1, count).astype(
                    np.int64
                )
                self._weighted[row, :, output] += np.bincount(owners, lit * current, count)
