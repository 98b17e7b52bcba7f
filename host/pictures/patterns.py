"""Test patterns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...errors import InputError

_Grid = NDArray[np.intp]
_WALK_HZ = 8
_RAINBOW_S, _RAINBOW_HZ = 4, 50
_BARS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]])


def _rainbow(x: _Grid, y: _Grid, t: float) -> NDArray:
    """A rainbow whose hue changes across and fades downwards.

    This makes a mirrored or rotated layout visible, even at depth 1.
    """
    height, width = x.shape
    x, y = x[:1], y[:, :1]  # one line of hues and one column of paleness make the whole
    hue = (x / width - t / _RAINBOW_S)[..., None] - np.arange(3) / 3
    return 1 - np.clip(2 - np.abs(hue % 1 * 6 - 3), 0, 1) * (1 - 0.6 * y / height)[..., None]


def _ramp(x: _Grid, y: _Grid, t: float) -> NDArray:
    return (y * x.shape[1] + x) / max(x.size - 1, 1)


def _walk(x: _Grid, y: _Grid, t: float) -> NDArray:
    return y * x.shape[1] + x == int(t * _WALK_HZ) % x.size


def _solid(*rgb: int) -> Callable[[_Grid, _Grid, float], NDArray]:
    return lambda x, y, t: np.broadcast_to(rgb, (*x.shape, 3))


#: Each gives values from 0 to 1, as [y, x] for grey or [y, x, colour].
PATTERNS: dict[str, Callable[[_Grid, _Grid, float], NDArray]] = {
    "rainbow": _rainbow,
    "walk": _walk,
    "bars": lambda x, y, t: _BARS[x * len(_BARS) // max(x.shape[1], len(_BARS))],
    "ramp": _ramp,
    "checker": lambda x, y, t: (x + y) % 2 == 0,
    "white": _solid(1, 1, 1),
    "red": _solid(1, 0, 0),
    "green": _solid(0, 1, 0),
    "blue": _solid(0, 0, 1),
    "black": _solid(0, 0, 0),
}


def pattern_steps(name: str, width: int, height: int) -> tuple[int, int]:
    """The number of frames before a pattern repeats, and its frame rate in Hz."""
    moving = {"rainbow": (_RAINBOW_S * _RAINBOW_HZ, _RAINBOW_HZ), "walk": (width * height, _WALK_HZ)}
    return moving.get(name, (1, 1))


def test_pattern(name: str, width: int, height: int, t: float = 0) -> Image.Image:
    """One of PATTERNS, as it looks after `t` seconds."""
    if name not in PATTERNS:
        raise InputError(f"there is no pattern {name!r}; use one of {', '.join(PATTERNS)}")
    y, x = np.broadcast_arrays(*np.indices((height, width), sparse=True))
    values = PATTERNS[name](x, y, t)
    picture = np.empty(values.shape, np.uint8)
    for top in range(0, height, 64):  # in bands, as floats for all of a map's canvas take 100 MB
        picture[top : top + 64] = np.rint(values[top : top + 64] * 255.0)
    return Image.fromarray(picture).convert("RGB")


test_pattern.__test__ = False  # pyright: ignore[reportFunctionMemberAccess]  # pytest would collect it
