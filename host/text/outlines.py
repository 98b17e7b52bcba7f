"""Outline fonts, such as TrueType and OpenType, drawn by Pillow."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from ...errors import InputError
from .characters import cannot_join, drawable, joined, lacking, name_all, require_glyphs, without_invisible

_SYSTEM_FONTS = "DejaVuSans.ttf", "Arial.ttf", "arial.ttf", "NotoSansCJK-Regular.ttc", "Arial Unicode.ttf"
_IN_NO_FONT = "\U0010ffff"
_BEH, _NON_JOINER = "\u0628", "\u200c"


@dataclass(frozen=True)
class OutlineText:
    """Lines of text in an outline font that has all their characters. `mode` "1" draws with no greys."""

    face: ImageFont.FreeTypeFont
    lines: list[str]
    mode: str
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, lines: list[str], path: str | None, mode: str) -> "OutlineText":
        face = _open(path) if path else _system_face(lines)
        name, has = path or face.getname()[0] or "", partial(_has_glyph, face)
        if face.layout_engine != ImageFont.Layout.RAQM:
            lines, warnings = drawable(lines, has, name)
            return cls(face, lines, mode, warnings)
        # Raqm orders and joins the letters itself.
        require_glyphs(lines, has, name)
        has_arabic = any(joined(line) != line for line in lines)
        joins = _ink(face, _BEH * 3) != _ink(face, _NON_JOINER.join(_BEH * 3))
        return cls(face, lines, mode, [cannot_join(name)] * (has_arabic and not joins))

    def measure(self, size: int) -> tuple[int, int]:
        """The width of the longest line and the height of any, at this size."""
        boxes = self._boxes(self.face.font_variant(size=size))
        return max(right - left for left, _, right, _ in boxes), boxes[0][3] - boxes[0][1]

    def draw(self, size: int) -> list[Image.Image]:
        """A mask for each line. It is drawn at its final size, where hints put strokes on whole pixels."""
        font, masks = self.face.font_variant(size=size), []
        for line, (left, top, right, bottom) in zip(self.lines, self._boxes(font), strict=True):
            masks.append(Image.new("L", (max(right - left, 1), max(bottom - top, 1))))
            draw = ImageDraw.Draw(masks[-1])
            draw.fontmode = self.mode
            draw.text((-left, -top), line, 255, font)
        return masks

    def _boxes(self, font: ImageFont.FreeTypeFont) -> list[tuple[int, int, int, int]]:
        """Each line's box. All have the same top and bottom, so that the baselines are evenly spaced."""
        boxes = [tuple(map(int, font.getbbox(line, self.mode))) for line in self.lines]
        inked = [box for box, line in zip(boxes, self.lines, strict=True) if line]
        top, bottom = min(box[1] for box in inked), max(box[3] for box in inked)
        return [(box[0], top, box[2], bottom) for box in boxes]


def _open(path: str) -> ImageFont.FreeTypeFont:
    try:
        return ImageFont.truetype(path)
    except (OSError, ValueError) as error:
        if "pixel size" in str(error):
            raise InputError(
                f"the font {path} has pictures in place of outlines; name another with --font"
            ) from None
        cause = "it is no font that dmchain knows" if Path(path).is_file() else "there is no such file"
        raise InputError(
            f"cannot read the font {path}: {cause}; name a BDF, PCF, TrueType or OpenType file with --font"
        ) from None


def _system_face(lines: list[str]) -> ImageFont.FreeTypeFont:
    """Pillow's own font for ASCII, and otherwise the first of the usual fonts that has every character."""
    default = ImageFont.load_default(10)
    if without_invisible("".join(lines)).isascii() and isinstance(default, ImageFont.FreeTypeFont):
        return default
    fewest = lacking(lines, str.isascii)
    for name in _SYSTEM_FONTS:
        with suppress(OSError):
            if not (missing := lacking(lines, partial(_has_glyph, face := ImageFont.truetype(name)))):
                return face
            fewest = min(missing, fewest, key=len)
    raise InputError(f"no font here has {name_all(fewest)}; name a font that has it with --font")


def _has_glyph(face: ImageFont.FreeTypeFont, character: str) -> bool:
    """Whether the font has this character.

    Pillow cannot say. So the character is drawn, and compared with the font's glyph for missing characters.
    """
    plain = face.font_variant(size=32, layout_engine=ImageFont.Layout.BASIC)
    return character == " " or _ink(plain, character) != _ink(plain, _IN_NO_FONT)


def _ink(font: ImageFont.FreeTypeFont, text: str) -> Image.Image:
    """A few characters, drawn to be compared."""
    picture = Image.new("L", (160, 80))
    ImageDraw.Draw(picture).text((32, 16), text, 255, font)
    return picture
