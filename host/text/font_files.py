"""Bitmap font files, in X11's two formats: BDF, and its compiled form PCF.

Only the glyphs that a text needs are decoded. Pillow's own readers stop after 256 codes.
"""

import gzip
import unicodedata
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...files import decode_text, read_bytes
from .bdf import Bdf
from .bitmaps import BitmapFont, Glyph
from .charsets import Charset
from .pcf import MAGIC, Pcf

MAX_BYTES = 16 << 20
_GZIP = b"\x1f\x8b"


def is_bitmap_font(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except (OSError, ValueError):
        start = b""
    known = start.startswith((MAGIC, _GZIP)) or b"STARTFONT" in start.replace(b"\0", b"")  # UTF-16 too
    return known or path.suffix.lower() in (".bdf", ".pcf", ".gz")


def read_font(path: Path, characters: Iterable[str]) -> tuple[BitmapFont, Charset]:
    """Read a BDF or PCF font. Only the glyphs for `characters` are decoded."""
    data, part = _unzipped(path), "its header"
    try:
        file = Pcf(data) if data.startswith(MAGIC) else Bdf(decode_text(data, path))
        charset, glyphs = Charset.of(file.properties), {" ": Glyph.blank(max(1, file.width // 2))}
        for character in characters:
            part = f"the glyph for {character!r}"
            if glyph := next(filter(None, map(file.glyph, charset.codes(character))), None):
                glyphs[character] = _overstruck(character, glyph)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"cannot read the font {path}: in {part}, {error}") from None
    return BitmapFont(glyphs, file.ascent, file.descent), charset


def _overstruck(character: str, glyph: Glyph) -> Glyph:
    """Put a combining mark on its letter's cell. X11's fixed fonts give every mark a cell of its own."""
    if unicodedata.category(character) not in ("Mn", "Me"):
        return glyph
    # A line is drawn from the left, so a mark of a right-to-left script comes before its letter.
    comes_first = "\u0590" <= character <= "\u08ff"
    return replace(glyph, left=glyph.left - glyph.advance * (not comes_first), advance=0)


def _unzipped(path: Path) -> bytes:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_GZIP):
        try:
            with gzip.open(path) as file:
                data = file.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"cannot unpack the font {path}: {error}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"the font {path} unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    return data
