"""A reader for animated GIF. Pillow decodes each frame, but its own disposal can paint the background."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

from PIL import Image

_EXTENSION, _IMAGE, _TRAILER, _GRAPHIC_CONTROL = b"!", b",", b";", b"\xf9"
_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS = 2, 3


def gif_frames(file: BinaryIO, size: tuple[int, int]) -> Iterator[tuple[Image.Image, float]]:
    """Yield the canvas after each frame, with its duration in seconds. The same canvas is reused.

    The background is transparent, as in browsers.
    """
    canvas, screen = Image.new("RGBA", size), file.read(13)
    shared_palette = _palette(file, screen[10])
    for control, descriptor, palette, pixels in _frames(file):
        flags, delay = struct.unpack_from("<BH", control)
        x, y, width, height = struct.unpack_from("<4H", descriptor)
        box = x, y, x + width, y + height
        before = canvas.crop(box)
        if width and height:
            alone = _alone(control, descriptor, palette or shared_palette, pixels)
            with Image.open(io.BytesIO(alone)) as still:
                canvas.paste(Image.alpha_composite(before, still.convert("RGBA")), box)
        yield canvas, delay / 100
        if (disposal := flags >> 2 & 7) >= _DISPOSE_BACKGROUND:
            canvas.paste(before if disposal >= _DISPOSE_PREVIOUS else 0, box)


def _alone(control: bytes, descriptor: bytes, palette: bytes, pixels: bytes) -> bytes:
    """A GIF of one frame. Its palette is the global one, since Pillow ignores a local ramp of greys."""
    size, interlace = descriptor[4:8], descriptor[8] & 0x40
    palette_flags = 0x80 | (len(palette) // 6).bit_length() - 1 if palette else 0
    screen = b"GIF89a%b%c\0\0%b" % (size, palette_flags, palette)
    return b"%b!\xf9\x04%b\0,\0\0\0\0%b%c%b;" % (screen, control, size, interlace, pixels)


def _frames(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bytes, bytes]]:
    """Each frame's graphic control, its descriptor, its own palette and its compressed pixels."""
    control = bytes(4)
    while (kind := file.read(1)) not in (_TRAILER, b""):
        if kind == _EXTENSION:
            label, blocks = file.read(1), _blocks(file)
            if label == _GRAPHIC_CONTROL:
                control = blocks[1:5].ljust(4, b"\0")
        elif kind == _IMAGE:
            if len(descriptor := file.read(9)) < 9:
                raise ValueError("it ends within a frame")
            yield control, descriptor, _palette(file, descriptor[8]), file.read(1) + _blocks(file)
            control = bytes(4)


def _palette(file: BinaryIO, flags: int) -> bytes:
    return file.read(6 << (flags & 7)) if flags & 0x80 else b""


def _blocks(file: BinaryIO) -> bytes:
    """A run of data sub-blocks as they are stored, with the empty one that ends it."""
    parts = []
    while (length := file.read(1)) not in (b"\0", b""):
        parts.append(length + file.read(length[0]))
    return b"".join(parts) + b"\0"
