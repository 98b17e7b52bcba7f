"""The stored show: the files of [show] as frames, and as an image of the board's flash."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...display import Display
from ...display.light import chain_tables, look_up_values
from ...errors import InputError
from ...protocol.packets import frame_packet, packet
from ...protocol.show import ADDRESS, ADDRESS_BITS, CUE_BITS, ERASED, TIMEBASE_S, Cue, show_packets
from .levels import LevelMaker
from .pictures import read_frames
from .quantizer import Levels

_MAX_FLASH_BYTES = 1 << ADDRESS_BITS
_HOLD_BYTES = len(packet(Cue.HOLD, bytes(CUE_BITS // 8)))
_LONGEST_HOLD_S = TIMEBASE_S * (1 << CUE_BITS)


class ShowFrame(NamedTuple):
    levels: Levels
    seconds: float


def show_frames(
    display: Display, warn: Callable[[str], None] | None = None, flash_bytes: int | None = None
) -> list[ShowFrame]:
    """The frames of one pass through the show. Consecutive equal frames are merged.

    Decoding stops with an InputError at the first frame that overfills a flash of `flash_bytes`. The default
    is the largest that the player can address.
    """
    room = min(flash_bytes or _MAX_FLASH_BYTES, _MAX_FLASH_BYTES) - ADDRESS
    used = sum(map(len, show_packets(display, [])))
    frames: list[ShowFrame] = []
    distinct: dict[bytes, Levels] = {}  # by their packet, so that equal frames share their levels
    fitting_s, to_stored = 0.0, _storing(display)
    with closing(_decoded(display, warn)) as decoded:
        for path, (levels, seconds) in decoded:
            if frames and np.array_equal(frames[-1].levels, levels):
                levels, before_s = frames.pop()
                used -= _hold_bytes(before_s)
            else:
                stored = frame_packet(display, to_stored(levels))
                levels, before_s = distinct.setdefault(stored, levels), 0
                used += len(stored)
            frames.append(ShowFrame(levels, before_s + seconds))
            used += _hold_bytes(before_s + seconds)
            if used > room:
                flash = "the flash" if flash_bytes else "even the largest flash"
                raise InputError(
                    f"the show does not fit: {flash} has {room:,} bytes for it, enough for"
                    f" {math.floor(fitting_s * 10) / 10:,.1f} s, and is full in {path};"
                    " shorten it, or use fewer frames a second"
                )
            fitting_s += seconds
    return frames


def flash_image(display: Display, frames: Iterable[ShowFrame]) -> bytes:
    """The contents of the flash from address 0, with the bitstream's area left erased."""
    to_stored = _storing(display)
    stored = ((to_stored(levels), seconds) for levels, seconds in frames)
    return ERASED * ADDRESS + b"".join(show_packets(display, stored))


def _storing(display: Display) -> Callable[[Levels], NDArray]:
    """A function from a frame's levels to what the display stores: the same, or values."""
    if not display.frame_bits:
        return lambda levels: levels
    return partial(look_up_values, display, np.rint(chain_tables(display)))


def _decoded(display: Display, warn: Callable[[str], None] | None) -> Generator[tuple[Path, ShowFrame]]:
    """Each frame of each of the show's files, with the file's path."""
    if display.show is None:
        raise InputError("there is no show; add [show] with files = [...]")
    maker = LevelMaker(display, warn)
    for path in display.show.files:
        with closing(read_frames(path, display)) as pictures:
            first = list(itertools.islice(pictures, 2))
            for picture, own_s in itertools.chain(first, pictures):
                yield path, ShowFrame(maker(picture), own_s if len(first) > 1 else display.show.seconds)


def _hold_bytes(seconds: float) -> int:
    """The least that a frame's HOLD packets take. Rounding to TIMEBASE_S can add one more."""
    return _HOLD_BYTES * max(1, math.ceil((seconds - TIMEBASE_S) / _LONGEST_HOLD_S))
