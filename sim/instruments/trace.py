"""Writes the pins to a VCD file, with a GTKWave save file beside it."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from vcd import VCDWriter
from vcd.gtkw import GTKWSave

from ...files import replacing, together, writing
from ..running.batch import Batch, Edges
from ..running.running import RunningCircuit


def trace_path(path: str | os.PathLike[str]) -> Path:
    """The VCD file to write: `path` itself, or a file in that folder that is named for the running test."""
    if Path(path).suffix.lower() == ".vcd":
        return Path(path)
    test = os.environ.get("PYTEST_CURRENT_TEST", "trace").rsplit(" ", 1)[0].split("::", 1)[-1]
    return Path(path, re.sub(r"[^\w.-]+", "-", test).strip("-")[:200] + ".vcd")


class _Slice(NamedTuple):
    """Where a traced signal lies among the circuit's words."""

    word: int
    offset: int
    width: int
    flips: int = 0

    def read(self, values: np.ndarray) -> np.ndarray:
        return values >> self.offset & (2**self.width - 1) ^ self.flips


class Trace:
    """An instrument that writes `signals`, named ``scope.name``, to a VCD file. They start at `words`.

    pyvcd writes the header and spells the values. The changes are put together here, in bulk: one call for
    each took longer than the simulation. `path` is the file's name in errors.
    """

    def __init__(
        self,
        file: TextIO,
        path: Path,
        timescale: str,
        units_a_cycle: float,
        signals: Mapping[str, _Slice],
        words: np.ndarray,
    ) -> None:
        self._file, self._units_a_cycle, self._signals = file, units_a_cycle, list(signals.values())
        self._values = [int(signal.read(words)[signal.word]) for signal in self._signals]
        writer = VCDWriter(file, timescale, date="", version="dmchain")
        places = (path.split(".") for path in signals)
        self._variables = [
            writer.register_var(scope, name, "wire", signal.width, first)
            for (scope, name), signal, first in zip(places, self._signals, self._values, strict=True)
        ]
        writer.flush()
        self._written = self._end = 0
        self._path, self._failure = path, None

    def watch(self, batch: Batch) -> None:
        if self._failure is None:
            try:
                with writing(self._path):
                    self._write(batch)
            except BaseException as error:
                self._failure = error
                raise

    def _write(self, batch: Batch) -> None:
        words = {word: batch.word(word) for word in {signal.word for signal in self._signals}}
        changes = [self._changes(n, words[signal.word]) for n, signal in enumerate(self._signals)]
        cycles, lines = map(np.concatenate, zip(*changes, strict=True))
        order = np.argsort(cycles, kind="stable")
        times = np.rint(cycles[order] * self._units_a_cycle).astype(np.int64)
        later = np.flatnonzero(np.diff(times, prepend=self._written))
        stamps = np.array([f"#{time}\n" for time in times[later].tolist()], object)
        self._file.write("".join(np.insert(lines[order], later, stamps).tolist()))
        self._written = int(times.max(initial=self._written))
        self._end = round(batch.end * self._units_a_cycle)

    def _changes(self, number: int, word: Edges) -> tuple[np.ndarray, np.ndarray]:
        """The cycles in which a signal changed, and its line for each."""
        values = np.append(np.uint64(self._values[number]), self._signals[number].read(word.values))
        self._values[number] = int(values[-1])
        changed = values[1:] != values[:-1]
        distinct, which = np.unique(values[1:][changed], return_inverse=True)
        lines = [self._variables[number].format_value(value) + "\n" for value in distinct.tolist()]
        return word.times[changed], np.array(lines, object)[which]

    def close(self) -> None:
        """End the file. If a part of it was lost, this raises that error again."""
        if self._failure:
            raise self._failure
        if self._end > self._written:
            self._file.write(f"#{self._end}\n")


def _signals(circuit: RunningCircuit) -> dict[str, _Slice]:
    pins = {*circuit.panel.inputs, *circuit.panel.outputs, "row"}
    wires = {
        f"{'pins' if name in pins else 'design'}.{name}": _Slice(word, 0, width, circuit.panel.flips(name))
        for word, (name, width) in enumerate(circuit.widths.items())
        if name != "rows"
    }
    # One wire each, because sigrok gives up on a file at its first vector.
    return wires | {f"chip0.out{n}": _Slice(len(circuit.widths), n, 1) for n in range(16)}


@contextmanager
def tracing(path: Path, circuit: RunningCircuit) -> Iterator[None]:
    """Trace the circuit through the block. Both files appear if the block succeeds, or neither."""
    signals, cycle_ns = _signals(circuit), 1e9 / circuit.clock_hz
    # Programs that sample a VCD at its timescale are a thousand times quicker in ns, where that is exact.
    timescale, units_a_cycle = ("1 ns", cycle_ns) if cycle_ns.is_integer() else ("1 ps", cycle_ns * 1000)
    with ExitStack() as stack:
        scratch = stack.enter_context(replacing(path))
        file = scratch.open("w", encoding="ascii", newline="\n")
        stack.callback(_abandon, file)
        circuit.attach(trace := Trace(file, path, timescale, units_a_cycle, signals, circuit.words))
        try:
            yield
        finally:
            circuit.detach(trace)
        trace.close()
        file.close()
        with together(), stack.pop_all():
            _write_save_file(path, signals)


def _abandon(file: TextIO) -> None:
    with suppress(OSError):  # it must not hide the error for which the file is given up
        file.close()


def _write_save_file(path: Path, signals: Mapping[str, _Slice]) -> None:
    with replacing(path.with_suffix(".gtkw")) as scratch, scratch.open("w", encoding="utf-8") as file:
        save = GTKWSave(file)
        save.dumpfile(path.name, abspath=False)
        for scope, names in groupby(signals, lambda name: name.split(".")[0]):
            with save.group(scope):
                for name in names:
                    save.trace(name if signals[name].width == 1 else f"{name}[{signals[name].width - 1}:0]")
