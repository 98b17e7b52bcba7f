"""Readers for picture and animation files."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image, ImageSequence, UnidentifiedImageError

from ...display import Display
from ...errors import InputError
from .apng import apng_frames
from .scaling import TURNS, Fitted, fit, orientation
from .srgb import over_black, srgb_conversion

MAX_BYTES = 1 << 30
MAX_PIXELS = 80_000_000
# Many GIFs give a delay of 0 or 10 ms, and rely on browsers showing each frame for this long instead.
_UNTIMED_S = 0.1


def load_picture(path: str | os.PathLike[str]) -> Image.Image:
    """Load a picture, or an animation's first frame, at its own size: upright, in sRGB and over black."""
    with _opened(Path(path)) as picture:
        turn = TURNS.get(orientation(picture))
        plain = over_black(srgb_conversion(picture)(picture))
        return plain if turn is None else plain.transpose(turn)


def load_still(path: str | os.PathLike[str], display: Display) -> Fitted:
    """Load a picture at the display's size, without holding a second copy of a large one in memory."""
    with _opened(Path(path)) as picture:
        return fit(picture, display)


def load_frames(path: str | os.PathLike[str], display: Display) -> list[tuple[Fitted, float]]:
    """Load each frame at the display's size, with its duration in seconds. A still picture has one frame."""
    with _opened(Path(path)) as picture:
        untimed_s = 0.01 if picture.format == "GIF" else 0
        return [
            (fit(frame, display), _UNTIMED_S if duration_s <= untimed_s else duration_s)
            for frame, duration_s in _frames(picture, Path(path))
        ]


def _frames(picture: Image.Image, path: Path) -> Iterator[tuple[Image.Image, float]]:
    if picture.format == "PNG" and getattr(picture, "is_animated", False):
        with path.open("rb") as file:
            for canvas, duration_s in apng_frames(file, picture.size):
                canvas.info = {"exif": picture.info["exif"]} if "exif" in picture.info else {}
                yield canvas, duration_s
        return
    # The further frames of a camera's MPO or a layered PSD are not an animation.
    animated = picture.format in ("GIF", "WEBP", "AVIF", "FLI")
    for frame in ImageSequence.Iterator(picture) if animated else [picture]:
        frame.load()  # WebP gives a frame's duration only then
        yield frame, frame.info.get("duration", 0) / 1000


def _open(path: Path) -> Image.Image:
    try:
        return Image.open(path)
    except UnidentifiedImageError:
        # Pillow reads a JPEG's resolution from its EXIF data, and some damage there makes it give up.
        with path.open("rb") as file:
            head = file.read(1 << 17)
            if not head.startswith(b"\xff\xd8") or (start := head.find(b"Exif\0\0")) < 0:
                raise
            picture = Image.open(io.BytesIO(head.replace(b"Exif\0\0", bytes(6), 1) + file.read()))
        picture.info["exif"] = head[start:]
        return picture


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    too_large = f"{path} is over the limit of {MAX_PIXELS // 10**6} million pixels; scale it down"
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES >> 30} GiB for a picture")
        with warnings.catch_warnings(action="ignore"), _open(path) as picture:
            if picture.width * picture.height > MAX_PIXELS:
                raise InputError(too_large)
            yield picture
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except UnidentifiedImageError:
        raise InputError(
            f"cannot read the picture {path}: it is in no format that Pillow opens; try PNG"
        ) from None
    except Exception as error:  # Pillow's decoders report damage by many kinds of exception
        raise InputError(
            f"cannot read the picture {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
