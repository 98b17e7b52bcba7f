"""A reader for animated PNG. Pillow decodes each frame, but its own disposal and blending are wrong."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from PIL import Image

from .srgb import srgb_conversion

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS, _BLEND_OVER = 1, 2, 1


def apng_frames(file: BinaryIO, size: tuple[int, int]) -> Iterator[tuple[Image.Image, float]]:
    """Yield the canvas after each frame, with its duration in seconds. The same canvas is reused."""
    canvas = Image.new("RGBA", size)
    for control, shared, data in _frames(file):
        _, width, height, x, y, delay, per_second, disposal, blend = struct.unpack(">5I2H2B", control)
        if x + width > canvas.width or y + height > canvas.height:
            raise ValueError("a frame lies outside the picture")
        header = struct.pack(">2I", width, height) + shared[b"IHDR"][8:]
        chunks = shared | {b"IHDR": header, b"IDAT": data, b"IEND": b""}
        with Image.open(io.BytesIO(_SIGNATURE + b"".join(map(_chunk, chunks, chunks.values())))) as still:
            patch = srgb_conversion(still)(still).convert("RGBA")
        box = (x, y, x + width, y + height)
        before = canvas.crop(box)
        canvas.paste(Image.alpha_composite(before, patch) if blend == _BLEND_OVER else patch, box)
        yield canvas, delay / (per_second or 100)
        if disposal in (_DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS):
            canvas.paste(before if disposal == _DISPOSE_PREVIOUS else 0, box)


def _frames(file: BinaryIO) -> Iterator[tuple[bytes, dict[bytes, bytes], bytes]]:
    """Each frame's control chunk, the chunks that all frames share, and its compressed pixels."""
    file.seek(len(_SIGNATURE))
    shared, control, data = {}, None, []
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        kind, body = head[4:], file.read(int.from_bytes(head[:4]))
        file.read(4)  # the CRC; the pixels have zlib's own check
        if kind == b"fcTL":
            if control:  # pixels before the first fcTL are a fallback for viewers that cannot animate
                yield control, shared, b"".join(data)
            control, data = body, []
        elif kind in (b"IDAT", b"fdAT"):
            data.append(body if kind == b"IDAT" else body[4:])
        elif kind in (b"IHDR", b"iCCP", b"PLTE", b"tRNS"):
            shared[kind] = body
    if not control:
        raise ValueError("the animation has no frames")
    yield control, shared, b"".join(data)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
