"""A protocol checker: the chips' timing limits, their commands, and the rules for scanned rows."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from operator import itemgetter

import numpy as np

from ..circuit.batch import NO_EDGES, Batch, Edges
from ..models import Gap
from ..panel import Panel
from .decoder import CommandDecoder, DecodedCommand, explain_unknown

KEPT = 100
"""Violations kept of each rule. The rest are only counted."""

_ROUNDING_NS = 0.002

# The rows' shift register is no known part, so it is taken to be a slow one.
ROW_REGISTER_GAPS = (
    Gap("row-data-setup", "row_data", "row_clk+", 100),
    Gap("row-data-hold", "row_clk+", "row_data", 100),
    Gap("row-clock-high", "row_clk+", "row_clk-", 100),
    Gap("row-clock-low", "row_clk-", "row_clk+", 100),
)


@dataclass(frozen=True)
class Violation:
    """A broken rule. The figures are None for a rule about the order of edges."""

    rule: str
    time_ns: float
    measured_ns: float | None = None
    required_ns: float | None = None
    detail: str = field(default="", compare=False)
    """What the chips saw, for a rule that has no figures."""

    def __str__(self) -> str:
        return f"at {self.time_ns / 1000:.3f} us, {self.words}"

    @property
    def words(self) -> str:
        if self.measured_ns is None or self.required_ns is None:
            return self.rule + f": {self.detail}" * bool(self.detail)
        bound = "at least" if self.measured_ns < self.required_ns else "at most"
        return f"{self.rule}: {self.measured_ns:.6g} ns, and must be {bound} {self.required_ns:.6g}"


class RuleChecker:
    """An instrument that checks the pin rules. The wires start at `levels`; "rows" masks the powered rows.

    Wires that were sampled every `sample_ns` may have had up to that much longer between two edges.
    """

    def __init__(
        self,
        panel: Panel,
        levels: Mapping[str, int],
        row_limit_ns: float = inf,
        sample_ns: float = 0,
        may_glitch: Sequence[str] = (),
    ) -> None:
        model = panel.model
        self._gaps = model.gaps(vcc=panel.vcc, cascade=panel.length > 1, dao_edge=panel.dao_edge)
        if "row_clk" in levels:
            self._gaps = [*self._gaps, *ROW_REGISTER_GAPS]
        self._commands, self._may_glitch = model.commands, may_glitch
        self.decoder = CommandDecoder(model.commands, clk=levels["clk"], lat=levels["lat"])
        self._last: dict[str, float] = {}
        self._blank_ns, self._row_limit_ns = panel.blank_ns, row_limit_ns
        self._scanned = panel.scan_rows > 1
        self._levels = {pin: levels.get(pin, 0) for pin in ("rows", "en_n")}
        self._rows_since, self._lit_rows, self._dark_since = 0.0, 0, inf
        self._switched = panel.row_enable
        self._other_rows = panel.scan_rows - 1
        self._owed_ns, self._metered_ns = 0.0, 0.0
        self._kept: dict[str, list[Violation]] = {}
        self.counts: Counter[str] = Counter()
        """How often each rule was broken."""
        self.unknown: Counter[str] = Counter()
        """How often each rule seemed broken, but by less than a sample."""
        self._sample_ns = sample_ns
        self.waived = False
        """While this is set, only the rows' rules apply."""
        self.last_commands: list[DecodedCommand] = []
        """The commands that ended in the last batch."""
        self.last_violations: list[Violation] = []
        """What the last batch added to `violations`."""

    @property
    def violations(self) -> list[Violation]:
        """The first violations of each rule, in order of time."""
        return sorted((v for kept in self._kept.values() for v in kept), key=_in_order)

    def watch(self, batch: Batch) -> None:
        pins = batch.wires_ns
        decoded = self.decoder.read(pins["clk"], pins["lat"])
        tests = np.array([g.released_ns for g in decoded if g.name and self._commands[g.name].starts_test])
        pins = {**pins, "test": Edges(tests, tests)}
        times = {edge: _select(pins, edge) for gap in self._gaps for edge in (gap.before, gap.after)}
        found: list[Violation] = []
        if not self.waived:
            for gap in self._gaps:
                found += self._check_gap(gap, times[gap.before], times[gap.after])
            found += map(self._count, self._check_commands(decoded))
            found += map(self._count, _check_glitches(pins, self._may_glitch))
        self._last |= {edge: float(moments[-1]) for edge, moments in times.items() if len(moments)}
        if self._scanned:
            found += map(self._count, self._check_rows(pins, batch.end * batch.unit_ns))
        self.last_commands, self.last_violations = decoded, []
        for violation in sorted(found, key=lambda v: v.time_ns):
            if len(kept := self._kept.setdefault(violation.rule, [])) < KEPT:
                kept.append(violation)
                self.last_violations.append(violation)

    def _check_commands(self, decoded: list[DecodedCommand]) -> Iterator[Violation]:
        for n, command in enumerate(each for each in decoded if not each.name):
            detail = explain_unknown(command.letters, self._commands) if n < KEPT else ""
            yield Violation("unknown-command", round(command.start_ns, 3), detail=detail)

    def _count(self, violation: Violation) -> Violation:
        self.counts[violation.rule] += 1
        return violation

    def _certain(self, rule: str, short_ns: np.ndarray | float) -> np.ndarray:
        """Whether gaps that seem too short by `short_ns` surely are. The others are counted as unknown."""
        certain = np.asarray(short_ns >= self._sample_ns - _ROUNDING_NS)
        self.unknown += Counter({rule: int(np.count_nonzero(~certain))})
        return certain

    def _check_gap(self, gap: Gap, before: np.ndarray, after: np.ndarray) -> list[Violation]:
        before = np.concatenate([[self._last.get(gap.before, -inf)], before])
        side = "left" if gap.before == gap.after else "right"
        measured = after - before[np.searchsorted(before, after, side) - 1] - gap.late_ns
        broken = np.flatnonzero(measured < gap.ns - _ROUNDING_NS)
        broken = broken[self._certain(gap.rule, gap.ns - measured[broken])]
        if len(broken):
            self.counts[gap.rule] += len(broken)
        return [
            Violation(gap.rule, round(after.item(n), 3), round(measured.item(n), 3), round(gap.ns, 3))
            for n in broken[:KEPT]
        ]

    def _check_rows(self, pins: Mapping[str, Edges], now_ns: float) -> list[Violation]:
        found, levels = [], self._levels

        def check_share(time: float) -> None:
            if not self._switched:
                found.extend(self._meter_light(time))
            elif levels["rows"] and time - self._rows_since > self._row_limit_ns + _ROUNDING_NS:
                found.append(Violation("row-share", time, time - self._rows_since, self._row_limit_ns))
                self._rows_since = inf

        changes = sorted(
            (time, pin, value)
            for pin in levels
            for time, value in zip(*(array.tolist() for array in pins.get(pin, NO_EDGES)), strict=True)
        )
        for time, group in groupby(changes, itemgetter(0)):
            new = {pin: value for _, pin, value in group}
            if levels["rows"] and not levels["en_n"]:
                self._lit_rows, self._dark_since = levels["rows"], time
            if "rows" in new or not self._switched:
                check_share(time)
            was_lit = not levels["en_n"]
            levels.update(new)
            if "rows" in new:
                self._rows_since, self._owed_ns = time, 0
                if not self._switched and (was_lit or not levels["en_n"]):
                    # If EN moved in the same sample, that may have been on the right side of the change.
                    if self._certain("row-change", inf if was_lit and not levels["en_n"] else 0):
                        found.append(Violation("row-change", time))
            if ("rows" in new if self._switched else not levels["en_n"]) and levels["rows"].bit_count() > 1:
                found.append(Violation("row-overlap", time))
            dark_ns = time - self._dark_since
            other_row = self._lit_rows and levels["rows"] not in (0, self._lit_rows) and not levels["en_n"]
            if other_row and dark_ns < self._blank_ns - _ROUNDING_NS:
                if self._certain("row-blanking", self._blank_ns - dark_ns):
                    found.append(Violation("row-blanking", time, dark_ns, self._blank_ns))
        check_share(now_ns)
        return found

    def _meter_light(self, now_ns: float) -> list[Violation]:
        """Check the duty cycle of a row that has no enable, from its light, however that is cut into pulses.

        Darkness makes up for light at the rate that a scan would: one turn for each of the other rows.
        """
        passed_ns, self._metered_ns = now_ns - self._metered_ns, now_ns
        if self._owed_ns == -inf:  # this turn has been reported
            return []
        if self._levels["en_n"] or not self._levels["rows"]:
            self._owed_ns = max(0, self._owed_ns - passed_ns / self._other_rows)
            return []
        self._owed_ns += passed_ns
        if self._owed_ns <= self._row_limit_ns + _ROUNDING_NS:
            return []
        lit_ns, self._owed_ns = self._owed_ns, -inf
        return [Violation("row-share", now_ns, lit_ns, self._row_limit_ns)]


def _in_order(violation: Violation) -> tuple[float, bool, str]:
    """By time. A glitch comes first, since it causes what else is broken in its instant."""
    return violation.time_ns, violation.rule != "glitch", violation.rule


def _check_glitches(pins: Mapping[str, Edges], names: Sequence[str]) -> Iterator[Violation]:
    for name in names:
        times = pins[name].times
        for time_ns in np.unique(times[1:][np.diff(times) == 0]).tolist():
            detail = f"{name} has a pulse of no length, as when a clock is gated while it is high"
            yield Violation("glitch", round(time_ns, 3), detail=detail)


def _select(pins: Mapping[str, Edges], edge: str) -> np.ndarray:
    """The times of an edge named as in :class:`Gap`."""
    times, values = pins.get(edge.rstrip("+-"), NO_EDGES)
    return times[values == (edge[-1] == "+")] if edge[-1] in "+-" else times
