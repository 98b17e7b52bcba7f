"""The trace of a run: its pins, its chips' state, and in words what happened."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from ...chips import Job
from ...errors import InputError
from ...files import replacing, together, writing
from ..circuit.batch import Batch, Changes, Edges, sample
from ..circuit.chips import state_field, unpack_levels
from ..circuit.design import JOB
from ..circuit.running import RunningCircuit
from ..engines.base import LATCH_WORDS
from ..panel import Panel
from .events import EventLog
from .rules import RuleChecker
from .warnings import Linter
from .waveform import Entries, Variable, View, Writer, abandon, write_save_file, writer_for

_JOBS = {0: "idle"} | {1 + job: job.name.lower().replace("_", "-") for job in Job}
_SCOPES = "decoded", "pins", "design", "signals"
_TEXTS = {name: Variable("decoded", name, 0) for name in ("command", "detail", "rule", "warning")}
_BITS = Variable("decoded", "bits", 20, "dec")
_FIRST_COMMANDS = 4  # those that a viewer opens on
_NAMED_FAULTS = 4
_NO_FAULT = "the test finds no fault"

Remarks = list[tuple[float, str]]
"""Texts, each with its time in ns."""


def trace_path(path: str | os.PathLike[str]) -> Path:
    """The file to write: `path` itself, or a VCD in that folder that is named for the running test."""
    if (suffix := Path(path).suffix.lower()) in (".vcd", ".fst"):
        return Path(path)
    if suffix in (".ghw", ".gtkw", ".gz", ".lxt", ".lxt2", ".vzt", ".sr", ".csv") and not Path(path).is_dir():
        raise InputError(f"a trace cannot be written as {suffix}; name a .vcd or .fst file, or a folder")
    test = os.environ.get("PYTEST_CURRENT_TEST", "trace").rsplit(" ", 1)[0].split("::", 1)[-1]
    return Path(path, re.sub(r"[^\w.-]+", "-", test).strip("-")[:200] + ".vcd")


def parse_chips(text: str, panel: Panel) -> list[int]:
    """The numbers of the chips in "all", or in a list like "0:3,1:0". They count on from chain to chain."""
    if not isinstance(text, str):
        raise InputError(f"trace_chips is {text!r}; give text, as in 'all' or '0:3,1:0'")
    if text.strip().lower() == "all":
        return np.flatnonzero(panel.fitted).tolist()
    numbers = set[int]()
    for item in text.split(","):
        if not (place := re.fullmatch(r" *([0-9]{1,9}) *: *([0-9]{1,9}) *", item)):
            raise InputError(f"{item!r} is not a chip to trace; write all, or CHAIN:CHIP as in 0:3,1:0")
        chain, chip = map(int, place.groups())
        if chain >= panel.count or chip >= panel.lengths[chain]:
            last = f"{panel.count - 1}:{panel.lengths[-1] - 1}"
            raise InputError(f"there is no chip {chain}:{chip} to trace; use 0:0 to {last}")
        numbers.add(chain * panel.length + chip)
    return sorted(numbers)


def _entries(writer: Writer, variable: Variable, times: np.ndarray, values: np.ndarray) -> Entries:
    """The changes of one variable. Each different value is formatted once."""
    if len(values) and values.max() < len(values):  # quicker than sorting
        distinct, which = np.arange(int(values.max()) + 1), values.astype(np.int64)
    else:
        distinct, which = np.unique(values, return_inverse=True)
    texts = _JOBS if variable.width == 0 else {}
    return times, np.array([writer.entry(variable, texts.get(n, n)) for n in distinct.tolist()], object)[
        which
    ]


def _wire_variable(circuit: RunningCircuit, wire: str) -> Variable:
    scope, dot, name = wire.partition(".")
    if not dot:
        is_pin = wire in (*circuit.panel.inputs, *circuit.panel.outputs, "row")
        scope, name = "pins" if is_pin else "design", wire
    return Variable(scope, name, 0 if wire == JOB else circuit.widths[wire])


class _Table:
    """The same variables in each of some chips. `present` has their values, in a row for each chip."""

    def __init__(self, chips: Sequence[int], columns: Sequence[tuple], present: np.ndarray) -> None:
        self.variables = [[Variable(f"chip{chip}", *column) for column in columns] for chip in chips]
        self.present = present

    def entries(self, writer: Writer, places: np.ndarray, times: np.ndarray, rows: np.ndarray) -> Entries:
        """The changes in some new rows, which are sorted by their chips' `places` in the table."""
        is_first = np.diff(places, prepend=-1)[:, None] > 0
        which, columns = np.nonzero(rows != np.where(is_first, self.present[places], np.roll(rows, 1, 0)))
        self.present[places], width = rows, rows.shape[1]  # of repeated indices, the last is taken
        keys, inverse = np.unique(
            (places[which] * width + columns) << 16 | rows[which, columns], return_inverse=True
        )
        cells = ((*divmod(key >> 16, width), key & 0xFFFF) for key in keys.tolist())
        distinct = [writer.entry(self.variables[place][column], value) for place, column, value in cells]
        return times[which], np.array(distinct, object)[inverse]


class _Chips:
    """The traced chips: the settings, last result and outputs of each, and its latched levels."""

    def __init__(self, circuit: RunningCircuit, chips: Sequence[int]) -> None:
        self._model = model = circuit.panel.model
        self._places = np.full(circuit.panel.chips, -1)
        self._places[list(chips)] = np.arange(len(chips))
        fields = [("gbc", model.gbc_bits, "dec")] * bool(model.gbc_bits)
        fields += [(name, 1) for name in (*model.modes, *model.heat_c.keys() & {"shutdown"})]
        fields += [("result", 16, "bin")] * any(command.tests for command in model.commands.values())
        self._fields = [name for name, *_ in fields]
        outputs, levels = (
            [(f"out{n}", 1) for n in range(16)],
            [(f"level{n}", model.bits, "dec") for n in range(16)],
        )
        self._states = _Table(chips, fields + outputs, self._unpack(circuit.chips.states[list(chips)]))
        self._latches = np.array([circuit.chips.probe(chip) for chip in chips])
        self._levels = _Table(chips, levels, unpack_levels(self._latches, model.bits).astype(np.int64))

    def first_values(self) -> Iterator[tuple[Variable, int]]:
        for place in range(len(self._latches)):
            states, levels = (
                list(zip(table.variables[place], table.present[place].tolist(), strict=True))
                for table in (self._states, self._levels)
            )
            yield from (*states[:-16], *levels, *states[-16:])

    def _unpack(self, states: np.ndarray) -> np.ndarray:
        outputs = np.unpackbits(states.astype("<u2").view(np.uint8), bitorder="little").reshape(-1, 16)
        return np.column_stack(
            [*(state_field(states, name).astype(np.int64) for name in self._fields), outputs]
        )

    def _traced(self, changes: Changes, words_a_chip: int) -> tuple[np.ndarray, ...]:
        """The place, the word, the time and the value of each change of a traced chip, chip by chip."""
        numbers, (times, values) = changes
        places = self._places[numbers // words_a_chip]
        chosen = np.flatnonzero(places >= 0)
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        return places[chosen], numbers[chosen] % words_a_chip, times[chosen], values[chosen]

    def entries(self, writer: Writer, batch: Batch) -> Iterator[Entries]:
        places, _, times, states = self._traced(batch.states, 1)
        yield self._states.entries(writer, places, times, self._unpack(states))

        # A level may lie across two words, so each change is made into a whole latch.
        places, words, times, values = self._traced(batch.latches, LATCH_WORDS)
        if len(places):
            own = np.where(words[:, None] == np.arange(LATCH_WORDS), np.arange(len(words))[:, None], -1)
            last = np.maximum.accumulate(own)
            latches = np.where(
                (last >= 0) & (places[last] == places[:, None]), values[last], self._latches[places]
            )
            self._latches[places] = latches
            whole = (np.diff(places, append=-1) != 0) | (np.diff(times, append=-1) != 0)
            levels = unpack_levels(latches[whole], self._model.bits).astype(np.int64)
            yield self._levels.entries(writer, places[whole], times[whole], levels)


class _Story:
    """The trace's texts, and the view that shows the first thing of interest."""

    def __init__(self, circuit: RunningCircuit, checker: RuleChecker, log: EventLog, linter: Linter) -> None:
        self._checker, self._log, self._linter = checker, log, linter
        self._states = circuit.chips.states.copy()
        self._first_commands: list[tuple[float, float]] = []

    def remarks(self, batch: Batch) -> dict[str, Remarks]:
        events = [each.event for each in self._log.last]
        self._first_commands += [(event.time_ns, event.end_ns) for event in events[:_FIRST_COMMANDS]]
        del self._first_commands[_FIRST_COMMANDS:]
        broken = self._checker.last_violations
        return {
            "command": [(event.end_ns, event.command) for event in events],
            "detail": self._details(batch),
            "rule": [(each.time_ns, each.rule if each.detail else each.words) for each in broken],
            "warning": [(each.time_ns, each.words) for each in self._linter.last],
        }

    def _details(self, batch: Batch) -> Remarks:
        """What each command carried, and what each test found. A smart test finds it a little later."""
        explained = {each.time_ns: each.detail for each in self._checker.last_violations if each.detail}
        said = [
            (each.event.end_ns, explained.get(each.event.time_ns, each.event.words))
            for each in self._log.last
        ]
        tests = [each for each in self._log.last if each.command.tests and each.event.command != "settings"]
        ends, over = (
            [each.event.end_ns for each in tests],
            [each.event.end_ns for each in tests if not each.command.starts_test],
        )
        (chips, (times, states)), before = batch.states, self._states.copy()
        self._states[chips] = states
        if not state_field(np.append(before, states), "result").any():
            return said + [(time_ns, _NO_FAULT) for time_ns in over]
        moments = np.unique(np.append(ends, times[state_field(states, "result") > 0] * batch.unit_ns))
        earlier, results = (
            state_field(sample(batch.states, before, moments - ago_ns, batch.unit_ns), "result")
            for ago_ns in (batch.unit_ns / 2, 0)
        )
        is_news = (results != earlier).any(axis=1) | np.isin(moments, ends)
        for n in np.flatnonzero(is_news & results.any(axis=1) | np.isin(moments, over)).tolist():
            said.append((moments.item(n), _name_faults(results[n])))
        return said

    def view(self, end_ns: float) -> View:
        """The first finding and the command before it, or else the first commands, with room for text."""
        findings = [*self._checker.violations[:1], *self._linter.warnings[:1]]
        if first := min(findings, key=lambda finding: finding.time_ns, default=None):
            marker, limit_ns = first.time_ns, getattr(first, "required_ns", None)
            earlier = [event.time_ns for event in self._log.events if event.end_ns < first.time_ns]
            span = max(250, 8 * limit_ns if limit_ns else marker - max(earlier, default=0))
            return View(max(0, marker - 1.1 * span), marker + 1.5 * span, marker)
        if not self._first_commands:
            return View(0, end_ns, 0)
        marker = self._first_commands[-1][1]
        return View(0, min(2 * marker, end_ns), marker)


def _name_faults(results: np.ndarray) -> str:
    faulty = [
        f"chip{chip}.out{n}" for chip in np.flatnonzero(results) for n in range(16) if results[chip] >> n & 1
    ]
    more = len(faulty) - _NAMED_FAULTS
    return (
        "the test finds " + ", ".join(faulty[:_NAMED_FAULTS]) + f" and {more} more" * (more > 0)
        if faulty
        else _NO_FAULT
    )


class Trace:
    """An instrument that writes a waveform file. Attach it after the instruments whose findings it shows."""

    def __init__(
        self, circuit: RunningCircuit, chips: Sequence[int], checker: RuleChecker, story: _Story
    ) -> None:
        self._circuit, self._chips, self._decoder, self._story = (
            circuit,
            _Chips(circuit, chips),
            checker.decoder,
            story,
        )
        self._wires = {wire: _wire_variable(circuit, wire) for wire in circuit.widths if wire != "rows"}
        first: list[tuple[Variable, int | str]] = [*((text, "") for text in _TEXTS.values()), (_BITS, 0)]
        for wire, variable in self._wires.items():
            level = circuit.levels[wire] ^ circuit.panel.flips(wire)
            first.append((variable, _JOBS[level] if wire == JOB else level))
        first.sort(key=lambda pair: _SCOPES.index(pair[0].scope))
        self._first = dict([*first, *self._chips.first_values()])
        self.variables = list(self._first)
        self._failure: BaseException | None = None

    def open(self, scratch: Path, path: Path) -> Writer:
        """Begin the file `scratch`, which errors call `path`."""
        circuit, self._path = self._circuit, path
        steps = [clock.half_period for clock in circuit.clocks] or [circuit.cycle]
        in_ns = all(round(step * circuit.unit_ns, 6).is_integer() for step in steps)
        self._writer = writer = writer_for(path)(scratch, self.variables, circuit.unit_ns, in_ns=in_ns)
        writer.begin([writer.entry(*pair) for pair in self._first.items()])
        return writer

    def watch(self, batch: Batch) -> None:
        if self._failure:
            return
        try:
            with writing(self._path):
                self._writer.write(self._changes(batch))
        except BaseException as error:
            self._failure = error
            raise

    def _changes(self, batch: Batch) -> Iterator[Entries]:
        writer = self._writer
        for wire, variable in self._wires.items():
            times, values = batch.wire(wire)
            # A viewer's SPI decoder must see CIPO change after the edge that causes it.
            delay = self._circuit.cycle // 4 * (wire == "design.cipo")
            yield _entries(writer, variable, times + delay, values ^ self._circuit.panel.flips(wire))
        yield from self._chips.entries(writer, batch)
        counts: Edges = self._decoder.last_counts()
        times = np.rint(counts.times / batch.unit_ns)
        yield _entries(writer, _BITS, times, counts.values.clip(0, 2**_BITS.width - 1))
        for name, remarks in self._story.remarks(batch).items():
            instants = groupby(
                sorted(remarks, key=itemgetter(0)), lambda remark: round(remark[0] / batch.unit_ns)
            )
            texts = {time: "; ".join(text for _, text in group) for time, group in instants}
            entries = [writer.entry(_TEXTS[name], text) for text in texts.values()]
            yield np.array(list(texts)), np.array(entries, object)

    def close(self) -> None:
        """End the file. If a part of it was lost, this raises that error again."""
        if self._failure:
            raise self._failure
        self._writer.end(self._circuit.now)
        self._writer.close()


@contextmanager
def tracing(
    path: Path,
    circuit: RunningCircuit,
    chips: Sequence[int],
    checker: RuleChecker,
    log: EventLog,
    linter: Linter,
) -> Iterator[None]:
    """Trace the circuit through the block. The trace and its save file appear if the block succeeds."""
    writer_for(path)  # a missing extra is named before any file is made
    trace = Trace(circuit, chips, checker, story := _Story(circuit, checker, log, linter))
    with ExitStack() as stack:
        stack.callback(abandon, writer := trace.open(stack.enter_context(replacing(path)), path))
        circuit.attach(trace)
        try:
            yield
        finally:
            circuit.detach(trace)
        trace.close()
        view = View(*(ns * writer.units_a_ns for ns in story.view(circuit.seconds * 1e9)))
        with together(), stack.pop_all(), replacing(path.with_suffix(".gtkw")) as scratch:
            with scratch.open("w", encoding="utf-8") as save_file:
                write_save_file(save_file, path.name, trace.variables, view)
