"""Simulation kernels, which evaluate an Amaranth design: their interface, and the plain one."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from amaranth import Cat, Signal
from amaranth.sim import Simulator

Job = Callable[[Any], Any]
"""A function of a testbench's context. It may get and set signals, but not wait."""

Driver = Callable[[int], None]
"""Sets one signal, or several of one bit each in one step. It returns when the design has settled."""

Monitor = Callable[[], Iterable[tuple[int, int]]]
"""Gives the index and the value of each signal that may have changed since the last call, in order."""


class Kernel(Protocol):
    """Evaluates a design. It has no clock and no time: the caller drives every clock as a signal.

    A driver or a monitor may be made at any time, but called only from a job.
    """

    def call(self, job: Job) -> Any:
        """Run `job`, and return its result."""
        ...

    def driver(self, *signals: Signal) -> Driver: ...

    def monitor(self, signals: Sequence[Signal]) -> Monitor: ...


class TestbenchKernel:
    """A `Kernel` on Amaranth's public simulator. A subclass has the testbench, and sets `_context`."""

    _context: Any = None

    def driver(self, *signals: Signal) -> Driver:
        target = signals[0] if len(signals) == 1 else Cat(*signals)
        return lambda value: self._context.set(target, value)

    def monitor(self, signals: Sequence[Signal]) -> Monitor:
        return lambda: enumerate(map(self._context.get, signals))


class PlainKernel(TestbenchKernel):
    """The plain path: a simulator of its own, with one testbench that runs the jobs."""

    def __init__(self, top: Any) -> None:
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
