"""Writes a VCD file that waveform viewers and sigrok can all read, and its GTKWave save file.

libsigrok 0.5 knows only single wires. It takes a text's identifier for a change of its own, and stops at the
first vector. So the identifiers are chosen here, and not by pyvcd:

- A text's identifier begins with "xx". sigrok reads that as a change of a wire that does not exist.
- A `hidden` vector has such an identifier too, and each of its changes follows one of `_SKIP`. sigrok takes
  the identifier "r" for a real number, and skips the word after it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby, product
from typing import Literal, TextIO

import numpy as np
from vcd.gtkw import GTKWSave

_LETTERS = [chr(code) for code in range(33, 127) if chr(code) not in "rx"]
_SKIP = "$scope module sigrok $end\n$var string 1 r skip $end\n$upscope $end\n"
_OPEN_GROUPS = 5  # any further groups start closed

Changes = tuple[np.ndarray, np.ndarray]
"""Times, and for each a line from `Variable.line`."""


@dataclass
class Variable:
    """A signal of the file. `WaveformWriter` gives it its identifier, `code`."""

    scope: str
    name: str
    width: int = 1
    kind: Literal["wire", "text", "hidden"] = "wire"
    code: str = ""

    def line(self, value: int | str) -> str:
        """The line that gives it a value. A text cannot hold spaces, so it has underscores."""
        if isinstance(value, str):
            return f"s{re.sub('[^!-~]', '_', value)} {self.code}\n"
        if self.width == 1:
            return f"{value}{self.code}\n"
        return "s r\n" * (self.kind == "hidden") + f"b{value:b} {self.code}\n"


class WaveformWriter:
    """A VCD file of `variables`, which are in order of scope. Its times count in units of `unit_ns`.

    It has whole ns with `in_ns`, and else ps. Programs that sample a VCD are a thousand times quicker in ns.

    The changes are put together in bulk: one call for each took longer than the simulation.
    """

    def __init__(self, file: TextIO, unit_ns: float, variables: Sequence[Variable], *, in_ns: bool) -> None:
        self._file, self._written = file, 0
        unit, self._scale = ("ns", unit_ns) if in_ns else ("ps", unit_ns * 1000)
        codes = ("".join(letters) for length in count(1) for letters in product(_LETTERS, repeat=length))
        file.write(f"$timescale 1 {unit} $end\n$version dmchain $end\n")
        for scope, members in _by_scope(variables):
            file.write(f"$scope module {scope} $end\n")
            for each in members:
                each.code = "xx" * (each.kind != "wire") + next(codes)
                kind = "string" if each.kind == "text" else "wire"
                file.write(f"$var {kind} {each.width} {each.code} {each.name} $end\n")
            file.write("$upscope $end\n")
        file.write(_SKIP * any(each.kind == "hidden" for each in variables) + "$enddefinitions $end\n")

    def begin(self, lines: Iterable[str]) -> None:
        """Give every variable its first value."""
        self._file.write(f"#0\n$dumpvars\n{''.join(lines)}$end\n")

    def write(self, changes: Iterable[Changes]) -> None:
        """Add changes in order of time. One that is older than the last time written is given that time."""
        moments, lines = map(np.concatenate, zip(*changes, strict=True))
        order = np.argsort(moments, kind="stable")
        times = np.rint(moments[order] * self._scale).astype(np.int64).clip(self._written)
        later = np.flatnonzero(np.diff(times, prepend=self._written))
        stamps = np.array([f"#{time}\n" for time in times[later].tolist()], object)
        self._file.write("".join(np.insert(lines[order], later, stamps).tolist()))
        self._written = int(times.max(initial=self._written))

    def end(self, moment: float) -> None:
        if (time := round(moment * self._scale)) > self._written:
            self._file.write(f"#{time}\n")


def write_save_file(file: TextIO, vcd_name: str, variables: Sequence[Variable]) -> None:
    """Write a GTKWave save file that shows each scope as a group."""
    save = GTKWSave(file)
    save.dumpfile(vcd_name, abspath=False)
    for number, (scope, members) in enumerate(_by_scope(variables)):
        with save.group(scope, closed=number >= _OPEN_GROUPS):
            for each in members:
                save.trace(f"{scope}.{each.name}" + f"[{each.width - 1}:0]" * (each.width > 1))


def _by_scope(variables: Iterable[Variable]) -> Iterator[tuple[str, Iterator[Variable]]]:
    return groupby(variables, lambda variable: variable.scope)
