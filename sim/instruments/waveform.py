"""The writers of waveform files, VCD and FST, and of GTKWave's save file."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from errno import EIO
from importlib import import_module
from importlib.util import find_spec
from itertools import count, groupby, product
from math import log2
from os import fsencode
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple, TextIO

import numpy as np
from vcd.gtkw import GTKWSave

from ...errors import InputError

_OPEN_GROUPS = 5  # any further groups start closed
_WINDOW = 1500, 850
_WAVE_PIXELS = 1000  # what the window leaves for the waves
_FRAME_PIXELS = 200  # at a zoom of -n, GTKWave shows 2**n units of time in so many

Entries = tuple[np.ndarray, np.ndarray]
"""Times, and for each an entry from `Writer.entry`."""


@dataclass(frozen=True)
class Variable:
    """A signal of the file. A width of 0 is text."""

    scope: str
    name: str
    width: int = 1
    radix: Literal["bin", "dec", "hex"] = "hex"


class Writer(ABC):
    """A waveform file of `variables`, which are in order of scope. Times are given in units of `unit_ns`.

    The file has whole ns with `in_ns`, and else ps. Programs that sample a VCD are far quicker in ns.
    """

    def __init__(self, path: Path, variables: Sequence[Variable], unit_ns: float, *, in_ns: bool) -> None:
        self._unit, self.units_a_ns = ("ns", 1) if in_ns else ("ps", 1000)
        self._scale, self._written = unit_ns * self.units_a_ns, 0
        self._open(path, variables)

    def entry(self, variable: Variable, value: int | str) -> Any:
        """What gives a variable a value. A VCD's text cannot hold spaces, so all text has underscores."""
        return self._entry(variable, re.sub("[^!-~]", "_", value) if isinstance(value, str) else f"{value:b}")

    def write(self, changes: Iterable[Entries]) -> None:
        """Add changes in order of time. One that is older than the last time written is given that time."""
        moments, entries = map(np.concatenate, zip(*changes, strict=True))
        order = np.argsort(moments, kind="stable")
        times = np.rint(moments[order] * self._scale).astype(np.int64).clip(self._written)
        later = np.flatnonzero(np.diff(times, prepend=self._written))
        self._write(np.insert(entries[order], later, self._stamps(times[later])).tolist())
        self._written = int(times.max(initial=self._written))

    def end(self, moment: float) -> None:
        if (time := round(moment * self._scale)) > self._written:
            self._write(self._stamps(np.array([time])).tolist())
            self._written = time

    @abstractmethod
    def _open(self, path: Path, variables: Sequence[Variable]) -> None: ...

    @abstractmethod
    def _entry(self, variable: Variable, value: str) -> Any: ...

    @abstractmethod
    def _stamps(self, times: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _write(self, entries: list[Any]) -> None: ...

    def begin(self, entries: list[Any]) -> None:
        """Give every variable its first value."""
        self._write([*self._stamps(np.zeros(1, int)).tolist(), *entries])

    @abstractmethod
    def close(self) -> None:
        """Close the file. This raises an OSError if it is not whole, and does nothing a second time."""


class VcdWriter(Writer):
    """A VCD file that waveform viewers and sigrok can all read. It is joined in bulk, which pyvcd cannot do.

    libsigrok 0.5 knows only single wires. It takes a text's identifier for a change of its own, and stops at
    the first vector. So:

    - The identifier of a text or a vector begins with "xx". sigrok reads that as a wire that does not exist.
    - Each change of a vector follows one of the text ``sigrok.skip``. sigrok takes its identifier, "r", for a
      real number, and skips the word after it.

    The connector's vectors are left plain, since sigrok could decode nothing without them.
    """

    def _open(self, path: Path, variables: Sequence[Variable]) -> None:
        letters = [chr(code) for code in range(33, 127) if chr(code) not in "rx"]
        codes = ("".join(word) for length in count(1) for word in product(letters, repeat=length))
        self._formats: dict[Variable, tuple[str, str]] = {}
        lines = [f"$timescale 1 {self._unit} $end", "$version dmchain $end"]
        for scope, members in _by_scope(variables):
            lines.append(f"$scope module {scope} $end")
            for each in members:
                hidden = each.width == 0 or (each.width > 1 and scope != "pins")
                code, kind = "xx" * hidden + next(codes), "wire" if each.width else "string"
                start = {0: "s", 1: ""}.get(each.width, "s r\n" * hidden + "b")
                self._formats[each] = start, " " * (each.width != 1) + f"{code}\n"
                lines.append(f"$var {kind} {each.width or 1} {code} {each.name} $end")
            lines.append("$upscope $end")
        lines += "$scope module sigrok $end", "$var string 1 r skip $end", "$upscope $end"
        self._file = path.open("w", encoding="ascii", newline="\n")
        self._file.write("\n".join([*lines, "$enddefinitions $end\n"]))

    def _entry(self, variable: Variable, value: str) -> str:
        return value.join(self._formats[variable])

    def _stamps(self, times: np.ndarray) -> np.ndarray:
        return np.array([f"#{time}\n" for time in times.tolist()], object)

    def _write(self, entries: list[Any]) -> None:
        self._file.write("".join(entries))

    def begin(self, entries: list[Any]) -> None:
        super().begin(["$dumpvars\n", *entries, "$end\n"])

    def close(self) -> None:
        self._file.close()


class _FstChange:
    """A call to libfst. NumPy would take a tuple apart."""

    __slots__ = "arguments", "function"

    def __init__(self, function: Any, *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


class FstWriter(Writer):
    """An FST file, which GTKWave's own library writes."""

    def _open(self, path: Path, variables: Sequence[Variable]) -> None:
        library = import_module("pylibfst")
        # libfst deletes the file that it is given, and keeps others beside it. So it gets its own folder.
        self._target, self._folder = path, TemporaryDirectory(prefix="dmchain-")
        self._path = fsencode(Path(self._folder.name, "trace.fst"))
        self._c, self._null = (c := library.lib), library.ffi.NULL
        if (file := c.fstWriterCreate(self._path, 1)) == self._null:
            raise OSError(EIO, "libfst cannot create it")
        self._file, self._handles = file, {}
        c.fstWriterSetTimescaleFromString(file, f"1{self._unit}".encode())
        c.fstWriterSetVersion(file, b"dmchain")
        for scope, members in _by_scope(variables):
            c.fstWriterSetScope(file, c.FST_ST_VCD_MODULE, scope.encode(), self._null)
            for each in members:
                kind = c.FST_VT_VCD_WIRE if each.width else c.FST_VT_GEN_STRING
                name = _with_range(each).encode()
                self._handles[each] = c.fstWriterCreateVar(file, kind, c.FST_VD_IMPLICIT, each.width, name, 0)
            c.fstWriterSetUpscope(file)

    def _entry(self, variable: Variable, value: str) -> _FstChange:
        handle, text = self._handles[variable], value.zfill(variable.width).encode()
        if variable.width:
            return _FstChange(self._c.fstWriterEmitValueChange, handle, text)
        return _FstChange(self._c.fstWriterEmitVariableLengthValueChange, handle, text, len(text))

    def _stamps(self, times: np.ndarray) -> np.ndarray:
        return times.astype(object)

    def _write(self, entries: list[Any]) -> None:
        file, set_time = self._file, self._c.fstWriterEmitTimeChange
        for entry in entries:
            if type(entry) is int:
                set_time(file, entry)
            else:
                entry.function(file, *entry.arguments)

    def close(self) -> None:
        if not self._file:
            return
        self._c.fstWriterClose(self._file)
        self._file, whole = None, False
        # libfst reports no failed write, so the file is opened again.
        if (reader := self._c.fstReaderOpen(self._path)) != self._null:
            whole = self._c.fstReaderGetEndTime(reader) == self._written
            self._c.fstReaderClose(reader)
        with self._folder:
            if not whole:
                raise OSError(EIO, "it was cut short, perhaps by a full disk")
            copyfile(self._path, self._target)


def writer_for(path: Path) -> type[Writer]:
    """The writer of the format that this file's suffix names."""
    if path.suffix.lower() != ".fst":
        return VcdWriter
    if not find_spec("pylibfst"):
        raise InputError(
            "an FST trace needs dmchain's extra 'fst', which is pylibfst; install it, or use VCD"
        )
    return FstWriter


def abandon(writer: Writer) -> None:
    with suppress(OSError):  # it must not hide the error for which the file is given up
        writer.close()


class View(NamedTuple):
    """What a viewer opens on."""

    start: float
    end: float
    marker: float


def write_save_file(file: TextIO, trace_name: str, variables: Sequence[Variable], view: View) -> None:
    """Write a GTKWave save file that shows each scope as a group. `view` is in the trace's unit of time."""
    save = GTKWSave(file)
    save.dumpfile(trace_name, abspath=False)
    save.timestart(int(view.start))
    save.size(*_WINDOW)
    save.zoom_markers(-log2(max(view.end - view.start, 1) * _FRAME_PIXELS / _WAVE_PIXELS), round(view.marker))
    save.signals_width(_WINDOW[0] - _WAVE_PIXELS - 200)
    save.sst_expanded(False)
    for number, (scope, members) in enumerate(_by_scope(variables)):
        with save.group(scope, closed=number >= _OPEN_GROUPS):
            for each in members:
                name = f"{scope}.{_with_range(each)}".replace(" ", "")
                save.trace(name, datafmt=each.radix, rjustify=each.width > 0)


def _with_range(variable: Variable) -> str:
    return variable.name + f" [{variable.width - 1}:0]" * (variable.width > 1)


def _by_scope(variables: Iterable[Variable]) -> Iterator[tuple[str, Iterator[Variable]]]:
    return groupby(variables, lambda variable: variable.scope)
