"""The two simulation engines. Each has a fast path and a plain one, and all four give the same log."""

import gc
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from ...errors import InputError
from ..circuit.breadboard import Breadboard
from ..circuit.circuit import Circuit
from ..circuit.design import MakeDesign
from ..panel import Panel
from . import compiler, verilator
from .amaranth import AmaranthEngine
from .base import Engine, plain_requested
from .kernel import PlainKernel
from .selftest import fastest_kernel

ENGINES = "auto", "amaranth", "verilator"

_COMPILE_S = 5
_PLAIN_SLOWDOWN = 8

# Finding a library by content takes an elaboration, so one process does that once for each key.
_libraries: dict[Hashable, verilator.Library] = {}


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector. Elaboration makes a million live objects, which it would keep scanning."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def start_engine(name: str, panel: Panel, make_design: MakeDesign, key: Hashable = None) -> Engine:
    """Start the engine with this name. A `key` for the design and the panel saves a second elaboration."""
    plain = plain_requested()
    if name == "amaranth":
        circuit = Circuit(Breadboard(panel, make_design))
        kernel = (PlainKernel if plain else fastest_kernel())(circuit)
        return AmaranthEngine(circuit, kernel, plain=isinstance(kernel, PlainKernel))
    if key is None or (key, plain) not in _libraries:
        _libraries[key, plain] = verilator.compile_board(Breadboard(panel, make_design), plain)
    return verilator.VerilatorEngine(_libraries[key, plain], panel)


def choose_engine(name: str, chips: int, cycles: float = float("inf")) -> str:
    """Resolve an engine's name. "auto" is the one that would finish a run of `cycles` first."""
    if name not in ENGINES:
        raise InputError(f"there is no engine {name!r}; use {', '.join(ENGINES)}")
    lacking = compiler.missing()
    if name == "verilator" and lacking:
        raise InputError(f"the verilator engine needs {lacking}; install it, or use the amaranth engine")
    if name != "auto":
        return name
    return "amaranth" if lacking or amaranth_seconds(chips, cycles) < _COMPILE_S else "verilator"


def amaranth_seconds(chips: int, cycles: float) -> float:
    """Roughly how long the amaranth engine takes, from benchmarks/simulation.py."""
    return cycles * (70e-6 + 15e-6 * chips) * (_PLAIN_SLOWDOWN if plain_requested() else 1)
