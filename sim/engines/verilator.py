"""The engine that Verilator compiles: a shared library, cached by its content."""

import ctypes
import re
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from amaranth import Cat, Module, Signal
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]

from ..circuit import registers
from ..circuit.breadboard import Breadboard
from ..models import ChipModel
from ..panel import Panel
from .adapter import LATCH_BYTES, WRITE, Adapter, FastAdapter
from .base import LOG
from .compiler import CompileError, Unit, compile_library, verilator_version
from .plain import note_fallback

_SOCKET_ROWS = 1, 8, 32  # rows to spare do no harm, and save compiles

SERIES = "5.48"
"""The Verilator that the fast path is written for. The code that it calls changes between releases."""


def compile_board(board: Breadboard, plain: bool) -> Path:
    """The library for a breadboard and its chips. It takes the plain path if asked to, or if it has to."""
    build = partial(_compile_library, board, _board_rtlil(board))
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


def _board_rtlil(board: Breadboard) -> str:
    """The breadboard, with the ports that board.cpp expects."""
    outputs = {f"wire{n}": (wire, 64) for n, wire in enumerate(board.wires.values())}
    outputs |= {"bus": (Cat(*board.bus.values()), 64), "dai": (board.dai, 16)}
    m = Module()
    m.submodules.board = board
    m.d.comb += board.dao.eq(dao := Signal(16))
    inputs = {"clock": board.clock, "stimulus": board.stimulus, "dao": dao, "alarm_n": board.alarm_n}
    return _convert("board", m, inputs | dict(zip(WRITE, board.write, strict=True)), outputs)


def _compile_library(board: Breadboard, design: str, *, plain: bool) -> Path:
    sources, wires = board.design.sources, [f"&wire{n}" for n in range(len(board.wires))]
    code = _defining(PLAIN=int(plain), WIRES=", ".join(wires), WIRE_COUNT=len(wires)) + _source("board.cpp")
    rows = next(rows for rows in _SOCKET_ROWS if rows >= board.panel.scan_rows)
    socket_design, harness = _socket_sources(board.panel.model, rows, plain)
    return compile_library(
        Unit("board", design, dict(sources), code), Unit("socket", socket_design, {}, harness)
    )


@cache
def _socket_sources(model: type[ChipModel], rows: int, plain: bool) -> tuple[str, str]:
    """The socket's RTLIL and the harness. They serve every display of this chip with up to so many rows."""
    adapter = (Adapter if plain else FastAdapter)(model, rows)
    design = _convert("socket", adapter, adapter.inputs, adapter.outputs)
    shared = {name: getattr(registers, name) for name in ("REGISTER_BITS", "OSCILLATOR", "OSCILLATOR_BITS")}
    return design, _defining(PLAIN=int(plain), **shared, **adapter.macros) + _source("harness.cpp")


def _source(name: str) -> str:
    """One of the C++ files beside this one, with our own headers pasted in, so that the cache sees them."""
    text = Path(__file__).with_name(name).read_text(encoding="utf-8")
    return re.sub(r'#include "(board\.h|\w+_chains\.h)"', lambda include: _source(include[1]), text)


def _defining(**macros: object) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def _convert(
    name: str, design: Any, inputs: dict[str, Signal], outputs: Mapping[str, tuple[Any, int]]
) -> str:
    """RTLIL with these ports. Each output is widened, so that its C type is always the same."""
    top, ports = Module(), {port: (signal, None) for port, signal in inputs.items()}
    top.submodules.design = design
    for port, (value, width) in outputs.items():
        ports[port] = (signal := Signal(width)), None
        top.d.comb += signal.eq(value)
    return rtlil.convert(top, name, ports=ports, emit_src=False)


class VerilatorEngine:
    """An `Engine` that calls a library made by `compile_board`."""

    def __init__(self, library: Path, panel: Panel) -> None:
        self._library = c = ctypes.CDLL(str(library))
        pointer = ctypes.c_void_p
        c.engine_open.restype = pointer
        c.engine_run.argtypes = [pointer, pointer, pointer, ctypes.c_int64, ctypes.POINTER(pointer)]
        c.engine_run.restype = ctypes.c_int64
        c.engine_write.argtypes = [pointer, ctypes.c_uint32, ctypes.c_uint64]
        c.engine_latch.argtypes, c.engine_latch.restype = [pointer, ctypes.c_int], pointer
        c.engine_close.argtypes = [pointer]
        c.engine_is_plain.restype = ctypes.c_bool
        self.plain: bool = c.engine_is_plain()
        self._handle: int | None = c.engine_open(panel.length, panel.count)

    def _open_handle(self) -> int:
        if self._handle is None:
            raise ValueError("the bench is closed")
        return self._handle

    def run(self, stimulus: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        stimulus, cycles = np.ascontiguousarray(stimulus, np.uint64), np.ascontiguousarray(cycles, np.int64)
        log = ctypes.c_void_p()
        count = self._library.engine_run(
            self._open_handle(), stimulus.ctypes.data, cycles.ctypes.data, len(cycles), ctypes.byref(log)
        )
        return np.frombuffer(ctypes.string_at(log, count * LOG.itemsize), LOG)

    def write(self, address: int, value: int) -> None:
        self._library.engine_write(self._open_handle(), address, value)

    def latch(self, chip: int) -> int:
        words = ctypes.string_at(self._library.engine_latch(self._open_handle(), chip), LATCH_BYTES)
        return int.from_bytes(np.frombuffer(words, np.uint32).astype("<u4").tobytes(), "little")

    def close(self) -> None:
        if self._handle is not None:
            self._library.engine_close(self._handle)
            self._handle = None
