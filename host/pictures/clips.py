"""Clips: a file, a test pattern or text, as frames with durations."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from PIL import Image

from ...display import Display
from ...display.segments import CELL_WIDTH
from ...errors import InputError
from ..text.banner import ALIGNMENTS, banner
from ..text.digits import Digits
from .colors import visible
from .levels import Picture
from .patterns import pattern_steps, test_pattern
from .pictures import load_frames
from .playback import on_time


@dataclass(frozen=True)
class Clip:
    """A sequence of frames, each with a duration. `frame` draws one by its number."""

    durations_s: Sequence[float]
    frame: Callable[[int], Picture]
    #: The frame to use where only one can be shown.
    poster: int = 0
    #: What is not drawn as it was asked for.
    warnings: Sequence[str] = ()

    def play(self, *, loop: bool = False, longest_s: float = math.inf) -> Iterator[Picture]:
        """Yield each frame when it is due. A frame that lasts longer than `longest_s` is repeated."""
        if len(self.durations_s) == 1 and not loop:
            return iter([self.frame(0)])
        return map(self.frame, on_time(self.durations_s, loop, longest_s))


def from_file(path: str | os.PathLike[str], display: Display) -> Clip:
    pictures, durations_s = zip(*load_frames(path, display), strict=True)
    return Clip(durations_s, pictures.__getitem__)


def from_pattern(name: str, display: Display) -> Clip:
    size = display.width, display.height
    count, rate_hz = pattern_steps(name, *size)

    def frame(step: int) -> Image.Image:
        picture = test_pattern(name, *size, step / rate_hz)
        if colors := picture.getcolors(1):  # one colour all over, which this display may lack
            picture.paste(visible(cast(tuple[int, ...], colors[0][1]), display), (0, 0, *size))
        return picture

    return Clip([1 / rate_hz] * count, frame)


def from_text(
    words: str,
    display: Display,
    color: tuple[int, ...] = (255, 255, 255),
    font: str | None = None,
    speed: float = 20,
    scroll: bool = False,
    align: str | None = None,
) -> Clip:
    """A clip of text. It stands still if it fits, and otherwise scrolls left at `speed` pixels a second.

    Without `align`, text is centred, and digits stand at the right as numbers do.
    """
    if display.layout.segments:
        if font:
            raise InputError("a sign with segments draws its own characters; leave --font out")
        share, stride = ALIGNMENTS[align or "right"], CELL_WIDTH
        text = Digits.of(words, display, share)
    else:
        share, stride = ALIGNMENTS[align or "center"], 1
        text = banner(words, display, font, scroll, align or "center")
    color = visible(color, display)
    if text.width <= display.width and not scroll:
        still = text.picture(display, int((display.width - text.width) // stride * share) * stride, color)
        return Clip([1], lambda step: still, warnings=text.warnings)
    too_long = [f"the text needs more than {display.width // stride} digits, so it scrolls"]
    return Clip(
        [stride / speed] * ((text.width + display.width) // stride),
        lambda step: text.picture(display, display.width - (step + 1) * stride, color),
        poster=display.width // stride - 1,
        warnings=[*text.warnings, *too_long * (bool(display.layout.segments) and not scroll)],
    )
