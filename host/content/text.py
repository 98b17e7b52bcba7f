"""A line of text, in the font and at the size that suit a display."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from ...display import Display
from ...errors import InputError
from .bitmaps import built_in, is_bdf, read_bdf

MAX_CHARACTERS = 2000
_MAX_HEIGHT = 256
_SYSTEM_FONTS = ("DejaVuSans.ttf", "Arial.ttf", "arial.ttf")


@dataclass(frozen=True)
class Banner:
    """A line of text as a mask, each pixel of which covers `scale` by `scale` of the display's."""

    mask: Image.Image
    scale: int = 1

    @property
    def width(self) -> int:
        return self.mask.width * self.scale

    def picture(self, display: Display, left: int, color: tuple[int, ...]) -> Image.Image:
        """Draw the line on a picture of the display, starting at column `left` and centred vertically."""
        first, skipped = divmod(-left, self.scale)
        part = self.mask.crop((first, 0, first + display.width // self.scale + 2, self.mask.height))
        part = part.resize((part.width * self.scale, part.height * self.scale), Image.Resampling.NEAREST)
        picture = Image.new("RGB", (display.width, display.height))
        picture.paste(color, (-skipped, (display.height - part.height) // 2), part)
        return picture


def banner(words: str, display: Display, font: str | None = None, scroll: bool = False) -> Banner:
    """Render text as high as the display allows. The built-in font shrinks if that avoids scrolling."""
    words = unicodedata.normalize("NFC", " ".join(words.split()))
    if not 0 < len(words) <= MAX_CHARACTERS:
        raise InputError(f"the text must have from 1 to {MAX_CHARACTERS} characters")
    if font and is_bdf(Path(font)):
        return Banner(_from_bdf(words, display, Path(font)))
    if font or display.height < 5 or not set(words) <= built_in(5).glyphs.keys():
        return Banner(_from_outlines(words, display, font))

    room = min(display.height, _MAX_HEIGHT)
    masks = [_trimmed(built_in(height).draw(words)) for height in ((8, 7) if room >= 7 else (5,))]
    sizes = [Banner(mask, scale) for scale in range(room // 5, 0, -1) for mask in masks]
    sizes = [size for size in sizes if size.mask.height * size.scale <= room]
    return next((size for size in sizes if size.width <= display.width and not scroll), sizes[0])


def _trimmed(mask: Image.Image) -> Image.Image:
    """Crop the blank columns from both ends of a mask."""
    left, _, right, _ = mask.getbbox() or (0, 0, 1, 0)
    return mask.crop((left, 0, right, mask.height))


def _from_bdf(words: str, display: Display, path: Path) -> Image.Image:
    mask = _trimmed(read_bdf(path, words).draw(words))
    if mask.height > display.height:  # the room for accents and descenders may be unused
        mask = mask.crop(mask.getbbox() or (0, 0, 1, 1))
    if mask.height > display.height:
        raise InputError(
            f"the text is {mask.height} pixels high in the font {path}, and the display {display.height};"
            " use a smaller font, or leave --font out"
        )
    return mask


def _from_outlines(words: str, display: Display, path: str | None) -> Image.Image:
    # Drawn at its final size, where the font's hints put thin strokes on whole pixels.
    face, mode = _face(words, path), "L" if display.depth > 1 else "1"
    size = min(display.height * 3 // 2, _MAX_HEIGHT)
    try:
        while True:
            font = face.font_variant(size=size)
            left, top, right, bottom = map(int, font.getbbox(words, mode))
            if bottom - top <= display.height or size == 1:
                break
            size -= 1
        mask = Image.new("L", (max(right - left, 1), max(bottom - top, 1)))
        draw = ImageDraw.Draw(mask)
        draw.fontmode = mode
        draw.text((-left, -top), words, 255, font)
    except OSError as error:
        raise InputError(f"cannot draw with the font {path}: {error}; name another with --font") from None
    return _trimmed(mask)


def _face(words: str, path: str | None) -> ImageFont.FreeTypeFont:
    if (
        not path
        and words.isascii()
        and isinstance(font := ImageFont.load_default(10), ImageFont.FreeTypeFont)
    ):
        return font
    for name in [path] if path else _SYSTEM_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name)
    cause = f"cannot read the font {path}" if path else "the built-in font has only ASCII and the degree sign"
    raise InputError(f"{cause}; name a BDF, TrueType or OpenType file with --font")
