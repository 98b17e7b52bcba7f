"""The host's end of the UART, in simulated time. It shares no code with the controller's end."""

from math import ceil
from typing import Protocol

import numpy as np

from .batch import Batch

_LONGEST_STEP = 1 << 15  # cycles


class Clock(Protocol):
    """The simulated time that a port advances."""

    cycle: int
    """The time of a cycle, in the batches' unit."""

    @property
    def cycles(self) -> int: ...

    def run_cycles(self, cycles: int) -> None: ...


class SimulatedPort:
    """A serial port with pyserial's methods. Reading and writing advance the simulation."""

    def __init__(self, clock: Clock, clock_hz: float, baud: float) -> None:
        self._clock, self._clock_hz = clock, clock_hz
        self.baudrate = baud
        self._bit_starts, self._bits = np.zeros(1, np.int64), np.ones(1, np.uint64)
        self._free_at = 0.0
        self._edges: list[int] = []  # of the controller's TX since it was last idle: a fall, a rise, ...
        self._received = bytearray()

    @property
    def _bit(self) -> float:
        return self._clock_hz / self.baudrate

    def monotonic(self) -> float:
        """Simulated seconds."""
        return self._clock.cycles / self._clock_hz

    @property
    def in_waiting(self) -> int:
        return len(self._received)

    @property
    def out_waiting(self) -> int:
        return max(0, ceil((self._free_at - self._clock.cycles) / (10 * self._bit)))

    @property
    def silent_s(self) -> float:
        """The time since the last byte was sent. It is negative while one is still to go."""
        return (self._clock.cycles - self._free_at) / self._clock_hz

    def queue(self, data: bytes) -> None:
        """Have `data` sent as time passes."""
        frames = np.frombuffer(bytes(data), np.uint8).astype(np.uint64) << 1 | 1 << 9
        bits = (frames[:, None] >> np.arange(10, dtype=np.uint64) & 1).ravel()
        start = max(self._free_at, self._clock.cycles)
        starts = np.ceil(start + self._bit * np.arange(len(bits))).astype(np.int64)
        self._bit_starts, self._bits = np.append(self._bit_starts, starts), np.append(self._bits, bits)
        self._free_at = start + self._bit * len(bits)

    def write(self, data: bytes) -> int:
        """Send `data`, and return when its last stop bit has passed."""
        self.queue(data)
        self._clock.run_cycles(ceil(self._free_at) - self._clock.cycles)
        return len(data)

    def read(self, size: int = 1) -> bytes:
        """Return `size` bytes, or fewer once the line has been quiet for a moment."""
        # Each look at the line costs as much as a thousand cycles, so a long wait is given ever fewer.
        waited = self._clock.cycles - self._free_at
        step, quiet = ceil(max(10 * self._bit, 200, min(waited / 8, _LONGEST_STEP))), 0
        while len(self._received) < size and quiet < 4:
            before = len(self._received)
            self._clock.run_cycles(step)
            quiet = quiet + 1 if len(self._received) == before else 0
        data, self._received = bytes(self._received[:size]), self._received[size:]
        return data

    def reset_input_buffer(self) -> None:
        self._received.clear()

    def flush(self) -> None:
        """Writes are whole when they return."""

    def close(self) -> None:
        """The simulation outlives its port."""

    def transmit(self, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        """Whether the controller's RX is low through the next `cycles`, and for how long each value holds."""
        now = self._clock.cycles
        if now >= self._bit_starts[-1]:
            return self._bits[-1:] ^ 1, np.array([cycles])
        first = np.searchsorted(self._bit_starts, now, "right") - 1
        self._bit_starts, self._bits = self._bit_starts[first:], self._bits[first:]
        last = np.searchsorted(self._bit_starts, now + cycles)
        changes = np.concatenate([[now], self._bit_starts[1:last], [now + cycles]])
        return self._bits[:last] ^ 1, np.diff(changes)

    def receive(self, chunk: Batch) -> None:
        """Take the cycles at which the controller's TX changed, and sample each bit in its middle."""
        self._edges += (chunk.wire("tx").times // self._clock.cycle).tolist()
        if not self._edges:
            return
        # Sample a byte from every fall. Only the loop can tell which of them are start bits.
        edges = np.array(self._edges)
        middles = edges[::2, None] + (np.arange(10) + 0.5) * self._bit
        passed = np.searchsorted(edges, middles, "right")
        bits = 1 - passed % 2
        start, data, stop = bits[:, 0], bits[:, 1:-1], bits[:, -1]
        values = np.packbits(data, axis=1, bitorder="little").ravel().tolist()
        framed = ((start == 0) & (stop == 1)).tolist()
        stop_time, edges_before_stop = middles[:, -1], passed[:, -1]
        next_fall = ((edges_before_stop + 1) // 2).tolist()
        # A byte is whole when its stop bit has been sampled. A line that is held low must also rise.
        has_risen = (stop == 1) | (edges_before_stop < len(edges))
        whole = ((stop_time < self._clock.cycles) & has_risen).tolist()
        fall = 0
        while fall < len(whole) and whole[fall]:
            if framed[fall]:
                self._received.append(values[fall])
            fall = next_fall[fall]
        del self._edges[: 2 * fall]
