"""A circuit on an engine: it keeps the time, and hands what changes to the instruments."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import ceil, lcm
from random import Random

import numpy as np

from ...errors import InputError
from ..engines.base import LOG, Clock, Delay, Engine, write_register
from ..models import Readings
from ..panel import Panel
from . import registers
from .batch import Batch, Instrument
from .chips import ChipStates
from .faults import Injector
from .oscillator import Datasheet, Frequencies, oscillator_ns
from .wires import EDGE_COUNT_BITS, MOVING, UNCERTAIN_NS, Line

Stimulus = tuple[np.ndarray, np.ndarray]
"""Values for the design's inputs, and for how many cycles each holds."""

_BATCH = 200_000  # changes that are gathered before the instruments work through them
_CHANGES_A_CHUNK = 10  # what keeping a chunk costs
_STOPPED = 2**45  # the period that stands for 0 Hz: the longest that the engines can count
_NO_STIMULUS = np.empty(0, np.uint64), np.empty(0, np.int64)


def steady(value: int, cycles: int) -> Stimulus:
    return np.array([value], np.uint64), np.array([cycles])


class RunningCircuit:
    """A design that drives `panel`, at time 0 on `engine`.

    `clock_hz` gives the length of a cycle. `clocks` has the frequency of each of the design's clocks, and the
    cycle in which it starts. Times are whole numbers of `unit_ns`, which is at most 1 ps. The other options
    are `Simulation`'s.
    """

    def __init__(
        self,
        panel: Panel,
        engine: Engine,
        clock_hz: float,
        clocks: Sequence[tuple[float, int]] = (),
        *,
        seed: int | None = None,
        readings: Readings | None = None,
        oscillator_hz: Frequencies = Datasheet.TYPICAL,
        return_delay_ns: float | Sequence[float] = 0,
    ) -> None:
        self.panel, self.engine, self.clock_hz, self.seed = panel, engine, clock_hz, seed
        # Clocks in a simple ratio get half periods that are whole, so they keep their phase for ever.
        whole = 2 * lcm(*(Fraction(clock_hz / hz).limit_denominator(100).denominator for hz, _ in clocks))
        self.cycle = whole * ceil(round(1e12 / clock_hz / whole, 6))
        """The time of a cycle."""
        self.unit_ns = 1e9 / clock_hz / self.cycle
        self.clocks = [Clock(round(self.cycle * clock_hz / hz / 2), n * self.cycle) for hz, n in clocks]
        self.count_ns = oscillator_ns(panel, oscillator_hz, seed)
        self.oscillators = np.rint(np.minimum(self.count_ns / self.unit_ns, _STOPPED)).astype(np.int64)
        """The period of each chip's oscillator, if they have them."""
        engine.start(self.clocks, self._delays(return_delay_ns), self.oscillators.tolist())

        self.widths = engine.widths
        self.words = np.zeros(len(self.widths) + panel.chips, np.uint64)
        """The present value of each wire in `widths`, and then of each chip's state."""
        self._edge_counts = {list(self.widths).index(name): 0 for name in engine.counted}
        self.stride = min(1 << 17, (1 << 24) // panel.chips)
        """The most cycles that the engine runs in one call, which is one chunk."""
        self.stimulus: Callable[[int], Stimulus] = lambda cycles: steady(0, cycles)
        """A callback that gives the stimulus for each chunk."""
        self.after_chunk: Callable[[Batch], None] | None = None
        """A callback that is given each chunk at once, for what must answer the design without delay."""
        self.instruments: list[Instrument] = []
        self._logs: list[np.ndarray] = []
        self._waiting = 0

        readings, random = readings or Readings(), None if seed is None else Random(seed)
        setup = {"dao_on_fall": panel.dao_edge == "falling", "seed": random.getrandbits(32) if random else 0}
        engine.write(registers.READING, readings.pack())
        write_register(engine, 0, registers.SETUP, registers.SETUP_LAYOUT, setup)
        self.injector = Injector(panel, engine, random)
        self.chips = ChipStates(panel, engine, self.words[len(self.widths) :], readings)
        self.settle()

    def _delays(self, return_delay_ns: float | Sequence[float]) -> list[Delay]:
        panel, given = self.panel, np.ravel(return_delay_ns)
        if len(given) not in (1, panel.count) or not ((given >= 0) & (given < 1e6)).all():
            raise InputError(
                f"return_delay_ns takes one delay or {panel.count}, each from 0 to a millisecond"
            )
        dao_ns = np.resize(given, panel.count) + panel.model.dao_ns[panel.dao_edge][panel.vcc < 4.5]
        # A design that waits for just the response time has waited for long enough.
        response = max(0, int(panel.model.response_ns / self.unit_ns) - 1)
        delays = [Delay(line, 2 * MOVING - 1, response, True) for line in Line if line <= Line.ALARM]
        for ns in np.unique(dao_ns):
            chains = sum(1 << chain for chain in np.flatnonzero(dao_ns == ns).tolist())
            for line, skew_ns in (Line.DAO_EARLIEST, -UNCERTAIN_NS), (Line.DAO_LATEST, UNCERTAIN_NS):
                delays.append(Delay(line, chains, max(1, round((ns + skew_ns) / self.unit_ns))))
        return delays

    @property
    def now(self) -> int:
        return self.engine.now

    @property
    def cycles(self) -> int:
        return self.engine.now // self.cycle

    @property
    def seconds(self) -> float:
        return self.now / self.cycle / self.clock_hz

    @property
    def levels(self) -> dict[str, int]:
        """The present value of each wire."""
        return dict(zip(self.widths, self.words.tolist(), strict=False))

    def run(self, seconds: float) -> None:
        self.run_cycles(ceil(round(seconds * self.clock_hz, 6)))

    def run_cycles(self, cycles: int) -> None:
        end = self.cycles + cycles
        while (left := end - self.cycles) > 0:
            self.play(*self.stimulus(min(left, self.stride)))

    def settle(self) -> None:
        """Take in what has changed in this instant, such as an input of the design."""
        self._take(self.engine.run(*_NO_STIMULUS))

    def play(self, values: np.ndarray, cycles: np.ndarray) -> None:
        """Run one chunk, with the stimulus held at each of `values` for its number of `cycles`."""
        log = self._take(self.engine.run(values, cycles * self.cycle))
        if self.after_chunk:
            self.after_chunk(self._batch(log))

    def _take(self, log: np.ndarray) -> np.ndarray:
        if not len(log):
            return log
        if self._edge_counts:
            log = self._unfold(log)
        is_wire = log["word"] < len(self.words)
        self.words[log["word"][is_wire]] = log["value"][is_wire]  # of repeated indices, the last is taken
        self._logs.append(log)
        self._waiting += len(log) + _CHANGES_A_CHUNK
        if self._waiting > _BATCH:
            self.flush()
        return log

    def _unfold(self, log: np.ndarray) -> np.ndarray:
        """Turn the counts of edges into levels. A count that has gone up by two or more was a glitch."""
        edges, values = np.ones(len(log), np.int64), log["value"]
        for word, before in self._edge_counts.items():
            if len(places := (log["word"] == word).nonzero()[0]):
                counts = values[places].astype(np.int64)
                edges[places] = (counts - np.concatenate([[before], counts[:-1]])) % 2**EDGE_COUNT_BITS
                values[places], self._edge_counts[word] = counts & 1, counts[-1]
        if edges.max() > 1:
            log, to_come = log.repeat(edges), edges.cumsum().repeat(edges) - np.arange(edges.sum()) - 1
            log["value"] ^= to_come.astype(np.uint64) & 1
        return log

    def attach(self, instrument: Instrument) -> None:
        """Have an instrument watch every change from now on."""
        self.flush()
        self.instruments.append(instrument)

    def detach(self, instrument: Instrument) -> None:
        """Bring an instrument up to now, and give it no more."""
        self.flush()
        self.instruments.remove(instrument)

    def flush(self) -> None:
        """Bring the instruments up to now. Do this before reading one."""
        logs, self._logs, self._waiting = self._logs, [], 0
        batch = self._batch(np.empty(0, LOG), *logs)
        for instrument in self.instruments:
            instrument.watch(batch)

    def _batch(self, *logs: np.ndarray) -> Batch:
        # Field by field, because NumPy is slow to copy records.
        times, words, values = (
            np.concatenate([log[name] for log in logs]) for name in ("time", "word", "value")
        )
        return Batch(list(self.widths), self.panel.chips, times, words, values, self.now, self.unit_ns)

    def close(self) -> None:
        self.engine.close()
