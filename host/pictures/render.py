"""A rendering of the display's lit LEDs, with faults marked."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw

from ...display import Display
from .segment_shapes import outline

_LED_RGB = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1), "W": (1, 1, 1)}
_MAX_AREA, _MAX_SIDE = 1 << 24, 16_384  # of the picture
_MARKED_PITCH = 8  # the smallest pitch at which a cross is visible
_OVERSAMPLING = 3  # Pillow draws a polygon with jagged edges
_UNLIT = 24  # so that a dark LED looks different from a place with no LED
_SCREEN_GAMMA = 2.2
_MARKS = {"open": "#ffd400", "short": "#ff3df0", "gnd": "#00e5ff"}
_CHIP_MARK = "#ff7a00"


class _Marked(Protocol):
    @property
    def kind(self) -> str: ...
    @property
    def chain(self) -> int | None: ...
    @property
    def chip(self) -> int | None: ...
    @property
    def output(self) -> int | None: ...
    @property
    def row(self) -> int | None: ...


def render(display: Display, levels: ArrayLike, faults: Iterable[_Marked] = ()) -> Image.Image:
    """Draw a dot for each pixel. A faulty LED gets a cross, and a faulty chip's or chain's pixels a box.

    A seven-segment sign is drawn as segments, and a faulty one gets an outline.
    """
    width, height = display.width, display.height
    side = max(width, height)
    # About 768 across, with dots large enough to mark unless the picture would then be too large to open.
    largest = min(48, _MAX_SIDE // side, math.isqrt(_MAX_AREA // (width * height)))
    pitch = max(1, min(largest, max(_MARKED_PITCH, 768 // side)))

    if display.layout.segments:
        return _render_digits(display, levels, faults, pitch)
    pixels, shades = pixel_shades(display, levels)
    dots = (np.arange(256)[:, None, None] * _dot(pitch) // 255).astype(np.uint8)  # one in each shade
    canvas = np.zeros((height, pitch, width, pitch, 3), np.uint8)
    canvas[pixels // width, :, pixels % width] = np.moveaxis(dots[shades], 1, -1)
    picture = Image.fromarray(canvas.reshape(height * pitch, width * pitch, 3))
    for fault in faults:
        _mark(ImageDraw.Draw(picture), display, fault, pitch)
    return picture


def pixel_shades(display: Display, levels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that have an LED, as y * width + x, and the RGB in which a screen shows each."""
    planes = len(display.channels)
    # Only pixels with an LED are worked on: a map may scatter a few over a large canvas.
    used = display.pixel_map >= 0
    pixels, owner = np.unique(display.pixel_map[used] // planes, return_inverse=True)
    light = np.zeros((len(pixels), planes))
    light[owner, display.pixel_map[used] % planes] = np.asarray(levels)[used] / display.max_level
    rgb = np.clip(light @ np.array([_LED_RGB[color] for color in display.channels]), 0, 1)
    shades = np.rint(255 * rgb ** (1 / _SCREEN_GAMMA)).astype(np.uint8)
    shades[shades.max(axis=1) < _UNLIT] = _UNLIT
    return pixels, shades


def fault_pixels(display: Display, fault: _Marked) -> list[int]:
    """The pixels that a fault touches, as y * width + x."""
    # A field that the chip does not report is None. It stands for every row, chain, chip or output.
    where = tuple(slice(None) if n is None else n for n in (fault.row, fault.chain, fault.chip, fault.output))
    places = np.ravel(display.pixel_map[display.output_numbers[where]])
    return np.unique(places[places >= 0] // len(display.channels)).tolist()


def _render_digits(display: Display, levels: ArrayLike, faults: Iterable[_Marked], pitch: int) -> Image.Image:
    factor = _OVERSAMPLING if pitch > _MARKED_PITCH else 1
    scale = pitch * factor
    picture = Image.new("RGB", (display.width * scale, display.height * scale))
    draw = ImageDraw.Draw(picture)
    for pixel, shade in zip(*(array.tolist() for array in pixel_shades(display, levels)), strict=True):
        draw.polygon(outline(display, pixel, scale), tuple(shade))
    for fault in faults:
        for pixel in fault_pixels(display, fault):
            corners = outline(display, pixel, scale)
            draw.line(corners + corners[:2], _MARKS.get(fault.kind, _CHIP_MARK), max(1, scale // 10), "curve")
    return picture.reduce(factor)


def _dot(pitch: int) -> np.ndarray:
    """A disc with a smooth edge."""
    if pitch < 4:  # all of it would be edge
        return np.full((pitch, pitch), 255, np.uint8)
    offsets = np.arange(pitch) - (pitch - 1) / 2
    return np.rint(255 * np.clip(0.42 * pitch + 0.5 - np.hypot(*np.meshgrid(offsets, offsets)), 0, 1)).astype(
        np.uint8
    )


def _mark(draw: ImageDraw.ImageDraw, display: Display, fault: _Marked, pitch: int) -> None:
    color, width = _MARKS.get(fault.kind, _CHIP_MARK), max(1, pitch // 12)
    spill = max(0, _MARKED_PITCH - pitch) // 2
    for pixel in fault_pixels(display, fault):
        left, top = pixel % display.width * pitch - spill, pixel // display.width * pitch - spill
        right, bottom = left + pitch + 2 * spill - 1, top + pitch + 2 * spill - 1
        draw.rectangle((left, top, right, bottom), outline=color, width=width)
        if fault.output is not None:
            draw.line((left + width, top + width, right - width, bottom - width), color, width)
            draw.line((left + width, bottom - width, right - width, top + width), color, width)
