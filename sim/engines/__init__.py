"""Two engines for the one circuit. They give the same log, change for change."""

from ...errors import InputError
from . import verilator

ENGINES = "auto", "amaranth", "verilator"

_COMPILE_S = 5


def choose_engine(name: str, chips: int, cycles: float = float("inf")) -> str:
    """Resolve an engine's name. "auto" is the one that would finish about `cycles` sooner."""
    if name not in ENGINES:
        raise InputError(f"there is no engine {name!r}; use {', '.join(ENGINES)}")
    lacking = verilator.missing()
    if name == "verilator" and lacking:
        raise InputError(f"the verilator engine needs {lacking}; install it, or use the amaranth engine")
    if name != "auto":
        return name
    return "amaranth" if lacking or amaranth_seconds(chips, cycles) < _COMPILE_S else "verilator"


def amaranth_seconds(chips: int, cycles: float) -> float:
    """Roughly how long Amaranth's simulator takes, from benchmarks/simulation.py."""
    return cycles * (250e-6 + 20e-6 * chips)
