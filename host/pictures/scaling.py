"""Scaling a picture to the display. Each LED shows the mean light of the pixels that it covers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from ...display import Display
from ...display.light import to_light, to_values
from .srgb import bands, srgb_values

# A mean this close to a whole number is a flat colour with floating-point error.
_FLAT = 5e-4

_Reader = Callable[[int, int], NDArray]
"""A function from the top and the bottom of a band of lines to its values, as [y, x, plane]."""


@dataclass(frozen=True)
class Fitted:
    """A picture at the display's size, as [y, x, plane] values from 0 to 255.

    They are floats where 8 bits would lose light: the picture is deeper, or scaling has mixed colours.
    """

    values: NDArray[np.uint8] | NDArray[np.float32]


def _orientation(picture: Image.Image) -> int:
    """The EXIF orientation, from 1 to 8. Damaged EXIF data count as upright."""
    picture.load()  # so that damaged pixels raise here, and are not mistaken for damaged tags
    with suppress(Exception):  # Pillow reports it by many kinds of exception
        if (number := picture.getexif().get(ExifTags.Base.Orientation, 1)) in range(1, 9):
            return int(number)
    return 1


def fit(picture: Image.Image, display: Display, low_bytes: Image.Image | None = None) -> Fitted:
    """Return the picture upright, in sRGB, over black, and scaled as the display's `fit` key says.

    `low_bytes` is the other half of a 16-bit colour picture.
    """
    turn = _orientation(picture)
    return _fit(srgb_values(picture, low_bytes), picture.size, 3, display, turn)


def fit_planes(values: NDArray, display: Display) -> Fitted:
    """Scale RGB or RGBW values from 0 to 255, as [y, x, plane]."""
    height, width, planes = values.shape
    return _fit(lambda top, bottom: values[top:bottom], (width, height), planes, display, 1)


def _fit(read: _Reader, own_size: tuple[int, int], planes: int, display: Display, turn: int) -> Fitted:
    if turn == 1 and own_size == (display.width, display.height):
        values = read(0, display.height)
        if display.depth == 1 and values.dtype != np.uint8:  # `threshold` is an 8-bit value
            values = np.rint(values)
        return Fitted(values) if values.dtype == np.uint8 else _narrowest(_snapped(values))

    width, height = own_size if turn < 5 else own_size[::-1]
    ratios = display.width / width, display.height / height
    shown, size = (width, height), (display.width, display.height)
    if display.fit == "cover":
        shown = min(width, display.width / max(ratios)), min(height, display.height / max(ratios))
    elif display.fit == "contain":
        size = max(1, round(width * min(ratios))), max(1, round(height * min(ratios)))
    values = np.zeros((display.height, display.width, planes), np.float32)
    left, top = (display.width - size[0]) // 2, (display.height - size[1]) // 2
    window = values[top : top + size[1], left : left + size[0]]

    # Turning the window the other way saves a turned copy of a large picture.
    window = window[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]
    if turn >= 5:
        window, shown = window.swapaxes(0, 1), (shown[1], shown[0])
    _scale(read, own_size, shown, display.gamma, window)
    return _narrowest(values)


def _narrowest(values: NDArray[np.float32]) -> Fitted:
    whole = values.astype(np.uint8)
    return Fitted(whole if np.array_equal(whole, values) else values)


def _snapped(values: NDArray) -> NDArray:
    whole = np.rint(values)
    return np.where(np.abs(values - whole) < _FLAT, whole, values)


def _scale(
    read: _Reader, size: tuple[int, int], shown: tuple[float, float], gamma: float | str, window: NDArray
) -> None:
    """Fill `window` from the middle of a picture, `shown` pixels wide and high, a band at a time."""
    (height, width, planes), (own_width, own_height) = window.shape, size
    left, top = (own_width - shown[0]) / 2, (own_height - shown[1]) / 2
    lines_each = shown[1] / height
    # The picture's lines from one edge to the next make one mean. `rows` has the mean for each row of LEDs.
    if lines_each > 1:
        edges, rows = (top + np.arange(height + 1) * lines_each + 0.5).astype(int), np.arange(height)
    else:
        lines = (top + (np.arange(height) + 0.5) * lines_each).astype(int)
        edges, rows = np.arange(lines[0], lines[-1] + 2), lines - lines[0]

    gamma_table = to_light(np.arange(256), gamma).astype(np.float32)
    light = np.zeros((len(edges) - 1, width, planes), np.float32)
    for y, end in bands(int(edges[0]), int(edges[-1]), max(own_width, width)):
        means, starts = np.unique(np.searchsorted(edges, np.arange(y, end), "right") - 1, return_index=True)
        box = (left, 0, own_width - left, end - y)
        for number, plane in enumerate(np.moveaxis(read(y, end), 2, 0)):
            own = gamma_table.take(plane) if plane.dtype == np.uint8 else to_light(plane, gamma).astype("f4")
            narrow = Image.fromarray(own).resize((width, end - y), Image.Resampling.BOX, box)
            light[means, :, number] += np.add.reduceat(np.asarray(narrow), starts, dtype=float)
    light /= np.diff(edges)[:, None, None]

    for y, end in bands(0, height, width):
        window[y:end] = _snapped(to_values(light[rows[y:end]].clip(0, 1), gamma))
