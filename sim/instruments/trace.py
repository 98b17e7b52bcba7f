"""The trace of a run: its pins, its chips' outputs, and in words what happened."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TextIO

import numpy as np

from ...chips import Job
from ...errors import InputError
from ...files import replacing, together, writing
from ..circuit.design import JOB
from ..panel import Panel
from ..running.batch import Batch
from ..running.running import RunningCircuit
from .events import EventLog
from .rules import RuleChecker
from .waveform import Changes, Variable, WaveformWriter, write_save_file

_JOBS = {0: "idle"} | {1 + job: job.name.lower().replace("_", "-") for job in Job}
_SCOPES = "decoded", "pins", "design", "signals"


def trace_path(path: str | os.PathLike[str]) -> Path:
    """The VCD file to write: `path` itself, or a file in that folder that is named for the running test."""
    if Path(path).suffix.lower() == ".vcd":
        return Path(path)
    test = os.environ.get("PYTEST_CURRENT_TEST", "trace").rsplit(" ", 1)[0].split("::", 1)[-1]
    return Path(path, re.sub(r"[^\w.-]+", "-", test).strip("-")[:200] + ".vcd")


def parse_chips(text: str, panel: Panel) -> list[int]:
    """The numbers of the chips in "all", or in a list like "0:3,1:0". They count on from chain to chain."""
    if not isinstance(text, str):
        raise InputError(f"trace_chips is {text!r}; give text, as in 'all' or '0:3,1:0'")
    if text.strip().lower() == "all":
        return list(range(panel.chips))
    numbers = set[int]()
    for item in text.split(","):
        if not (place := re.fullmatch(r" *([0-9]{1,9}) *: *([0-9]{1,9}) *", item)):
            raise InputError(f"{item!r} is not a chip to trace; write all, or CHAIN:CHIP as in 0:3,1:0")
        chain, chip = map(int, place.groups())
        if chain >= panel.count or chip >= panel.length:
            last = f"{panel.count - 1}:{panel.length - 1}"
            raise InputError(f"there is no chip {chain}:{chip} to trace; use 0:0 to {last}")
        numbers.add(chain * panel.length + chip)
    return sorted(numbers)


class _Wire:
    """One of the circuit's wires in a trace. A pin has the connector's levels."""

    def __init__(self, circuit: RunningCircuit, wire: str) -> None:
        scope, dot, name = wire.partition(".")
        if not dot:
            is_pin = wire in (*circuit.panel.inputs, *circuit.panel.outputs, "row")
            scope, name = "pins" if is_pin else "design", wire
        self._wire, self._flips, self._first = wire, circuit.panel.flips(wire), circuit.levels[wire]
        self._texts: Mapping[int, str] = _JOBS if wire == JOB else {}
        # A viewer's SPI decoder must see CIPO change after the edge that causes it.
        self._delay = circuit.cycle // 4 * (wire == "design.cipo")
        width = 1 if self._texts else circuit.widths[wire]
        kind = "text" if self._texts else "hidden" if scope == "signals" and width > 1 else "wire"
        self.variable = Variable(scope, name, width, kind)

    def first_line(self) -> str:
        return self._line(self._first)

    def _line(self, value: int) -> str:
        return self.variable.line(self._texts.get(value, str(value)) if self._texts else value ^ self._flips)

    def changes(self, batch: Batch) -> Changes:
        times, values = batch.wire(self._wire)
        distinct, which = np.unique(values, return_inverse=True)
        return times + self._delay, np.array([self._line(value) for value in distinct.tolist()], object)[
            which
        ]


class _Outputs:
    """The outputs of some chips in a trace, each as a wire of its own."""

    def __init__(self, circuit: RunningCircuit, chips: Sequence[int]) -> None:
        self.variables = [Variable(f"chip{chip}", f"out{n}") for chip in chips for n in range(16)]
        self._states = circuit.chips.states[list(chips)]
        self._places = np.full(circuit.panel.chips, -1)
        self._places[list(chips)] = np.arange(len(chips))

    @cached_property
    def _lines(self) -> np.ndarray:
        """By chip, output and level."""
        return np.array([[each.line(0), each.line(1)] for each in self.variables], object).reshape(-1, 16, 2)

    def first_lines(self) -> list[str]:
        states = enumerate(self._states.tolist())
        return [self._lines[place, n, state >> n & 1] for place, state in states for n in range(16)]

    def changes(self, batch: Batch) -> Changes:
        chips, (times, states) = batch.states
        traced = np.flatnonzero(self._places[chips] >= 0)
        traced = traced[np.argsort(chips[traced], kind="stable")]
        places, times, states = self._places[chips[traced]], times[traced], states[traced]
        before = np.where(np.diff(places, prepend=-1) > 0, self._states[places], np.roll(states, 1))
        self._states[places] = states  # of repeated indices, the last is taken
        flipped = np.unpackbits((states ^ before).astype("<u2").view(np.uint8), bitorder="little")
        which, outputs = np.divmod(np.flatnonzero(flipped), 16)
        return times[which], self._lines[
            places[which], outputs, states[which].astype(np.int64) >> outputs & 1
        ]


class Trace:
    """An instrument that writes a VCD to `file`, which errors call `path`. Attach it after `log`."""

    def __init__(
        self,
        file: TextIO,
        path: Path,
        circuit: RunningCircuit,
        checker: RuleChecker,
        log: EventLog,
        chips: Sequence[int],
    ) -> None:
        self._path, self._checker, self._log = path, checker, log
        self._command, self._rule = (Variable("decoded", name, kind="text") for name in ("command", "rule"))
        self._wires = [_Wire(circuit, name) for name in circuit.widths if name != "rows"]
        self._outputs = _Outputs(circuit, chips)
        self.variables = [self._command, self._rule, *(wire.variable for wire in self._wires)]
        self.variables.sort(key=lambda variable: _SCOPES.index(variable.scope))
        self.variables += self._outputs.variables
        steps = [clock.half_period for clock in circuit.clocks] or [circuit.cycle]
        in_ns = all(round(step * circuit.unit_ns, 6).is_integer() for step in steps)
        self._writer = WaveformWriter(file, circuit.unit_ns, self.variables, in_ns=in_ns)
        texts = self._command.line(""), self._rule.line("")
        self._writer.begin(
            [*texts, *(wire.first_line() for wire in self._wires), *self._outputs.first_lines()]
        )
        self._end: float = 0
        self._failure: BaseException | None = None

    def watch(self, batch: Batch) -> None:
        if self._failure:
            return
        try:
            with writing(self._path):
                self._writer.write(self._changes(batch))
        except BaseException as error:
            self._failure = error
            raise
        self._end = batch.end

    def _changes(self, batch: Batch) -> Iterator[Changes]:
        yield from (wire.changes(batch) for wire in self._wires)
        yield self._outputs.changes(batch)
        commands = [(each.event.end_ns, each.event.command) for each in self._log.last]
        yield _text_changes(self._command, commands, batch.unit_ns)
        instants = groupby(self._checker.last_violations, lambda violation: round(violation.time_ns, 3))
        rules = [
            (time_ns, "; ".join(each.rule if each.detail else each.words for each in broken))
            for time_ns, broken in instants
        ]
        yield _text_changes(self._rule, rules, batch.unit_ns)

    def close(self) -> None:
        """End the file. If a part of it was lost, this raises that error again."""
        if self._failure:
            raise self._failure
        self._writer.end(self._end)


def _text_changes(variable: Variable, remarks: list[tuple[float, str]], unit_ns: float) -> Changes:
    times = np.array([round(time_ns / unit_ns) for time_ns, _ in remarks], np.int64)
    lines = {text: variable.line(text) for text in {text for _, text in remarks}}
    return times, np.array([lines[text] for _, text in remarks], object)


@contextmanager
def tracing(
    path: Path, circuit: RunningCircuit, checker: RuleChecker, log: EventLog, chips: Sequence[int]
) -> Iterator[None]:
    """Trace the circuit through the block. The VCD and its save file appear if the block succeeds."""
    with ExitStack() as stack:
        file = stack.enter_context(replacing(path)).open("w", encoding="ascii", newline="\n")
        stack.callback(_abandon, file)
        circuit.attach(trace := Trace(file, path, circuit, checker, log, chips))
        try:
            yield
        finally:
            circuit.detach(trace)
        trace.close()
        file.close()
        with together(), stack.pop_all(), replacing(path.with_suffix(".gtkw")) as scratch:
            with scratch.open("w", encoding="utf-8") as save_file:
                write_save_file(save_file, path.name, trace.variables)


def _abandon(file: TextIO) -> None:
    with suppress(OSError):  # it must not hide the error for which the file is given up
        file.close()
