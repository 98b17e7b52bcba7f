"""The engine that runs in Python. It is slow, but needs no compiler and can reach every signal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from amaranth import Cat, Signal

from ..circuit.breadboard import Breadboard
from ..circuit.circuit import Circuit
from .base import LOG
from .clocks import edge_schedule
from .kernel import PlainKernel
from .plain import plain_requested
from .selftest import fastest_kernel


class AmaranthEngine:
    """An `Engine` that clocks a `Circuit` on a `Kernel`. Only the kernel differs between the two paths."""

    def __init__(self, board: Breadboard) -> None:
        self._board = board
        self._circuit = circuit = Circuit(board)
        self.kernel = kernel = (PlainKernel if plain_requested() else fastest_kernel())(circuit)
        self.plain = isinstance(kernel, PlainKernel)
        self._drive_clock, self._monitor = kernel.driver(board.clock), kernel.monitor(circuit.words)
        self._cycle, self._logged = 0, [0] * len(circuit.words)
        self.clock = board.clock
        self._further: tuple[Any, Iterator[list[int]]] | None = None

    def add_clocks(self, clock_hz: float, clocks: Sequence[tuple[Signal, float]]) -> None:
        """From now on, toggle these signals too, each at its frequency. `clock` is at `clock_hz`."""
        signals, frequencies = zip((self.clock, clock_hz), *clocks, strict=True)
        self._further = (Cat(*signals), edge_schedule(frequencies)) if clocks else None

    def run(self, stimulus: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        log: list[tuple[int, int, int]] = []

        def job(context: Any) -> None:
            for value, count in zip(stimulus.tolist(), cycles.tolist(), strict=True):
                context.set(self._board.stimulus, value)
                for _ in range(count):
                    self._run_cycle(context, log)

        self.kernel.call(job)
        return np.array(log, LOG)

    def _run_cycle(self, context: Any, log: list[tuple[int, int, int]]) -> None:
        if self._further:
            clocks, schedule = self._further
            for levels in next(schedule):
                context.set(clocks, levels)  # in one step, so that edges which coincide do not race
        else:
            self._drive_clock(1)
            self._drive_clock(0)
        for word, value in self._monitor():
            if value != self._logged[word]:
                self._logged[word] = value
                log.append((self._cycle, word, value))
        self._cycle += 1

    def write(self, address: int, value: int) -> None:
        strobe, *fields = self._board.write
        steps = *zip(fields, (address, value), strict=True), (strobe, 1), (strobe, 0)
        self.kernel.call(lambda context: [context.set(*step) for step in steps])

    def latch(self, chip: int) -> int:
        return self.kernel.call(lambda context: context.get(self._circuit.sockets[chip].chip.latched))

    def close(self) -> None:
        """There is nothing to release."""
