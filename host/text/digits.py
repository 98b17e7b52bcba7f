"""Text on seven-segment digits."""

import unicodedata
from dataclasses import dataclass
from typing import Self

from PIL import Image

from ...display import Display
from ...display.segments import CELL_HEIGHT, CELL_WIDTH, PLACES, POINT
from ...errors import InputError
from .characters import name_all, split_lines, without_invisible

# Each character's segments. A letter that is listed in only one case has that shape in both.
_SHAPES = {
    entry[0]: entry[2:]
    for entry in """
    0:abcdef 1:bc 2:abdeg 3:abcdg 4:bcfg 5:acdfg 6:acdefg 7:abc 8:abcdefg 9:abcdfg
    A:abcefg b:cdefg C:adef c:deg d:bcdeg E:adefg F:aefg G:acdef H:bcefg h:cefg I:ef i:e J:bcde L:def
    n:ceg O:abcdef o:cdeg P:abefg q:abcfg r:eg S:acdfg t:defg U:bcdef u:cde y:bcdfg
    -:g \u2212:g \u2013:g \u2014:g _:d =:dg °:abfg ?:abeg [:adef ]:abcd (:adef ):abcd
    ':f \u2018:f \u2019:f ":bf \u201c:bf \u201d:bf
    """.split()
}
_POINTS = ".,"


@dataclass(frozen=True)
class Digits:
    """Lines of text of equal length, as the lit segments of each digit."""

    lines: list[list[str]]
    warnings: list[str]

    @classmethod
    def of(cls, text: str, display: Display, align: float) -> Self:
        """`align` is the share of spare digits on a line's left. Each space is a dark digit."""
        split_lines(text)  # refuses an empty or overlong text
        typed = without_invisible(unicodedata.normalize("NFC", text)).strip("\r\n").splitlines()
        warnings, room = [], display.height // CELL_HEIGHT
        if len(typed) > room:
            warnings.append(f"{len(typed)} lines do not fit on {room} of digits, so they are shown as one")
            typed = [" ".join(filter(None, typed))]
        _require_shapes("".join(typed), POINT in (display.layout.segments or ""))
        lines = [_segments(line) for line in typed]
        if max(map(len, lines)) * CELL_WIDTH > display.width:  # a phone adds a space after each word
            lines = [_segments(line.strip()) for line in typed]
        length = max(map(len, lines))
        for line in lines:
            before = int((length - len(line)) * align)
            line[:] = [""] * before + line + [""] * (length - len(line) - before)
        return cls(lines, warnings)

    @property
    def width(self) -> int:
        return len(self.lines[0]) * CELL_WIDTH

    def picture(self, display: Display, left: int, color: tuple[int, ...]) -> Image.Image:
        """Draw the text on a picture of the display, from column `left` of the first line of digits."""
        picture = Image.new("RGB", (display.width, display.height))
        for row, line in enumerate(self.lines):
            for x in range(max(0, left), min(display.width, left + self.width), CELL_WIDTH):
                for across, down in map(PLACES.__getitem__, line[(x - left) // CELL_WIDTH]):
                    picture.putpixel((x + across, row * CELL_HEIGHT + down), color)
        return picture


def _shape(character: str) -> str | None:
    if character.isspace():
        return ""
    return _SHAPES.get(character, _SHAPES.get(character.swapcase()) if character.isascii() else None)


def _require_shapes(text: str, has_point: bool) -> None:
    if missing := [c for c in dict.fromkeys(text) if c not in _POINTS and _shape(c) is None]:
        raise InputError(f"seven segments cannot show {name_all(missing)}; change the text")
    if not has_point and (points := [c for c in _POINTS if c in text]):
        raise InputError(
            f"these digits have no decimal point to show {name_all(points)};"
            f" change the text, or add '{POINT}' to segments in [layout]"
        )


def _segments(line: str) -> list[str]:
    digits: list[str] = []
    for character in line:
        if character in _POINTS and digits and POINT not in digits[-1]:
            digits[-1] += POINT
        else:
            digits.append(POINT if character in _POINTS else _shape(character) or "")
    return digits
