"""Simulation kernels, which evaluate an Amaranth design: their interface, and the plain one."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from amaranth import Signal
from amaranth.sim import Simulator

Job = Callable[[Any], Any]
"""A function of a testbench's context. It may get and set signals, but not wait."""

Driver = Callable[[int], None]
"""Sets one signal, and returns when the design has settled."""

Monitor = Callable[[], Iterable[tuple[int, int]]]
"""Gives the index and the value of each signal that may have changed since the last call, in order."""


class Kernel(Protocol):
    """Evaluates a design. It has no clock and no time: the caller drives every clock as a signal.

    A driver or a monitor may be made at any time, but called only from a job.
    """

    def call(self, job: Job) -> Any:
        """Run `job`, and return its result."""
        ...

    def driver(self, signal: Signal) -> Driver: ...

    def monitor(self, signals: Sequence[Signal]) -> Monitor: ...


class PlainKernel:
    """The plain path: Amaranth's public simulator, with one testbench that runs the jobs."""

    def __init__(self, top: Any) -> None:
        self._context: Any = None
        self._jobs: list[tuple[Job, Future[Any]]] = []
        self._simulator: Any = Simulator(top)
        self._simulator.add_testbench(self._testbench)

    async def _testbench(self, context: Any) -> None:
        self._context = context
        while True:
            while self._jobs:
                job, result = self._jobs.pop()
                try:
                    result.set_result(job(context))
                except BaseException as error:  # raised in here, it would end the testbench for good
                    result.set_exception(error)
            await context.delay(1e-9)

    def call(self, job: Job) -> Any:
        self._jobs.append((job, result := Future()))
        while self._jobs:
            self._simulator.advance()
        return result.result()

    def driver(self, signal: Signal) -> Driver:
        return lambda value: self._context.set(signal, value)

    def monitor(self, signals: Sequence[Signal]) -> Monitor:
        return lambda: enumerate(map(self._context.get, signals))
