"""A bitmap font, and how its glyphs make lines."""

from dataclasses import dataclass
from itertools import accumulate

from PIL import Image

MAX_GLYPH_SIDE = 256


@dataclass(frozen=True)
class Glyph:
    ink: Image.Image
    #: From the pen, which moves along the baseline, to the ink's top left corner. Down is positive.
    left: int
    top: int
    advance: int

    @classmethod
    def blank(cls, advance: int) -> "Glyph":
        return cls(Image.new("1", (1, 1)), 0, -1, advance)


@dataclass(frozen=True)
class BitmapFont:
    glyphs: dict[str, Glyph]
    ascent: int
    descent: int

    def draw(self, lines: list[str]) -> list[Image.Image]:
        """A mask for each line. All are as high as the font's line, or higher if a glyph sticks out."""
        used = [self.glyphs[character] for character in set("".join(lines))]
        top = min(-self.ascent, *(glyph.top for glyph in used))
        bottom = max(self.descent, *(glyph.top + glyph.ink.height for glyph in used))
        return [self._draw_line(line or " ", top, bottom) for line in lines]

    def _draw_line(self, line: str, top: int, bottom: int) -> Image.Image:
        glyphs = [self.glyphs[character] for character in line]
        pens = accumulate((glyph.advance for glyph in glyphs), initial=0)
        placed = [(pen + glyph.left, glyph) for pen, glyph in zip(pens, glyphs, strict=False)]
        left, right = min(x for x, _ in placed), max(x + glyph.ink.width for x, glyph in placed)
        mask = Image.new("L", (right - left, bottom - top))
        for x, glyph in placed:
            mask.paste(255, (x - left, glyph.top - top), glyph.ink)
        return mask
