"""The built-in fonts, which are 5, 7 and 8 pixels high.

Each is a drawing in fonts/. A block of it is a line of characters with their glyphs below, `#` for a lit
pixel. Digits are all of one width, so that a clock's do not shift. Font 8 is font 7 with room for descenders.

An accented letter is composed of its base letter and its marks. It is no higher than any other letter, so
one accent never changes the size of a text.
"""

import unicodedata
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from .bitmaps import BitmapFont, Glyph

_LATIN = *range(0xC0, 0x250), *range(0x1E00, 0x1F00)
_ALIKE = {"-": "\u2010\u2011\u2212", "\u2013": "\u2012", "\u2014": "\u2015", "Ð": "Đ", "'": "\u02bc\u2032"}
_DOTLESS = {"i": "\u0131"}

#: Each mark in two rows, and in one for the smallest font.
_ABOVE = {
    "\u0300": ("#.. .#.", "#.."),  # grave
    "\u0301": ("..# .#.", "..#"),  # acute
    "\u0302": (".#. #.#", ".##"),  # circumflex
    "\u0303": (".#.# #.#.", "##.#"),  # tilde
    "\u0304": ("### ...", "###"),  # macron
    "\u0306": ("#..# .##.", "#.##"),  # breve
    "\u0307": ("# .", "#"),  # dot
    "\u0308": ("#.# ...", "#.#"),  # diaeresis
    "\u0309": ("## .#", "##.."),  # hook
    "\u030a": ("## ##", "##."),  # ring
    "\u030b": (".#.# .#.#", ".#.#"),  # double acute
    "\u030c": ("#.# .#.", "#..#"),  # caron
}
_BELOW = {"\u0323": "#", "\u0326": "#..", "\u0327": "##.", "\u0328": ".##"}  # dot, comma, cedilla, ogonek


@cache
def built_in(height: int) -> BitmapFont:
    inks = dict(_drawn(height))
    inks |= {other: inks[drawn] for drawn, others in _ALIKE.items() for other in others}
    drawn = {(ink.shape, ink.tobytes()) for ink in inks.values()}
    for character in map(chr, _LATIN):
        if character not in inks and (ink := _accented(character, inks)) is not None:
            # Two dots that touch a U would only make it a whole U again.
            apart = _accented(character, inks, gap=1) if (ink.shape, ink.tobytes()) in drawn else None
            inks[character] = ink if apart is None else apart
    glyphs = {name: Glyph(Image.fromarray(ink), 0, -height, ink.shape[1] + 1) for name, ink in inks.items()}
    return BitmapFont(glyphs | {" ": Glyph.blank(height // 2)}, height, 0)


def _drawn(height: int) -> dict[str, np.ndarray]:
    inks = {name: np.pad(ink, ((0, 1), (0, 0))) for name, ink in _drawn(7).items()} if height == 8 else {}
    for block in (Path(__file__).parent / f"fonts/{height}.txt").read_text("utf-8").split("\n\n"):
        for character, *rows in zip(*map(str.split, block.splitlines()), strict=True):
            inks[character] = _ink(rows)
    return inks


def _ink(rows: list[str]) -> np.ndarray:
    return np.array([list(row) for row in rows]) == "#"


def _accented(character: str, inks: dict[str, np.ndarray], gap: int = 0) -> np.ndarray | None:
    """Compose a letter, with `gap` blank rows at its marks. None if its base or a mark is not drawn."""
    base, *marks = unicodedata.normalize("NFD", character)
    if "\u031b" in marks:  # the horn is part of its letter
        base = unicodedata.normalize("NFC", base + marks.pop(marks.index("\u031b")))
    if base not in inks or not marks or not set(marks) <= _ABOVE.keys() | _BELOW.keys():
        return None
    height = len(inks[base])
    above = [_ink(_ABOVE[mark][height < 7].split()) for mark in marks if mark in _ABOVE]
    below = [_ink([_BELOW[mark]]) for mark in marks if mark in _BELOW]
    letter = inks[_DOTLESS.get(base, base) if above else base]
    if height == 8 and not below and not letter[-1].any():
        below = [letter[-1:]]  # keeps the letter on the baseline
    top = [np.hstack(above)] if above else []  # two marks stand side by side, as in Vietnamese type
    bottom = below[:1]
    (top or bottom).insert(len(top), np.zeros((gap, 1), bool))
    parts = [*top, _squeezed(letter, height - sum(map(len, top + bottom))), *bottom]
    width = max(part.shape[1] for part in parts)
    spare = [width - part.shape[1] for part in parts]
    return np.vstack([np.pad(p, ((0, 0), (n // 2, n - n // 2))) for p, n in zip(parts, spare, strict=True)])


def _squeezed(letter: np.ndarray, room: int) -> np.ndarray:
    """Take rows out of a letter until it is `room` high: blank ones first, then those most like the next."""
    while len(letter) > room:
        if not letter[-1].any():
            letter = letter[:-1]
        elif not letter[0].any():
            letter = letter[1:]
        else:
            inner = letter[1:-1]
            order = np.lexsort((inner.sum(axis=1), (inner != letter[2:]).sum(axis=1)))
            letter = np.delete(letter, 1 + order[0], axis=0)
    return letter
