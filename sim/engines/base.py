"""The interface of a simulation engine, and the choice between its fast path and its plain path.

Times are whole numbers, in a unit that the caller chooses. A fast path uses private parts of Amaranth or
Verilator. A plain path uses only their public interfaces.
"""

import os
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from amaranth.lib import data

from ..circuit.registers import REGISTER_BITS
from ..circuit.wires import Line

LOG = np.dtype([("time", np.int64), ("word", np.int64), ("value", np.uint64)])
"""An entry of an engine's log: a word of the circuit had a new value once an instant had settled.

The words are the breadboard's wires, then each chip's state, and then `LATCH_WORDS` for each chip's latch.
"""
LATCH_WORDS = 4
NEVER = 2**62


class Clock(NamedTuple):
    half_period: int
    first_rise: int


class Delay(NamedTuple):
    """The delay of some bits of a line. An inertial one swallows each pulse that is shorter."""

    line: Line
    mask: int
    time: int
    inertial: bool = False


class Engine(Protocol):
    """Clocks a circuit, gives it its delays and oscillators, and logs what changes in it."""

    name: str
    plain: bool
    """Whether it runs on its plain path."""
    widths: dict[str, int]
    counted: list[str]
    """These two are the breadboard's."""
    now: int

    def start(self, clocks: Sequence[Clock], delays: Sequence[Delay], oscillators: Sequence[int]) -> None:
        """Set the design's clocks, the lines' delays, and the period of each chip's oscillator."""
        ...

    def probe(self, chip: int) -> None:
        """Log this chip's latch from now on. Chips are counted chain after chain."""
        ...

    def run(self, stimulus: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """Hold each value of `stimulus` for its duration, and return the log.

        A clock's edge at the very end is left for the next run.
        """
        ...

    def write(self, address: int, value: int) -> None:
        """Write a control register."""
        ...

    def latch(self, chip: int) -> int:
        """What a chip has latched."""
        ...

    def set(self, target: Any, value: Any) -> None: ...

    def get(self, value: Any) -> Any: ...

    def close(self) -> None: ...


def write_register(engine: Engine, unit: int, register: int, layout: data.Layout, fields: Any) -> None:
    """Write the `fields` of one of the control registers that `circuit.registers` lists."""
    engine.write(unit << REGISTER_BITS | register, layout.const(fields).as_bits())


def plain_requested() -> bool:
    """Whether the environment asks for the plain paths, with ``DMCHAIN_PLAIN=1``."""
    return os.environ.get("DMCHAIN_PLAIN", "").strip().lower() not in ("", "0", "false", "no", "off")


@cache
def note_fallback(tool: str, reason: str) -> None:
    """Say on standard error, once, that an engine takes its plain path although nobody asked for it."""
    print(
        f"note: dmchain's fast path does not fit the installed {tool} ({reason}). "
        "The plain path is used: it gives the same results, more slowly.",
        file=sys.stderr,
    )
