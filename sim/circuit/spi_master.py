"""The host's end of an SPI link, in simulated time. It shares no code with the controller's end."""

from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from .batch import Batch, level_at
from .running import RunningCircuit
from .spi import COPI, CS_N, DRIVEN, LATENCY, SCK

_SELECTED = CS_N  # the stimulus has it inverted


class SimulatedSpi:
    """An SPI master in mode 0, highest bit first. Each call is one select, and advances the simulation.

    SCK comes from a free-running oscillator at `hz`, which is `phase` of a period late. Both can be changed
    between two selects. Times are kept in halves of the design's cycles.
    """

    def __init__(self, clock: RunningCircuit, clock_hz: float, hz: float) -> None:
        self._clock, self._clock_hz = clock, clock_hz
        self.hz, self.phase = hz, 0.0
        self._times, self._levels = np.zeros(1, np.int64), np.zeros(1, np.uint64)
        self._free_at = self._spoke_at = 0
        self._samples = np.zeros(0, np.int64)  # when CIPO is still to be sampled
        self._sampled: list[int] = []
        self._cipo = clock.levels["design.cipo"]

    def monotonic(self) -> float:
        """Simulated seconds."""
        return self._clock.cycles / self._clock_hz

    def sleep(self, seconds: float) -> None:
        self._clock.run_cycles(ceil(seconds * self._clock_hz))

    @property
    def is_busy(self) -> bool:
        return self._clock.cycles < self._free_at

    @property
    def silent_s(self) -> float:
        """The time since the last select that was more than a poll. It is negative until that has ended."""
        return (self._clock.cycles - self._spoke_at) / self._clock_hz

    def write(self, data: bytes) -> None:
        self.write_bits(_bits(data))

    def write_bits(self, bits: ArrayLike) -> None:
        """Give a clock for each of `bits`. They need not make whole bytes."""
        self._select(np.asarray(bits, np.uint64))
        self._finish()

    def exchange(self, data: bytes) -> bytes:
        """Send `data`, and return what came back meanwhile."""
        self.queue(data, listen=True)
        self._finish()
        return self.take()

    def queue(self, data: bytes, *, listen: bool = False) -> None:
        """Have `data` sent as time passes. With `listen`, what comes back is kept for `take`."""
        rises = self._select(_bits(data))
        if listen:
            self._samples = np.append(self._samples, rises - 1 + 2 * LATENCY)

    def take(self) -> bytes:
        """The whole bytes that have come back since the last call."""
        whole = len(self._sampled) // 8 * 8
        bits, self._sampled = self._sampled[:whole], self._sampled[whole:]
        return np.packbits(np.array(bits, np.uint8)).tobytes()

    def close(self) -> None:
        """The simulation outlives its port."""

    def _select(self, bits: np.ndarray) -> np.ndarray:
        """Queue one select. Returns the times at which SCK rises."""
        if not 0 < self.hz <= self._clock_hz:
            raise InputError(
                f"the bench's SCK is at most its system clock; use {self._clock_hz:.0f} Hz or less"
            )
        steps = np.repeat(_SELECTED | COPI * bits, 2)
        steps[1::2] |= SCK
        steps = np.append(steps, np.array([_SELECTED, 0], np.uint64))
        period = 2 * self._clock_hz / self.hz
        start = ceil(2 * max(self._free_at, self._clock.cycles) / period) + self.phase % 1
        times = np.ceil((start + np.arange(len(steps)) / 2) * period).astype(np.int64)
        self._times, self._levels = np.append(self._times, times), np.append(self._levels, steps)
        self._free_at = int(times[-1]) // 2 + LATENCY + 1
        if bits.any():
            self._spoke_at = self._free_at
        return times[1:-2:2]

    def _finish(self) -> None:
        self._clock.run_cycles(self._free_at - self._clock.cycles)

    def transmit(self, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        """The stimulus of `SpiWires` through the next `cycles`, and for how long each value holds."""
        now = self._clock.cycles
        first = np.searchsorted(self._times, 2 * now, "right") - 1
        self._times, self._levels = self._times[first:], self._levels[first:]
        busy = min(cycles, max(1, self._free_at - now))
        halves = self._levels[np.searchsorted(self._times, np.arange(2 * now, 2 * (now + busy)), "right") - 1]
        durations = np.ones(busy, np.int64)
        durations[-1] += cycles - busy
        return halves[::2] | halves[1::2] << DRIVEN, durations

    def receive(self, chunk: Batch) -> None:
        """Sample CIPO as it was just before each rise of SCK."""
        due, self._samples = np.split(self._samples, [np.searchsorted(self._samples, 2 * self._clock.cycles)])
        times = np.append(due * (self._clock.cycle // 2), chunk.end)
        *sampled, self._cipo = level_at(chunk.wire("design.cipo"), self._cipo, times).tolist()
        self._sampled += sampled


def _bits(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(bytes(data), np.uint8)).astype(np.uint64)
