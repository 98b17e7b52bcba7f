"""A circuit on an engine: it keeps the time, and hands what changes to the instruments."""

from collections.abc import Callable, Hashable, Sequence
from math import ceil
from random import Random

import numpy as np

from ..circuit import registers
from ..circuit.design import MakeDesign
from ..engines import start_engine
from ..engines.base import LOG, write_register
from ..models import Readings
from ..panel import Panel
from .batch import Batch, Instrument
from .chips import ChipStates
from .injector import Injector, return_taps
from .oscillator import Datasheet, Frequencies, Oscillators

Stimulus = tuple[np.ndarray, np.ndarray]
"""Values for the design's inputs, and for how many cycles each holds."""

_BATCH = 200_000  # changes that are gathered before the instruments work through them
_CHANGES_A_CHUNK = 10  # what keeping a chunk costs, even if nothing changed in it


def steady(value: int, cycles: int) -> Stimulus:
    return np.array([value], np.uint64), np.array([cycles])


class RunningCircuit:
    """A design that drives `panel`, running on the engine with this name. It has run its first cycle.

    `key` identifies the design and the panel, so that a second run need not elaborate them again. A design
    that `drives_gck` may be too slow for the chips' oscillators. The other options are `Simulation`'s.
    """

    def __init__(
        self,
        panel: Panel,
        clock_hz: float,
        make_design: MakeDesign,
        *,
        engine: str,
        key: Hashable = None,
        seed: int | None = None,
        readings: Readings | None = None,
        oscillator_hz: Frequencies = Datasheet.TYPICAL,
        drives_gck: bool = False,
        return_delay_ns: float | Sequence[float] = 0,
    ) -> None:
        self.panel, self.clock_hz, self.engine_name = panel, clock_hz, engine
        self.oscillators = Oscillators(panel, clock_hz, oscillator_hz, seed)
        if not drives_gck:
            self.oscillators.require()
        taps = return_taps(panel, clock_hz, return_delay_ns)
        self.engine, self.widths = start_engine(engine, panel, clock_hz, make_design, key)
        self.words = np.zeros(len(self.widths) + panel.chips, np.uint64)
        """The present value of each wire in `widths`, and then of each chip's state."""

        readings, random = readings or Readings(), None if seed is None else Random(seed)
        clocks = {
            "dao_on_fall": panel.dao_edge == "falling",
            "seed": random.getrandbits(32) if random else 0,
        }
        self.engine.write(registers.READING, readings.pack())
        write_register(self.engine, 0, registers.CLOCKS, registers.CLOCKS_LAYOUT, clocks)
        for unit, step in enumerate(self.oscillators.steps.tolist() if panel.pwm else (), 1):
            self.engine.write(unit << registers.REGISTER_BITS | registers.OSCILLATOR, step)
        self.injector = Injector(panel, self.engine, taps, random)
        self.chips = ChipStates(panel, self.engine, self.words[len(self.widths) :], readings)

        self.cycles = 0
        self.stride = min(1 << 17, (1 << 24) // panel.chips)
        """The most cycles that the engine runs in one call, which is one chunk."""
        self.stimulus: Callable[[int], Stimulus] = lambda cycles: steady(0, cycles)
        """A callback that gives the stimulus for each chunk."""
        self.after_chunk: Callable[[Batch], None] | None = None
        """A callback that is given each chunk at once, for what must answer the design without delay."""
        self._instruments: list[Instrument] = []
        self._logs: list[np.ndarray] = []
        self._waiting = 0
        self.run_cycles(1)

    @property
    def seconds(self) -> float:
        return self.cycles / self.clock_hz

    @property
    def levels(self) -> dict[str, int]:
        """The present value of each wire."""
        return dict(zip(self.widths, self.words.tolist(), strict=False))

    def run(self, seconds: float) -> None:
        self.run_cycles(ceil(round(seconds * self.clock_hz, 6)))

    def run_cycles(self, cycles: int) -> None:
        end = self.cycles + cycles
        while self.cycles < end:
            self.play(*self.stimulus(min(end - self.cycles, self.stride)))

    def play(self, values: np.ndarray, cycles: np.ndarray) -> None:
        """Run one chunk, with the stimulus held at each of `values` for its number of `cycles`."""
        log = self.engine.run(values, cycles)
        self.words[log["word"]] = log["value"]  # of repeated indices, the last is taken
        self.cycles += int(cycles.sum())
        self._logs.append(log)
        self._waiting += len(log) + _CHANGES_A_CHUNK
        if self.after_chunk:
            self.after_chunk(self._batch(log))
        if self._waiting > _BATCH:
            self.flush()

    def attach(self, instrument: Instrument) -> None:
        """Have an instrument watch every change from now on."""
        self.flush()
        self._instruments.append(instrument)

    def detach(self, instrument: Instrument) -> None:
        """Bring an instrument up to now, and give it no more."""
        self.flush()
        self._instruments.remove(instrument)

    def flush(self) -> None:
        """Bring the instruments up to now. Do this before reading one."""
        logs, self._logs, self._waiting = self._logs, [], 0
        if logs and self._instruments:
            batch = self._batch(np.concatenate(logs, dtype=LOG))
            for instrument in self._instruments:
                instrument.watch(batch)

    def _batch(self, log: np.ndarray) -> Batch:
        times, words, values = (np.ascontiguousarray(log[name]) for name in ("cycle", "word", "value"))
        return Batch(list(self.widths), times, words, values, self.cycles, 1e9 / self.clock_hz)

    def close(self) -> None:
        self.engine.close()
