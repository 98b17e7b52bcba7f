"""A drawing of the wiring: each pixel with its chip and output, the chips' borders, and the route."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...display import Display
from ...display.segments import CELL_HEIGHT, CELL_WIDTH, digit_count, segment_at
from .segment_shapes import outline

MAX_AREA = 36_000_000  # of the grid, in the drawing's own pixels
_MAX_CELLS, _MAX_CELLS_A_SIDE = 1 << 16, 1 << 10
_MAX_SIDE = 32_000
_MAX_DIGITS, _DIGITS_ACROSS = 128, 8
_TINTS = ("#dcebfa", "#fdeccb", "#dff2d8", "#f6dfee", "#e5e0f7", "#d5f1ef", "#f3f3cf")
_INKS = {"R": "#b00000", "G": "#006400", "B": "#0030c0", "W": "#000000"}
_ROUTE, _JUMP, _START = "#e0620d", "#e8a878", "#008a3c"
_LINE, _RAIL, _MARGIN = 14, 8, 40  # a line of text; the route's distance from a cell's corner; the rulers

Point = tuple[float, float]


@dataclass(frozen=True)
class _Cell:
    """A pixel in the grid. Its first output decides its border and its place on the route."""

    column: int
    line: int
    #: The chip's number, counted through all chains and scanned rows.
    chip: int
    #: The colour and the label of each of its LEDs.
    labels: list[tuple[str, str]]


def draw_wiring(display: Display) -> Image.Image:
    """Draw the wiring as seen from the front.

    A large display's columns and lines with no LED are left out.
    """
    if display.layout.segments:
        return _draw_digits(display)
    outputs = np.flatnonzero(display.pixel_map >= 0)
    y, x = np.divmod(display.pixel_map[outputs] // len(display.channels), display.width)
    xs, ys = (
        np.arange(side) if side <= 64 else np.unique(at)
        for at, side in ((x, display.width), (y, display.height))
    )
    whole = len(xs), len(ys)
    xs = xs[: min(_MAX_CELLS_A_SIDE, max(math.isqrt(_MAX_CELLS), _MAX_CELLS // len(ys)))]
    ys = ys[: min(_MAX_CELLS_A_SIDE, _MAX_CELLS // len(xs))]
    shown = (x <= xs[-1]) & (y <= ys[-1])
    cells = _cells(display, outputs[shown], np.searchsorted(xs, x[shown]), np.searchsorted(ys, y[shown]))

    notes = _legend(display)
    widest = _label(display, display.outputs - 1, "W") + "+"
    width = _text_mask(widest).width + 2 * _RAIL + 4
    height = max(len(display.channels) * _LINE + 2 * _RAIL + 4, min(width, 56))
    area = len(xs) * len(ys)
    in_full = area * width * height <= MAX_AREA and max(len(xs) * width, len(ys) * height) <= _MAX_SIDE
    if not in_full:
        width = height = min(48, math.isqrt(MAX_AREA // area), _MAX_SIDE // max(len(xs), len(ys)))
        notes[0] = "There is room only for each chip's number, at its first pixel."
    if whole != (len(xs), len(ys)):
        notes.append(f"Only x up to {xs[-1]} and y up to {ys[-1]} are drawn.")

    canvas = _Canvas(xs.tolist(), ys.tolist(), width, height, notes)
    canvas.fill(cells)
    canvas.route(cells, display.length)
    for before, cell in zip([None, *cells], cells, strict=False):
        left, top = canvas.corner(cell)
        if in_full:
            for n, (color, words) in enumerate(cell.labels):
                canvas.write(left + 2 * _RAIL, top + 2 * _RAIL - 1 + n * _LINE, words, _INKS[color])
        elif not before or before.chip != cell.chip:
            words = str(cell.chip % display.length)
            canvas.write(left + width - _text_mask(words).width - 1, top + height - _LINE, words)
    return canvas.picture


def _draw_digits(display: Display) -> Image.Image:
    """Draw each segment in its chip's tint, with its outputs. A long line of digits is wrapped."""
    count = digit_count(display.width, display.height)
    across = min(display.width // CELL_WIDTH, _DIGITS_ACROSS)
    notes = [
        _legend(display)[0],
        *[f"Only the first {_MAX_DIGITS} digits are drawn."] * (count > _MAX_DIGITS),
    ]
    pitch = max(56, _text_mask(_label(display, display.outputs - 1, "W")).width + _RAIL)
    width, height, top = CELL_WIDTH * pitch, CELL_HEIGHT * pitch + 2 * _LINE, (len(notes) + 1) * _LINE
    right = max(across * width, *(2 * _RAIL + _text_mask(words).width for words in notes))
    picture = Image.new("RGB", (right, top + -(-min(count, _MAX_DIGITS) // across) * height), "white")
    for n, words in enumerate(notes):
        picture.paste("black", (_RAIL, _RAIL // 2 + n * _LINE), _text_mask(words))

    def write(middle: np.ndarray, words: str, ink: str) -> None:
        mask = _text_mask(words)
        picture.paste(ink, (int(middle[0]) - mask.width // 2, int(middle[1]) - mask.height // 2), mask)

    outputs = np.flatnonzero(display.pixel_map >= 0)
    y, x = np.divmod(display.pixel_map[outputs] // len(display.channels), display.width)
    for cell in _cells(display, outputs, x, y):
        digit, name = segment_at(cell.column, cell.line, display.width)
        if digit >= _MAX_DIGITS:
            continue
        origin = np.array([digit % across * width, top + digit // across * height + _LINE])
        in_cell = cell.line % CELL_HEIGHT * display.width + cell.column % CELL_WIDTH
        corners = origin + outline(display, in_cell, pitch)
        ImageDraw.Draw(picture).polygon(corners.ravel().tolist(), _TINTS[cell.chip % len(_TINTS)], "#999999")
        for n, (color, words) in enumerate(cell.labels):
            write(
                np.add(corners.mean(axis=0), (0, (n - (len(cell.labels) - 1) / 2) * _LINE)),
                words,
                _INKS[color],
            )
        if name == "a":
            write(np.array([corners[:, 0].mean(), origin[1] - _RAIL]), f"digit {digit}", "#666666")
    return picture


def _cells(display: Display, outputs: np.ndarray, columns: np.ndarray, lines: np.ndarray) -> list[_Cell]:
    """The pixels, in the order in which the outputs reach them."""
    found: dict[tuple[int, int], dict[str, list[int]]] = {}
    channels = display.pixel_map[outputs] % len(display.channels)
    for output, column, line, channel in zip(
        *(a.tolist() for a in (outputs, columns, lines, channels)), strict=True
    ):
        found.setdefault((column, line), {}).setdefault(display.channels[channel], []).append(output)
    return [
        _Cell(
            *place,
            chip=next(iter(leds.values()))[0] // 16,
            labels=[
                (color, _label(display, first, color) + "+" * bool(more))
                for color, (first, *more) in leds.items()
            ],
        )
        for place, leds in found.items()
    ]


def _label(display: Display, output: int, color: str) -> str:
    strand, chip = divmod(output // 16, display.length)
    row, chain = divmod(strand, display.count)
    return (
        f"{color} " * (len(display.channels) > 1)
        + f"r{row} " * (display.scan_rows > 1)
        + f"c{chain} " * (display.count > 1)
        + f"{chip}:{output % 16}"
    )


def _legend(display: Display) -> list[str]:
    key = "r = scanned row, " * (display.scan_rows > 1) + "c = chain, " * (display.count > 1)
    return [
        f"Seen from the front: {key}chip:output.",
        "Black lines divide the chips. Arrows follow the outputs,",
        "from a green dot at each chain's first pixel.",
    ]


@lru_cache(maxsize=1)
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(12)


@lru_cache(maxsize=4096)
def _word(word: str) -> Image.Image:
    mask = Image.new("L", (math.ceil(_font().getlength(word)), _LINE + 1))
    ImageDraw.Draw(mask).text((0, 0), word, 255, _font())
    return mask


def _text_mask(words: str) -> Image.Image:
    """Render text as a mask. Words are cached, because labels share them and rendering is slow."""
    masks = [_word(word) for word in words.split()]
    line, left = Image.new("L", (sum(mask.width + 4 for mask in masks) - 4, _LINE + 1)), 0
    for mask in masks:
        line.paste(mask, (left, 0))
        left += mask.width + 4
    return line


class _Canvas:
    """The drawing's canvas: notes at the top, and a grid with the pixels' x and y along its edges."""

    def __init__(self, xs: list[int], ys: list[int], width: int, height: int, notes: list[str]) -> None:
        self._width, self._height = width, height
        self._top = (len(notes) + 2) * _LINE + _RAIL
        right = max(_MARGIN + len(xs) * width, *(_RAIL + _text_mask(words).width for words in notes))
        self.picture = Image.new("RGB", (right + _RAIL, self._top + len(ys) * height + _RAIL), "white")
        self._draw = ImageDraw.Draw(self.picture)
        for n, words in enumerate(notes):
            self.write(_RAIL, _RAIL // 2 + n * _LINE, words)
        for n, x in enumerate(xs):
            self.write(_MARGIN + n * width + 2, self._top - _LINE - 3, str(x), "#666666")
        for n, y in enumerate(ys):
            self.write(_MARGIN - 5 - _text_mask(str(y)).width, self._top + n * height + 2, str(y), "#666666")

    def corner(self, cell: _Cell) -> tuple[int, int]:
        return _MARGIN + cell.column * self._width, self._top + cell.line * self._height

    def write(self, left: int, top: int, words: str, ink: str = "black") -> None:
        self.picture.paste(ink, (left, top), _text_mask(words))

    def fill(self, cells: list[_Cell]) -> None:
        """Tint each chip's pixels, and draw a border between pixels of different chips."""
        chips = {(cell.column, cell.line): cell.chip for cell in cells}
        tints = {chip: _TINTS[n % len(_TINTS)] for n, chip in enumerate(dict.fromkeys(chips.values()))}
        borders = []
        for cell in cells:
            left, top = self.corner(cell)
            right, bottom = left + self._width, top + self._height
            self._draw.rectangle((left, top, right, bottom), tints[cell.chip], "white")
            sides = {
                (-1, 0): (left, top, left, bottom),
                (1, 0): (right, top, right, bottom),
                (0, -1): (left, top, right, top),
                (0, 1): (left, bottom, right, bottom),
            }
            borders += [
                side
                for (across, down), side in sides.items()
                if chips.get((cell.column + across, cell.line + down)) != cell.chip
            ]
        for side in borders:
            self._draw.line(side, "black", 2)

    def route(self, cells: list[_Cell], length: int) -> None:
        """Join each chain's pixels. A jump past the neighbours is pale, so that it hides nothing."""
        steps = [(a, b) for a, b in pairwise(cells) if a.chip // length == b.chip // length]
        for is_near, ink, width in (False, _JUMP, 1), (True, _ROUTE, 2):
            for a, b in steps:
                if is_near == (abs(a.column - b.column) + abs(a.line - b.line) == 1):
                    self._arrow(self._stop(a), self._stop(b), ink, width)
        reached = {(b.column, b.line) for _, b in steps}
        for cell in cells:
            radius, ink = (2, _ROUTE) if (cell.column, cell.line) in reached else (5, _START)
            self._draw.circle(self._stop(cell), radius, ink)

    def _stop(self, cell: _Cell) -> Point:
        left, top = self.corner(cell)
        return left + _RAIL, top + _RAIL

    def _arrow(self, start: Point, end: Point, ink: str, width: int) -> None:
        self._draw.line((start, end), ink, width)
        along = complex(*end) - complex(*start)
        along /= abs(along)
        tip = complex(*start) + along * (min(self._width, self._height) / 2 + 4)
        head = tip, tip - along * (8 + 4j), tip - along * (8 - 4j)
        self._draw.polygon([(point.real, point.imag) for point in head], ink)
