"""The engine that runs in Python. It is slow, but needs no compiler and can reach every signal."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from amaranth import Signal

from ..circuit.circuit import Circuit
from ..circuit.wires import Line
from .base import LATCH_WORDS, LOG, Clock, Delay
from .kernel import Kernel
from .timers import DelayLine, Oscillator


class AmaranthEngine:
    """An `Engine` that runs a `Circuit` on a `Kernel`. On its `plain` path it leaves out no PWM count."""

    name = "amaranth"

    def __init__(self, circuit: Circuit, kernel: Kernel, *, plain: bool) -> None:
        self._circuit, self._kernel, self.plain = circuit, kernel, plain
        self.widths, self.counted, self.now = circuit.board.widths, circuit.board.counted, 0
        self._log: list[tuple[int, int, int]] = []
        self._probed: dict[int, int] = {}

    def start(self, clocks: Sequence[Clock], delays: Sequence[Delay], oscillators: Sequence[int]) -> None:
        board, sockets, driver = self._circuit.board, self._circuit.sockets, self._kernel.driver
        self._halves, self._edges = [c.half_period for c in clocks], [c.first_rise for c in clocks]
        self._levels = 0
        self._drive_clocks = driver(*board.design.ports[: len(clocks)])
        self._drive_stimulus = driver(board.stimulus)

        # Each signal that is monitored, with what to call when it changes.
        words = [*board.wires.values(), *(socket.state for socket in sockets)]
        watched: list[tuple[Any, Any]] = [(word, partial(self._note, n)) for n, word in enumerate(words)]
        watched += [(each.chip.latched, partial(self._note_latch, n)) for n, each in enumerate(sockets)]
        self.timers: dict[DelayLine | Oscillator, Any] = {
            DelayLine([delay for delay in delays if delay.line == line], driver(sink)): source
            for line, (source, sink) in zip(Line, board.lines, strict=True)
        }
        """Each timer, and the signal whose changes it must notice."""
        self._lines = list(self.timers)
        for period, socket in zip(oscillators, sockets, strict=False):
            steady = Signal() if self.plain else socket.steady
            self.timers[Oscillator(period, driver(socket.osc), driver(socket.skipped))] = steady
        watched += [(signal, partial(self._notice, timer)) for timer, signal in self.timers.items()]
        self.signals, self._handlers = zip(*watched, strict=True)
        self._monitor, self._seen = self._kernel.monitor(self.signals), [0] * len(watched)
        self._schedule()

    def probe(self, chip: int) -> None:
        self._probed.setdefault(chip, 0)
        self._note_latch(chip, self._seen[len(self.widths) + len(self._circuit.sockets) + chip])

    def _note(self, word: int, value: int) -> None:
        self._log.append((self.now, word, value))

    def _note_latch(self, chip: int, latched: int) -> None:
        if chip in self._probed:
            first = len(self.widths) + len(self._circuit.sockets) + LATCH_WORDS * chip
            changed, self._probed[chip] = latched ^ self._probed[chip], latched
            for n in range(LATCH_WORDS):
                if (changed >> 64 * n) % 2**64:
                    self._note(first + n, (latched >> 64 * n) % 2**64)

    def _notice(self, timer: DelayLine | Oscillator, value: int) -> None:
        timer.notice(self.now, value)
        self._schedule()

    def _schedule(self) -> None:
        self._due = min([timer.due for timer in self.timers])
        self._next_arrival = min([line.next_arrival for line in self._lines])

    def _record(self) -> None:
        """Handle all that has changed, now that the circuit has settled."""
        seen = self._seen
        for index, value in self._monitor():
            if value != seen[index]:
                seen[index] = value
                self._handlers[index](value)

    def _advance(self, time: int) -> None:
        """Move on to `time`. What arrives by then on a return wire is there for a clock's edge to sample."""
        while self._due <= time:
            self.now = now = self._due
            for timer in self.timers:
                if timer.due == now:
                    timer.deliver(now)
            self._schedule()
            self._record()
        self.now = time
        if self._next_arrival <= time:
            for line in self._lines:
                if line.next_arrival <= time:
                    line.deliver(time)
            self._schedule()

    def run(self, stimulus: np.ndarray, durations: np.ndarray) -> np.ndarray:
        def job(context: Any) -> None:
            self._record()
            for value, duration in zip(stimulus.tolist(), durations.tolist(), strict=True):
                self._drive_stimulus(value)
                self._run_until(self.now + duration)
            self._record()

        self._kernel.call(job)
        log, self._log = self._log, []
        return np.array(log, LOG)

    def _run_until(self, end: int) -> None:
        edges, halves = self._edges, self._halves
        while (now := self.now) < end:
            for clock, edge in enumerate(edges):
                if edge == now:
                    edges[clock] += halves[clock]
                    self._levels ^= 1 << clock
            self._drive_clocks(self._levels)  # in one step, so that edges which coincide do not race
            self._record()
            self._advance(min([end, *edges]))

    def follow(self, time: int) -> None:
        """Catch up with a simulator that keeps the time itself. Call this at each change of `signals`."""

        def job(context: Any) -> None:
            self.now = time
            self._record()
            self._advance(time)
            self._record()

        self._kernel.call(job)

    @property
    def next_event(self) -> int:
        """When to `follow` at the latest."""
        return min(self._due, self._next_arrival)

    @property
    def logged(self) -> int:
        """The changes that the next `run` will return."""
        return len(self._log)

    def write(self, address: int, value: int) -> None:
        def job(context: Any) -> None:
            strobe, *fields = self._circuit.board.write
            for step in *zip(fields, (address, value), strict=True), (strobe, 1), (strobe, 0):
                context.set(*step)
            self._record()

        self._kernel.call(job)

    def latch(self, chip: int) -> int:
        return self.get(self._circuit.sockets[chip].chip.latched) or 0

    def set(self, target: Any, value: Any) -> None:
        self._kernel.call(lambda context: context.set(target, value))

    def get(self, value: Any) -> Any:
        return self._kernel.call(lambda context: context.get(value))

    def close(self) -> None:
        """There is nothing to release."""
