"""The format of a show in the board's flash: the link's own packets, and two more kinds."""

import zlib
from collections.abc import Iterable, Iterator
from enum import IntEnum
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from ..display import Display, Timing
from ..display.light import chain_tables
from .messages import VALUE_BITS, Request
from .packets import frame_bytes, frame_packet, pack_words, packet

FORMAT = 1

ADDRESS = 0x22000
"""Where the show begins: behind the largest iCE40 bitstream, of 135,100 bytes."""

ADDRESS_BITS = 24
ERASED = b"\xff"
CUE_BITS = 16
TIMEBASE_S = 250e-6

WAKE_S = 50e-6
"""The least time that the flash is given to leave deep power-down. Winbond's parts need 3 us."""

END = ERASED * 32
"""The end marker. Like erased flash it reads as an overlong packet, even with some bytes damaged."""

_WAKE_COMMAND_CYCLES = 80  # with the deselect before it
_CYCLES_TO_DIM = 12  # a level
_CYCLES_PER_BYTE = 39  # at most: one-bit levels are the slowest to store


class Cue(IntEnum):
    """The codes that only a stored packet may have. Each carries one word of CUE_BITS."""

    HOLD = 6  # the next FRAME or HOLD takes effect this many periods of TIMEBASE_S later, plus one
    LABEL = 7  # frames are taken only after the display's own label


def label(display: Display) -> int:
    """The display's label: the format's version in the top four bits, and a hash of the frame's shape."""
    shape = display.chip.code, display.length, display.count, display.scan_rows, display.depth
    shape += (display.frame_bits,) if display.frame_bits else ()
    return FORMAT << 12 | zlib.crc32(pack_words(shape, 16)) & 0xFFF


def show_packets(display: Display, frames: Iterable[tuple[ArrayLike, float]]) -> Iterator[bytes]:
    """The pieces of a stored show, from each frame's levels and seconds."""
    yield _cue(Cue.LABEL, label(display)) * 2  # since nothing would play after losing the only one
    if display.frame_bits:  # the frames are values, and a host may have left other tables
        yield packet(Request.CURVE, pack_words(np.rint(chain_tables(display)), display.depth))
    end_s, elapsed = 0.0, 0
    for levels, seconds in frames:
        yield frame_packet(display, levels)
        end_s += seconds
        periods = max(1, round(end_s / TIMEBASE_S) - elapsed)  # rounding the sum keeps errors from adding up
        elapsed += periods
        # The next frame is loaded during the last hold, so the short one goes first.
        longest, rest = divmod(periods - 1, 1 << CUE_BITS)
        yield _cue(Cue.HOLD, rest) + _cue(Cue.HOLD, (1 << CUE_BITS) - 1) * longest
    yield END


def wake_cycles(system_hz: float) -> int:
    """The time from a round's start to its read command: a power of two that holds WAKE_S and the wake-up."""
    return 1 << (ceil(WAKE_S * system_hz) + _WAKE_COMMAND_CYCLES).bit_length()


def shortest_frame_s(display: Display, timing: Timing) -> float:
    """The shortest hold that is always on time: the frame is swapped in, and the next one is loaded."""
    others = len(END) + 5 * len(_cue(Cue.HOLD, 0))  # read between the last frame and the first
    cycles = wake_cycles(timing.system_hz) + (frame_bytes(display) + others) * _CYCLES_PER_BYTE
    if display.frame_bits:
        cycles += (display.count << VALUE_BITS) * (2 * _CYCLES_PER_BYTE + _CYCLES_TO_DIM)
    elif not timing.program.dims:
        cycles += display.outputs * _CYCLES_TO_DIM
    return timing.swap_s + cycles / timing.system_hz


def _cue(cue: Cue, word: int) -> bytes:
    return packet(cue, pack_words([word], CUE_BITS))
