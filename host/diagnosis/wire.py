"""The measurements that a diagnosis makes of each chain: its length, its return delay and its bit errors."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from ...chips.assembler.program import LISTEN_TICKS, MISMATCH_BITS, MISTIMED_BIT, OUTPUTS
from ...display import Timing

_MISMATCHES_A_BIT = 3  # the pattern's check uses each bit three times


@dataclass(frozen=True)
class WireFigures:
    """The bit errors and the return delay of one chain."""

    wrong_bits: int
    delay_ns: float
    """The time from the clock's rise at the FPGA's pin until the bit returns, to an eighth of a beat."""
    is_mistimed: bool
    """Bits come back, but an edge did not come when it was due."""


def read_figures(bits: NDArray[np.bool_], timing: Timing) -> WireFigures:
    """Decode a chain's report of Test.NOISE."""
    half_ticks, mismatches = divmod(
        sum(int(bit) << n for n, bit in enumerate(bits[:MISTIMED_BIT])), 1 << MISMATCH_BITS
    )
    return WireFigures(
        ceil(mismatches / _MISMATCHES_A_BIT),
        round(max(0, _delay_ns(half_ticks, timing)), 1),
        bool(bits[MISTIMED_BIT]),
    )


def longest_delay_ns(timing: Timing) -> int:
    """The longest `delay_ns` that the readback tolerates. Its last sample is kept spare, for jitter."""
    return floor(_delay_ns(2 * LISTEN_TICKS - 2, timing))


def _delay_ns(half_ticks: int, timing: Timing) -> float:
    # The edge arrived within the half tick before the sample that saw it. The registers add their latency.
    registers = (2 if timing.divider == 1 else 3) + timing.pin_latency
    return 1e9 * ((half_ticks - 1.5) / (4 * timing.clock_hz) - registers / timing.system_hz)


def count_chips(samples: NDArray[np.bool_], timing: Timing) -> int | None:
    """The number of chips, from a chain's report of Test.PROBE. None unless one clean step came back."""
    low = int(np.argmax(samples))
    if low == 0 or not samples[low:].all():
        return None
    return low * timing.program.probe_stride // (OUTPUTS * timing.display.chip.bits)


def is_other_length(samples: NDArray[np.bool_], timing: Timing, length: int) -> bool:
    """Whether the probe's step is exactly where another number of chips would put it.

    A bit error cannot have that effect.
    """
    counted, display = count_chips(samples, timing), timing.display
    if counted is None or counted == length:
        return False
    return int(np.argmax(samples)) == ceil(
        counted * OUTPUTS * display.chip.bits / timing.program.probe_stride
    )
