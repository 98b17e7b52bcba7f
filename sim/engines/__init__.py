"""Two engines for the one circuit. They give the same log, change for change."""

from ...errors import InputError
from . import verilator

ENGINES = "auto", "amaranth", "verilator"


def choose_engine(name: str, chips: int, cycles: float = float("inf")) -> str:
    """Resolve an engine's name. "auto" is the one that would finish about `cycles` sooner."""
    if name not in ENGINES:
        raise InputError(f"there is no engine {name!r}; use {', '.join(ENGINES)}")
    lacking = verilator.missing()
    if name == "verilator" and lacking:
        raise InputError(f"the verilator engine needs {lacking}; install it, or use the amaranth engine")
    if name != "auto":
        return name
    # Rough costs, from benchmarks/simulation.py. Verilator's is all in the compile.
    amaranth_s, verilator_s = cycles * (200e-6 + 40e-6 * chips), 5
    return "amaranth" if lacking or amaranth_s < verilator_s else "verilator"
