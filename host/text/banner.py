"""Lines of text, in the font and at the size that suit a display."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from PIL import Image

from ...display import Display
from ...errors import InputError
from .built_in import built_in
from .characters import drawable, joined, lacking, split_lines, visual_order, without_invisible
from .font_files import is_bitmap_font, read_font
from .outlines import OutlineText

ALIGNMENTS = {"left": 0, "center": 0.5, "right": 1}
"""The share of a line's spare room that is to its left."""

_MAX_HEIGHT = 256
_LEAST_OUTLINE_SIZE = 7  # its capitals are as high as the smallest built-in font's


@dataclass(frozen=True)
class Banner:
    """Text as a mask, each pixel of which covers `scale` by `scale` of the display's."""

    mask: Image.Image
    scale: int = 1
    warnings: Sequence[str] = ()

    @property
    def width(self) -> int:
        return self.mask.width * self.scale

    @property
    def height(self) -> int:
        return self.mask.height * self.scale

    def picture(self, display: Display, left: int, color: tuple[int, ...]) -> Image.Image:
        """Draw the text on a picture of the display, starting at column `left` and centred vertically."""
        first, skipped = divmod(-left, self.scale)
        part = self.mask.crop((first, 0, first + display.width // self.scale + 2, self.mask.height))
        part = part.resize((part.width * self.scale, part.height * self.scale), Image.Resampling.NEAREST)
        picture = Image.new("RGB", (display.width, display.height))
        picture.paste(color, (-skipped, (display.height - part.height) // 2), part)
        return picture


def banner(
    text: str, display: Display, font: str | None = None, scroll: bool = False, align: str = "center"
) -> Banner:
    """Render text as large as fits. If no size is narrow enough, it is as high as the display allows."""
    lines, area = split_lines(text), _Area(display, 0 if scroll else display.width, ALIGNMENTS[align])
    result = area.fit(lines, font)
    if result.height > display.height and len(lines) > 1:
        result = area.fit([" ".join(filter(None, lines))], font)
        warning = f"{len(lines)} lines do not fit in a height of {display.height}, so they are shown as one"
        result = replace(result, warnings=[*result.warnings, warning])
    if result.height > display.height:
        cure = f"use a smaller font than {font}, or leave --font out" if font else "change the text"
        raise InputError(f"the text is {result.height} pixels high, and the display {display.height}; {cure}")
    return result


@dataclass(frozen=True)
class _Area:
    """The area that a text must fit. If the text is too high at every size, `fit` gives the smallest."""

    display: Display
    #: Text shrinks to be no wider than this, if it can.
    width: int
    align: float

    def fit(self, lines: list[str], font: str | None) -> Banner:
        if font and is_bitmap_font(Path(font)):
            return self._from_file(lines, Path(font))
        if font or self.display.height < 5 or lacking(lines, built_in(5).glyphs.__contains__):
            return self._from_outlines(lines, font)
        return self._built_in([without_invisible(line) for line in lines])

    def _built_in(self, lines: list[str]) -> Banner:
        room = min(self.display.height, _MAX_HEIGHT)
        heights = (8, 7) if len(lines) == 1 and room >= 7 else (8, 7, 5)
        masks = {height: self._stacked(built_in(height).draw(lines), 1) for height in heights}
        choices = [
            (height, scale) for height in heights for scale in range(1, room // masks[height].height + 1)
        ]
        choices.sort(key=lambda choice: -min(choice[0], 7) * choice[1])  # by the height of the capitals
        sizes = [Banner(masks[height], scale) for height, scale in choices] or [Banner(masks[5])]
        return next((size for size in sizes if size.width <= self.width), sizes[0])

    def _from_file(self, lines: list[str], path: Path) -> Banner:
        forms = {character for line in lines for character in visual_order(line) + visual_order(joined(line))}
        font, charset = read_font(path, sorted(forms))
        lines, warnings = drawable(lines, font.glyphs.__contains__, str(path))
        if not charset.codec and not "".join(lines).isascii():
            warnings.append(
                f"the character set {charset.name!r} of {path} is unknown, and is read as Unicode"
            )
        mask = self._stacked(masks := font.draw(lines), 0)
        if mask.height > self.display.height:  # the room for accents and descenders may be unused
            boxes = [box for mask in masks if (box := mask.getbbox())] or [(0, 0, 1, 1)]
            top, bottom = min(box[1] for box in boxes), max(box[3] for box in boxes)
            mask = self._stacked([mask.crop((0, top, mask.width, bottom)) for mask in masks], 1)
        return Banner(mask, warnings=warnings)

    def _from_outlines(self, lines: list[str], path: str | None) -> Banner:
        def gap(size: int) -> int:
            return 1 + size // 12

        def is_low_enough(size: int) -> bool:
            return len(lines) * (text.measure(size)[1] + gap(size)) - gap(size) <= self.display.height

        def draw(size: int) -> Banner:
            return Banner(self._stacked(text.draw(size), gap(size)), warnings=text.warnings)

        try:
            text = OutlineText.of(lines, path, "L" if self.display.depth > 1 else "1")
            least = _LEAST_OUTLINE_SIZE if len(lines) > 1 else 1
            sizes = range(min(self.display.height * 3 // 2 // len(lines), _MAX_HEIGHT), least, -1)
            highest = next(filter(is_low_enough, sizes), least)
            if draw(_LEAST_OUTLINE_SIZE).width <= self.width:
                for size in filter(is_low_enough, range(highest, _LEAST_OUTLINE_SIZE - 1, -1)):
                    # The measure includes the side bearings, which are cut off.
                    if (
                        text.measure(size)[0] - size <= self.width
                        and (drawn := draw(size)).width <= self.width
                    ):
                        return drawn
            return draw(highest)
        except OSError as error:
            raise InputError(f"cannot draw with the font {path}: {error}; name another with --font") from None

    def _stacked(self, masks: list[Image.Image], gap: int) -> Image.Image:
        """One mask of aligned lines, with no blank column at either side."""
        boxes = [mask.getbbox() or (0, 0, 1, 0) for mask in masks]
        width, pitch = max(right - left for left, _, right, _ in boxes), masks[0].height + gap
        block = Image.new("L", (width, len(masks) * pitch - gap))
        for n, (mask, (left, _, right, _)) in enumerate(zip(masks, boxes, strict=True)):
            block.paste(mask, (int((width - right + left) * self.align) - left, n * pitch))
        return block
