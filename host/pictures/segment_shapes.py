"""The outlines of a digit's segments, which display.png, the wiring drawing and the page share."""

import cmath

from ...display import Display
from ...display.segments import CELL_HEIGHT, CELL_WIDTH, POINT, segment_at

Outline = list[tuple[float, float]]

_LEFT, _RIGHT, _TOP, _MIDDLE, _BOTTOM = 0.65, 2.7, 0.5, 2.5, 4.5
_HALF_STROKE, _GAP = 0.27, 0.07


def _bar(start: complex, end: complex) -> list[complex]:
    """A bar with pointed ends, between two corners of the figure eight."""
    along = (end - start) / abs(end - start)
    start, end, slope = start + along * _GAP, end - along * _GAP, along * _HALF_STROKE
    up, down = slope * (1 + 1j), slope * (1 - 1j)
    return [start, start + up, end - down, end, end - up, start + down]


_CORNERS = {
    "a": _bar(complex(_LEFT, _TOP), complex(_RIGHT, _TOP)),
    "b": _bar(complex(_RIGHT, _TOP), complex(_RIGHT, _MIDDLE)),
    "c": _bar(complex(_RIGHT, _MIDDLE), complex(_RIGHT, _BOTTOM)),
    "d": _bar(complex(_LEFT, _BOTTOM), complex(_RIGHT, _BOTTOM)),
    "e": _bar(complex(_LEFT, _MIDDLE), complex(_LEFT, _BOTTOM)),
    "f": _bar(complex(_LEFT, _TOP), complex(_LEFT, _MIDDLE)),
    "g": _bar(complex(_LEFT, _MIDDLE), complex(_RIGHT, _MIDDLE)),
    POINT: [complex(3.5, _BOTTOM) + cmath.rect(0.29, n * cmath.tau / 20) for n in range(20)],
}


def outline(display: Display, pixel: int, scale: float = 1) -> Outline:
    """The polygon of the segment at a pixel (y * width + x), where a pixel is `scale` wide."""
    y, x = divmod(pixel, display.width)
    cell = complex(x - x % CELL_WIDTH, y - y % CELL_HEIGHT)
    corners = ((cell + corner) * scale for corner in _CORNERS[segment_at(x, y, display.width)[1]])
    return [(round(corner.real, 2), round(corner.imag, 2)) for corner in corners]
