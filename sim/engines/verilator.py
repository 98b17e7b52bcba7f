"""The engine that Verilator compiles: a shared library, cached by its content."""

import ctypes
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from amaranth import Cat, Const, Module, Signal
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]

from ...errors import InputError
from ..circuit.breadboard import Breadboard
from ..circuit.hierarchy import signals_in
from ..circuit.registers import REGISTER_BITS
from ..circuit.wires import MOVING
from ..models import ChipModel
from ..panel import Panel
from .adapter import WRITE, Adapter, FastAdapter
from .base import LATCH_WORDS, LOG, NEVER, Clock, Delay, note_fallback
from .compiler import CompileError, Unit, compile_library, verilator_version
from .kernel import Job, PlainKernel

# The functions of harness.cpp, each with the number of its arguments. All of those have 64 bits.
_FUNCTIONS = {
    "open": 2,
    "end_chain": 3,
    "port": 2,
    "add_clock": 3,
    "add_delay": 5,
    "add_oscillator": 2,
    "start": 1,
    "probe": 2,
    "run": 4,
    "take_log": 2,
    "write": 3,
    "latch": 2,
    "errors": 1,
    "close": 1,
}

_SOCKET_ROWS = 1, 8, 32  # rows to spare do no harm, and save compiles

SERIES = "5.48"
"""The Verilator that the fast path is written for. The code that it calls changes between releases."""


class Library(NamedTuple):
    """A compiled breadboard with its chips."""

    path: Path
    widths: dict[str, int]
    counted: list[str]
    ports: Sequence[Signal]
    inputs: set[int]
    """The numbers of the `ports` that the design does not drive."""


def compile_board(board: Breadboard, plain: bool) -> Library:
    """The library for a breadboard and its chips. It takes the plain path if asked to, or if it has to."""
    design = _board_rtlil(board)
    top = design[design.index("module \\board\n") :].partition("\nend\n")[0]
    inputs = {int(port) for port in re.findall(r" input \d+ +(?:signed +)?\\port(\d+)$", top, re.MULTILINE)}
    path = _fastest(partial(_compile_library, board, design), plain)
    return Library(path, board.widths, board.counted, board.design.ports, inputs)


def _fastest(build: Callable[..., Path], plain: bool) -> Path:
    if plain:
        return build(plain=True)
    reason = f"it is written for {SERIES}"
    if f"{verilator_version()}.".startswith(f"{SERIES}."):
        try:
            return build(plain=False)
        except CompileError:
            reason = "it did not compile"
    library = build(plain=True)  # before the note: if this fails too, the fast path was not the cause
    note_fallback(f"Verilator {verilator_version()}", reason)
    return library


def _port_lists(board: Breadboard) -> dict[str, Sequence[Any]]:
    sources, sinks = zip(*board.lines, strict=True)
    return {"wire": [*board.wires.values()], "source": sources, "sink": sinks, "port": board.design.ports}


def _board_rtlil(board: Breadboard) -> str:
    """The breadboard, with the ports that board.cpp expects."""
    m = Module()
    m.submodules.board = board
    m.d.comb += board.dao.eq(dao := Signal(16))
    ports = {"stimulus": board.stimulus, "dao": dao, "alarm_n": board.alarm_n}
    ports |= dict(zip(WRITE, board.write, strict=True))
    outputs = {"bus": (Cat(*board.bus.values()), 64), "dai": (board.dai, 16)}
    for kind, signals in _port_lists(board).items():
        for n, signal in enumerate(signals):
            if kind in ("wire", "source"):
                outputs[f"{kind}{n}"] = signal, 64
            else:
                ports[f"{kind}{n}"] = signal
    return _convert("board", m, ports, outputs)


def _compile_library(board: Breadboard, design: str, *, plain: bool) -> Path:
    lists = {
        f"{kind.upper()}S": ", ".join(f"&{kind}{n}" for n in range(len(signals)))
        for kind, signals in _port_lists(board).items()
    }
    code = _defining(PLAIN=int(plain), **lists) + _source("board.cpp")
    rows = next(rows for rows in _SOCKET_ROWS if rows >= board.panel.scan_rows)
    socket_design, harness = _socket_sources(board.panel.model, rows, plain)
    # The fast path evaluates a chip in one round, which is too few for logic that Verilator cannot order.
    socket = Unit("socket", socket_design, {}, harness, "" if plain else "-Werror-UNOPTFLAT")
    return compile_library(Unit("board", design, dict(board.design.sources), code), socket)


@cache
def _socket_sources(model: type[ChipModel], rows: int, plain: bool) -> tuple[str, str]:
    """The socket's RTLIL and the harness. They serve every display of this chip with up to so many rows."""
    adapter = (Adapter if plain else FastAdapter)(model, rows)
    design = _convert("socket", adapter, adapter.inputs, adapter.outputs)
    shared = {"REGISTER_BITS": REGISTER_BITS, "LATCH_WORDS": LATCH_WORDS}
    shared |= {"NEVER": f"int64_t{{{NEVER}}}", "MOVING": f"{MOVING}ull"}
    return design, _defining(PLAIN=int(plain), **shared, **adapter.macros) + _source("harness.cpp")


def _source(name: str) -> str:
    """One of the C++ files beside this one, with our own headers pasted in, so that the cache sees them."""
    text = Path(__file__).with_name(name).read_text(encoding="utf-8")
    return re.sub(r'#include "(board\.h|\w+_chains\.h)"', lambda include: _source(include[1]), text)


def _defining(**macros: object) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def _convert(
    name: str, design: Any, inputs: Mapping[str, Signal], outputs: Mapping[str, tuple[Any, int]]
) -> str:
    """RTLIL with these ports. Each output is widened, so that its C type is always the same."""
    top, ports = Module(), {port: (signal, None) for port, signal in inputs.items()}
    top.submodules.design = design
    for port, (value, width) in outputs.items():
        ports[port] = (signal := Signal(width)), None
        top.d.comb += signal.eq(value)
    return rtlil.convert(top, name, ports=ports, emit_src=False)


class VerilatorEngine:
    """An `Engine` that calls a `Library`."""

    name = "verilator"

    def __init__(self, library: Library, panel: Panel) -> None:
        self.widths, self.counted, self.now = library.widths, library.counted, 0
        self._c = c = ctypes.CDLL(str(library.path))
        for name, arguments in _FUNCTIONS.items():
            function = getattr(c, f"engine_{name}")
            function.argtypes, function.restype = [ctypes.c_uint64] * arguments, ctypes.c_uint64
        c.engine_is_plain.restype = ctypes.c_bool
        self.plain: bool = c.engine_is_plain()
        self._handle: int | None = c.engine_open(panel.length, panel.count)
        for chain, length in enumerate(panel.lengths):
            c.engine_end_chain(self._handle, chain, chain * panel.length + length - 1)
        self._ports = {id(signal): (n, signal) for n, signal in enumerate(library.ports)}
        self._inputs = library.inputs
        for n in self._inputs:
            self._poke(library.ports[n], library.ports[n].init)

    @property
    def _engine(self) -> int:
        if self._handle is None:
            raise ValueError("the bench is closed")
        return self._handle

    def start(self, clocks: Sequence[Clock], delays: Sequence[Delay], oscillators: Sequence[int]) -> None:
        for clock in clocks:
            self._c.engine_add_clock(self._engine, *clock)
        for delay in delays:
            self._c.engine_add_delay(self._engine, *delay)
        for period in oscillators:
            self._c.engine_add_oscillator(self._engine, period)
        self._c.engine_start(self._engine)

    def probe(self, chip: int) -> None:
        self._c.engine_probe(self._engine, chip)

    def run(self, stimulus: np.ndarray, durations: np.ndarray) -> np.ndarray:
        stimulus, durations = (
            np.ascontiguousarray(stimulus, np.uint64),
            np.ascontiguousarray(durations, np.int64),
        )
        count = self._c.engine_run(self._engine, stimulus.ctypes.data, durations.ctypes.data, len(durations))
        self._c.engine_take_log(self._engine, (log := np.empty(count, LOG)).ctypes.data)
        self.now += int(durations.sum())
        if self._c.engine_errors(self._engine):
            raise AssertionError("an Assert of the design failed; Verilator has printed its message")
        return log

    def write(self, address: int, value: int) -> None:
        self._c.engine_write(self._engine, address, value)

    def latch(self, chip: int) -> int:
        return int.from_bytes(
            ctypes.string_at(self._c.engine_latch(self._engine, chip), 8 * LATCH_WORDS), "little"
        )

    def _address(self, signal: Signal) -> tuple[int, int]:
        """Where a port is, and its size: Verilator's types have 1, 2, 4 or 8 bytes, and then words of 4."""
        if id(signal) not in self._ports:
            raise InputError(
                f"the verilator engine cannot reach {signal.name!r}, which is no port of the design; "
                "list it in signals, or use the amaranth engine"
            )
        size = next((size for size in (1, 2, 4, 8) if 8 * size >= len(signal)), 4 * ceil(len(signal) / 32))
        return self._c.engine_port(self._engine, self._ports[id(signal)][0]), size

    def _poke(self, signal: Signal, value: int) -> None:
        address, size = self._address(signal)
        if self._ports[id(signal)][0] not in self._inputs:
            raise InputError(f"the design drives {signal.name!r}, so only the amaranth engine can set it")
        ctypes.memmove(address, (value % 2 ** len(signal)).to_bytes(size, "little"), size)

    def _peek(self, signal: Signal) -> int:
        return Const(int.from_bytes(ctypes.string_at(*self._address(signal)), "little"), signal.shape()).value

    @cached_property
    def _calculator(self) -> PlainKernel:
        """An empty simulation, in which Amaranth works out slices, views and expressions of the ports."""
        return PlainKernel(Module())

    def _calculate(self, signals: list[Signal], job: Job) -> Any:
        self._calculator.call(lambda context: [context.set(each, self._peek(each)) for each in signals])
        return self._calculator.call(job)

    def set(self, target: Any, value: Any) -> None:
        if isinstance(target, Signal) and isinstance(value, int):
            return self._poke(target, value)
        self._calculate(signals := signals_in(target), lambda context: context.set(target, value))
        self._calculator.call(lambda context: [self._poke(each, context.get(each)) for each in signals])

    def get(self, value: Any) -> Any:
        if isinstance(value, Signal):
            return self._peek(value)
        return self._calculate(signals_in(value), lambda context: context.get(value))

    def close(self) -> None:
        if self._handle is not None:
            self._c.engine_close(self._handle)
            self._handle = None
