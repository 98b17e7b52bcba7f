"""X11's Portable Compiled Format. A file that cannot be read raises ValueError."""

import struct
from dataclasses import dataclass

import numpy as np
from PIL import Image

from .bitmaps import MAX_GLYPH_SIDE, Glyph

MAGIC = b"\x01fcp"

_PROPERTIES, _ACCELERATORS, _METRICS, _BITMAPS, _ENCODINGS, _BDF_ACCELERATORS = 1, 2, 4, 8, 32, 256
_HIGH_BYTE_FIRST, _HIGH_BIT_FIRST, _COMPRESSED = 4, 8, 256  # in a table's format
_NO_GLYPH = 0xFFFF
_MAX_ENTRIES = 1024  # of tables, and of properties


@dataclass(frozen=True)
class _Table:
    """The bytes from a table's contents on, and the format that says how they are packed."""

    data: memoryview
    format: int = 0

    def read(self, fields: str, offset: int = 0) -> tuple:
        try:
            return struct.unpack_from("<>"[bool(self.format & _HIGH_BYTE_FIRST)] + fields, self.data, offset)
        except struct.error:
            raise ValueError("the file ends too early") from None


class Pcf:
    """A PCF font's `properties`, `width`, `ascent` and `descent`, and its glyphs by code."""

    def __init__(self, data: bytes) -> None:
        file, self._tables = _Table(memoryview(data)), dict[int, _Table]()
        for n in range(min(*file.read("I", 4), _MAX_ENTRIES)):
            kind, table_format, _, start = file.read("4I", 8 + 16 * n)
            self._tables[kind] = _Table(file.data[start + 4 :], table_format)
        accelerators = self._tables.get(_BDF_ACCELERATORS) or self._tables.get(_ACCELERATORS)
        if not accelerators or not self._tables.keys() >= {_PROPERTIES, _METRICS, _BITMAPS, _ENCODINGS}:
            raise ValueError("a table is missing")
        self.ascent, self.descent, self.width = _limited(accelerators.read("8x ii 20x h"))
        self.properties = self._read_properties()

    def _read_properties(self) -> dict[str, str]:
        table = self._tables[_PROPERTIES]
        count = min(*table.read("I"), _MAX_ENTRIES)
        strings = table.data[8 + (9 * count + 3) // 4 * 4 :]

        def string(start: int) -> str:
            return bytes(strings[start : start + 256]).partition(b"\0")[0].decode("latin-1")

        entries = (table.read("IBI", 4 + 9 * n) for n in range(count))
        return {string(name): string(value) for name, is_string, value in entries if is_string}

    def glyph(self, code: int) -> Glyph | None:
        if (index := self._index(code)) == _NO_GLYPH:
            return None
        metrics = self._tables[_METRICS]
        if metrics.format & _COMPRESSED:
            left, right, advance, ascent, descent = (n - 0x80 for n in metrics.read("5B", 2 + 5 * index))
        else:
            left, right, advance, ascent, descent = _limited(metrics.read("5h", 4 + 12 * index))
        if right <= left or ascent + descent <= 0:
            return Glyph.blank(advance)
        return Glyph(self._ink(index, right - left, ascent + descent), left, -ascent, advance)

    def _index(self, code: int) -> int:
        table, (row, column) = self._tables[_ENCODINGS], divmod(code, 256)
        first_column, last_column, first_row, last_row = table.read("4H")
        if not (first_column <= column <= last_column and first_row <= row <= last_row):
            return _NO_GLYPH
        place = (row - first_row) * (last_column - first_column + 1) + column - first_column
        return table.read("H", 10 + 2 * place)[0]

    def _ink(self, index: int, width: int, height: int) -> Image.Image:
        table = self._tables[_BITMAPS]
        padding, unit = 1 << (table.format & 3), 1 << (table.format >> 4 & 3)
        size = -(-width // (8 * padding)) * padding * height
        (count,), (start,) = table.read("I"), table.read("I", 4 + 4 * index)
        data = np.frombuffer(table.read(f"{size}s", 20 + 4 * count + start)[0], np.uint8)
        high_bit_first = bool(table.format & _HIGH_BIT_FIRST)
        if high_bit_first != bool(table.format & _HIGH_BYTE_FIRST):
            data = data.reshape(-1, min(unit, padding))[:, ::-1]
        bits = np.unpackbits(data.reshape(height, -1), axis=1, bitorder="big" if high_bit_first else "little")
        return Image.fromarray(bits[:, :width] > 0)


def _limited(sizes: tuple[int, ...]) -> tuple[int, ...]:
    if max(map(abs, sizes)) > MAX_GLYPH_SIDE:
        raise ValueError(f"a size is over the limit of {MAX_GLYPH_SIDE} pixels")
    return sizes
