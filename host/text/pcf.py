"""X11's Portable Compiled Format, read by `pcffont`. A file that cannot be read raises ValueError."""

import numpy as np
from PIL import Image

from .bitmaps import MAX_GLYPH_SIDE, Glyph

MAGIC = b"\x01fcp"


class Pcf:
    """A PCF font's `properties`, `width`, `ascent` and `descent`, and its glyphs by code."""

    def __init__(self, data: bytes) -> None:
        from pcffont import PcfFont

        try:
            font = PcfFont.parse(data)
        except Exception as error:  # a damaged file raises errors of many kinds
            raise ValueError(f"a table is damaged ({error})") from None
        accelerators = font.bdf_accelerators or font.accelerators
        if not (
            accelerators and accelerators.max_bounds and font.metrics and font.bitmaps and font.bdf_encodings
        ):
            raise ValueError("a table is missing")
        self.ascent, self.descent = accelerators.font_ascent, accelerators.font_descent
        self.width = accelerators.max_bounds.character_width
        _limit(self.ascent, self.descent, self.width)
        self.properties = {
            name: text for name, text in (font.properties or {}).items() if isinstance(text, str)
        }
        self._indices, self._glyphs = (
            font.bdf_encodings,
            dict(enumerate(zip(font.metrics, font.bitmaps, strict=False))),
        )

    def glyph(self, code: int) -> Glyph | None:
        if not (entry := self._glyphs.get(self._indices.get(code, -1))):
            return None
        metric, rows = entry
        _limit(
            metric.left_side_bearing,
            metric.right_side_bearing,
            metric.character_width,
            metric.ascent,
            metric.descent,
        )
        if metric.width <= 0 or metric.height <= 0:
            return Glyph.blank(metric.character_width)
        ink = Image.fromarray(np.array(rows, bool))
        return Glyph(ink, metric.left_side_bearing, -metric.ascent, metric.character_width)


def _limit(*sizes: int) -> None:
    if max(map(abs, sizes)) > MAX_GLYPH_SIDE:
        raise ValueError(f"a size is over the limit of {MAX_GLYPH_SIDE} pixels")
