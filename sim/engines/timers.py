"""The parts of a circuit that need real time, which Amaranth lacks. harness.cpp has the same in C++."""

from collections import deque

from ..circuit.wires import MOVING
from .base import NEVER, Delay
from .kernel import Driver


class DelayLine:
    """A line with one or more `delays`. `due` is when an inertial one needs an instant of its own."""

    def __init__(self, delays: list[Delay], drive: Driver) -> None:
        self._queues = [(delay, deque[tuple[int, int]]()) for delay in delays]
        self._drive, self._sink = drive, 0
        self.due = self.next_arrival = NEVER

    def notice(self, now: int, source: int) -> None:
        """The source has changed."""
        for delay, queue in self._queues:
            if delay.inertial:
                queue.clear()
                queue.append((now, self._sink | MOVING))
                self.due = now + delay.time
            queue.append((now + delay.time, source))
            self.next_arrival = min(self.next_arrival, queue[0][0])

    def deliver(self, now: int) -> None:
        """Give the sink all that has arrived."""
        sink, self.next_arrival = self._sink, NEVER
        for delay, queue in self._queues:
            while queue and queue[0][0] <= now:
                sink = sink & ~delay.mask | queue.popleft()[1] & delay.mask
            if queue:
                self.next_arrival = min(self.next_arrival, queue[0][0])
        if self.due <= now:
            self.due = NEVER
        if sink != self._sink:
            self._drive(sink)
            self._sink = sink


class Oscillator:
    """A chip's oscillator, whose count n is at n times `period`. It leaves out those that are `steady`."""

    def __init__(self, period: int, osc: Driver, skipped: Driver) -> None:
        self._period, self._osc, self._skipped = period, osc, skipped
        self._level = self._steady = 0
        self.due = self.next_arrival = period

    def notice(self, now: int, steady: int) -> None:
        """The chip's `steady` has changed."""
        self._steady = steady
        self.due = self.next_arrival = (now // self._period + steady + 1) * self._period

    def deliver(self, now: int) -> None:
        """Make the count that is due."""
        self._level ^= 1
        self._skipped(self._steady)
        self._osc(self._level)
        self.notice(now, self._steady)
