"""The stored show: the files of [show] as frames, and as an image of the board's flash."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..display import Display
from ..errors import InputError
from ..protocol.show import ADDRESS, ERASED, show_packets
from .content.levels import LevelMaker, Levels
from .content.pictures import load_frames


class ShowFrame(NamedTuple):
    levels: Levels
    seconds: float


def show_frames(display: Display, warn: Callable[[str], None] | None = None) -> list[ShowFrame]:
    """The frames of one pass through the show. Consecutive equal frames are merged."""
    if display.show is None:
        raise InputError("there is no show; add [show] with files = [...]")
    maker = LevelMaker(display, warn)
    frames: list[ShowFrame] = []
    for path in display.show.files:
        pictures = load_frames(path, display)
        for picture, own_s in pictures:
            levels, seconds = maker(picture), own_s if len(pictures) > 1 else display.show.seconds
            if frames and np.array_equal(frames[-1].levels, levels):
                seconds += frames.pop().seconds
            frames.append(ShowFrame(levels, seconds))
    return frames


def flash_image(display: Display, frames: Iterable[ShowFrame]) -> bytes:
    """The contents of the flash from address 0, with the bitstream's area left erased."""
    return ERASED * ADDRESS + b"".join(show_packets(display, frames))
