"""Writes the pins to a VCD file, with a GTKWave save file beside it."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from vcd import VCDWriter
from vcd.gtkw import GTKWSave

from ..files import replacing
from .edges import Edges


def trace_path(path: str | os.PathLike[str]) -> Path:
    """`path` if it names a VCD. Otherwise it is a folder, and the file is named for the running test."""
    if Path(path).suffix.lower() == ".vcd":
        return Path(path)
    test = os.environ.get("PYTEST_CURRENT_TEST", "trace").rsplit(" ", 1)[0].split("::", 1)[-1]
    return Path(path, re.sub(r"[^\w.-]+", "-", test).strip("-")[:200] + ".vcd")


class Trace:
    """Signals are named ``scope.name``. Times are in cycles of `cycle_ns`."""

    def __init__(
        self, writer: VCDWriter, signals: Mapping[str, tuple[int, int]], units_a_cycle: float
    ) -> None:
        self._writer, self._units_a_cycle, self.end = writer, units_a_cycle, 0
        self._variables = {
            name: writer.register_var(*name.split("."), "wire", size=width, init=level)
            for name, (width, level) in signals.items()
        }

    def add(self, changes: Mapping[str, Edges], end: int) -> None:
        variables = [self._variables[name] for name in changes]
        owners = np.repeat(np.arange(len(changes)), [len(edges.times) for edges in changes.values()])
        cycles, values = (np.concatenate(column) for column in zip(*changes.values(), strict=True))
        order = np.argsort(cycles, kind="stable")
        times = np.rint(cycles[order] * self._units_a_cycle).astype(np.int64)
        change = self._writer.change
        for owner, time, value in zip(
            owners[order].tolist(), times.tolist(), values[order].tolist(), strict=True
        ):
            change(variables[owner], time, value)
        self.end = round(end * self._units_a_cycle)


@contextmanager
def tracing(path: Path, signals: Mapping[str, tuple[int, int]], cycle_ns: float) -> Iterator[Trace]:
    """Trace `signals`, each given as its width and first level. The files appear when the block ends well."""
    # Programs that sample a VCD at its timescale are a thousand times quicker in ns, where that is exact.
    timescale, units_a_cycle = ("1 ns", cycle_ns) if cycle_ns.is_integer() else ("1 ps", cycle_ns * 1000)
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        writer = VCDWriter(file, timescale, date="", version="dmchain", check_values=False)
        yield (trace := Trace(writer, signals, units_a_cycle))
        writer.close(trace.end)
    with replacing(path.with_suffix(".gtkw")) as scratch, scratch.open("w", encoding="utf-8") as file:
        save = GTKWSave(file)
        save.dumpfile(path.name, abspath=False)
        for scope in dict.fromkeys(name.split(".")[0] for name in signals):
            with save.group(scope):
                for name, (width, _) in signals.items():
                    if name.startswith(f"{scope}."):
                        save.trace(name if width == 1 else f"{name}[{width - 1}:0]")
