"""The interface of a simulation engine."""

from typing import Any, Protocol

import numpy as np
from amaranth.lib import data

from ..circuit.registers import REGISTER_BITS

LOG = np.dtype([("cycle", np.int64), ("word", np.int64), ("value", np.uint64)])
"""An entry of an engine's log: a word of the circuit had a new value at the end of a cycle."""


class Engine(Protocol):
    """Clocks a circuit, and logs what changes in it."""

    plain: bool
    """Whether it runs on its plain path."""

    def run(self, stimulus: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Hold each value of `stimulus` for its number of `cycles`. Returns the log, in order of time."""
        ...

    def write(self, address: int, value: int) -> None:
        """Write a control register, between two cycles."""
        ...

    def latch(self, chip: int) -> int:
        """What a chip has latched. Chips are counted chain after chain."""
        ...

    def close(self) -> None: ...


def write_register(engine: Engine, unit: int, register: int, layout: data.Layout, fields: Any) -> None:
    """Write the `fields` of one of the control registers that `circuit.registers` lists."""
    engine.write(unit << REGISTER_BITS | register, layout.const(fields).as_bits())
