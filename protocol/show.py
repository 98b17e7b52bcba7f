"""A show as it lies in the board's flash: the link's own packets, with two more kinds. See docs/guides/show.md."""

import zlib
from collections.abc import Iterable, Iterator
from enum import IntEnum

from numpy.typing import ArrayLike

from ..display import Display, Timing
from .packets import frame_bytes, frame_packet, pack_words, packet

FORMAT = 1

ADDRESS = 0x22000
"""Where the show begins: behind the largest iCE40 bitstream, of 135,100 bytes."""

ADDRESS_BITS = 24
ERASED = b"\xff"
CUE_BITS = 16
TICK_S = 250e-6

END = ERASED * 32
"""Reads as a packet that is too long, even with some bytes damaged. So does erased flash."""

_CYCLES_A_BYTE = 39  # at most: one-bit levels are the slowest to store


class Cue(IntEnum):
    """The codes that only a stored packet may have. Each carries one word of CUE_BITS."""

    HOLD = 6  # the next FRAME or HOLD takes effect this many ticks later, and one more
    LABEL = 7  # frames are taken only after the display's own label


def label(display: Display) -> int:
    """The format's version in the top four bits, over a hash of what gives a frame's bits their places."""
    shape = display.chip.code, display.length, display.count, display.scan_rows, display.depth
    return FORMAT << 12 | zlib.crc32(pack_words(shape, 16)) & 0xFFF


def show_packets(display: Display, frames: Iterable[tuple[ArrayLike, float]]) -> Iterator[bytes]:
    """The pieces of a stored show, from each frame's levels and seconds."""
    yield _cue(Cue.LABEL, label(display)) * 2  # since nothing would play after losing the only one
    end_s, elapsed = 0.0, 0
    for levels, seconds in frames:
        yield frame_packet(display, levels)
        end_s += seconds
        ticks = max(1, round(end_s / TICK_S) - elapsed)  # rounding the sum keeps errors from adding up
        elapsed += ticks
        # The next frame is loaded during the last hold, so the short one goes first.
        longest, rest = divmod(ticks - 1, 1 << CUE_BITS)
        yield _cue(Cue.HOLD, rest) + _cue(Cue.HOLD, (1 << CUE_BITS) - 1) * longest
    yield END


def shortest_frame_s(display: Display, timing: Timing) -> float:
    """A frame of this length is sure to be on time: it has had its turn, and the next has been loaded."""
    others = len(END) + 5 * len(_cue(Cue.HOLD, 0))  # read between the last frame and the first
    return timing.swap_s + (frame_bytes(display) + others) * _CYCLES_A_BYTE / timing.system_hz


def _cue(cue: Cue, word: int) -> bytes:
    return packet(cue, pack_words([word], CUE_BITS))
