"""The Bitmap Distribution Format. A file that cannot be read raises ValueError."""

import re

from PIL import Image

from .bitmaps import MAX_GLYPH_SIDE, Glyph


class Bdf:
    """A BDF font's `properties`, `width`, `ascent` and `descent`, and its glyphs by code."""

    def __init__(self, text: str) -> None:
        header, *entries = text.split("STARTCHAR")
        if "STARTFONT" not in header:
            raise ValueError("there is no STARTFONT, so it is not a BDF font, nor a PCF one")
        self.properties = dict(
            re.findall(r'^[ \t]*(FONT|CHARSET_\w+)[ \t]+"?([^"\n]*)', header, re.MULTILINE)
        )
        self.width, height, _, bottom = _sizes(header, "FONTBOUNDINGBOX", 4)
        (self.ascent,) = _sizes(header, "FONT_ASCENT", 1, [height + bottom])
        (self.descent,) = _sizes(header, "FONT_DESCENT", 1, [-bottom])
        self._advance = _sizes(header, "DWIDTH", 1, [self.width])
        codes = (re.search(r"\bENCODING[ \t]+(\d{1,7})\b", entry) for entry in entries)
        self._entries = {int(code[1]): entry for code, entry in zip(codes, entries, strict=True) if code}

    def glyph(self, code: int) -> Glyph | None:
        if not (entry := self._entries.get(code)):
            return None
        width, height, left, bottom = _sizes(entry, "BBX", 4)
        (advance,) = _sizes(entry, "DWIDTH", 1, self._advance)
        rows = entry.partition("BITMAP")[2].partition("ENDCHAR")[0].split()
        if not width or not height:
            return Glyph.blank(advance)
        if width < 0 or len(rows) != height or not all(re.fullmatch(r"[0-9A-Fa-f]+", row) for row in rows):
            raise ValueError(f"BITMAP does not hold the {width}x{height} pixels of BBX as hexadecimal rows")
        digits = (width + 7) // 8 * 2
        bits = bytes.fromhex("".join(row.ljust(digits, "0")[:digits] for row in rows))
        return Glyph(Image.frombytes("1", (width, height), bits), left, -bottom - height, advance)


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
