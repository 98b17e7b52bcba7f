"""Bitmap fonts: the built-in ones, and BDF files.

A built-in font is a drawing in fonts/, named for its height. Each block of it is a line of characters with
their glyphs below, `#` for a lit pixel. Digits are all of one width, so that a clock's do not shift.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from ...errors import InputError
from ...files import read_text

MAX_BDF_BYTES = 16 << 20
MAX_GLYPH_SIDE = 256


@dataclass(frozen=True)
class Glyph:
    ink: Image.Image
    #: From the pen, which moves along the baseline, to the ink's top left corner. Down is positive.
    left: int
    top: int
    advance: int


@dataclass(frozen=True)
class BitmapFont:
    glyphs: dict[str, Glyph]
    ascent: int
    descent: int

    def draw(self, words: str) -> Image.Image:
        """Draw text as a mask. It is as high as the font's line, or higher if a glyph sticks out."""
        glyphs = [self.glyphs[character] for character in words]
        pens = np.cumsum([0] + [glyph.advance for glyph in glyphs[:-1]]).tolist()
        placed = [(pen + glyph.left, glyph.top, glyph.ink) for pen, glyph in zip(pens, glyphs, strict=True)]
        left, right = min(x for x, _, _ in placed), max(x + ink.width for x, _, ink in placed)
        top = min(-self.ascent, *(y for _, y, _ in placed))
        bottom = max(self.descent, *(y + ink.height for _, y, ink in placed))
        line = Image.new("L", (right - left, bottom - top))
        for x, y, ink in placed:
            line.paste(255, (x - left, y - top), ink)
        return line


@cache
def built_in(height: int) -> BitmapFont:
    glyphs = {" ": Glyph(Image.new("1", (1, height)), 0, -height, height // 2)}
    drawing = (Path(__file__).parent / f"fonts/{height}.txt").read_text("utf-8")
    for block in drawing.split("\n\n"):
        for character, *rows in zip(*map(str.split, block.splitlines()), strict=True):
            ink = Image.fromarray(np.array([list(row) for row in rows]) == "#")
            glyphs[character] = Glyph(ink, 0, -height, ink.width + 1)
    return BitmapFont(glyphs, height, 0)


def is_bdf(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if b"STARTFONT" in file.read(64).replace(b"\0", b""):  # UTF-16 too
            return True
    return path.suffix.lower() == ".bdf"


def read_bdf(path: Path, words: str) -> BitmapFont:
    """Read the glyphs that `words` needs from a BDF file. Pillow's own reader stops after 256 codes."""
    header, *entries = read_text(path, MAX_BDF_BYTES).split("STARTCHAR")
    if "STARTFONT" not in header:
        raise InputError(f"{path} is not a BDF font: it does not begin with STARTFONT")
    wanted = {_code(character, header): character for character in words}
    glyphs, part = {}, "its header"
    try:
        width, height, _, bottom = _sizes(header, "FONTBOUNDINGBOX", 4)
        (ascent,) = _sizes(header, "FONT_ASCENT", 1, [height + bottom])
        (descent,) = _sizes(header, "FONT_DESCENT", 1, [-bottom])
        advance = _sizes(header, "DWIDTH", 1, [width])
        for entry in entries:
            code = re.search(r"\bENCODING[ \t]+(\d{1,7})\b", entry)
            if code and (character := wanted.get(int(code[1]))):
                part = f"the glyph for {character!r}"
                glyphs[character] = _glyph(entry, advance)
    except ValueError as error:
        raise InputError(f"cannot read the font {path}: in {part}, {error}") from None
    glyphs.setdefault(" ", Glyph(Image.new("1", (1, 1)), 0, -ascent, max(1, width // 2)))
    if missing := "".join(sorted(set(words) - glyphs.keys())):
        raise InputError(f"the font {path} has no glyph for {missing[:20]!r}; change the text or the font")
    return BitmapFont(glyphs, ascent, descent)


def _code(character: str, header: str) -> int | None:
    """A character's number in the font's own character set, which is Unicode unless it names another."""
    names = re.findall(r'CHARSET_(?:REGISTRY|ENCODING)[ \t]+"?([\w.]+)', header)
    try:
        return int.from_bytes(character.encode("-".join(sorted(names, key=len, reverse=True))))
    except LookupError:
        return ord(character)
    except UnicodeError:
        return None


def _sizes(text: str, keyword: str, count: int, default: list[int] | None = None) -> list[int]:
    found = re.search(rf"\b{keyword}" + r"[ \t]+([-+]?\d{1,9})\b" * count, text)
    if not found and default is not None:
        return default
    if not found:
        raise ValueError(f"{keyword} is missing, or lacks its {count} numbers")
    sizes = [int(number) for number in found.groups()]
    if max(map(abs, sizes)) > MAX_GLYPH_SIDE:
        raise ValueError(f"{keyword} is over the limit of {MAX_GLYPH_SIDE} pixels")
    return sizes


def _glyph(entry: str, usual_advance: list[int]) -> Glyph:
    width, height, left, bottom = _sizes(entry, "BBX", 4)
    (advance,) = _sizes(entry, "DWIDTH", 1, usual_advance)
    rows = entry.partition("BITMAP")[2].partition("ENDCHAR")[0].split()
    if not width or not height:
        return Glyph(Image.new("1", (1, 1)), 0, -1, advance)
    if width < 0 or len(rows) != height or not all(re.fullmatch(r"[0-9A-Fa-f]+", row) for row in rows):
        raise ValueError(f"BITMAP does not hold the {width}x{height} pixels of BBX as hexadecimal rows")
    digits = (width + 7) // 8 * 2
    bits = bytes.fromhex("".join(row.ljust(digits, "0")[:digits] for row in rows))
    return Glyph(Image.frombytes("1", (width, height), bits), left, -bottom - height, advance)
