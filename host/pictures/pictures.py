"""Readers for picture and animation files."""

import hashlib
import io
import os
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from PIL import Image, ImageSequence, UnidentifiedImageError

from ...display import Display
from ...errors import InputError
from .apng import apng_frames
from .decoding import correct_tiles, low_bytes
from .gif import gif_frames
from .scaling import Fitted, fit
from .video import refuse_video

MAX_BYTES = 1 << 30
MAX_PIXELS = 80_000_000
# Many GIFs and WebPs give a delay of 0 or 10 ms, and rely on browsers to show each frame for this long.
_UNTIMED_S = 0.1
_RECENT_FRAMES = 32


def load_still(path: str | os.PathLike[str], display: Display) -> Fitted:
    """Load a picture, or an animation's first frame, at the display's size."""
    with closing(read_frames(path, display)) as frames:
        return next(frames)[0]


def load_frames(path: str | os.PathLike[str], display: Display) -> list[tuple[Fitted, float]]:
    """Load all the frames of `read_frames`. Equal frames share one picture, so a repeat takes no memory."""
    distinct: dict[bytes, Fitted] = {}
    return [
        (distinct.setdefault(hashlib.sha256(frame.values.tobytes()).digest(), frame), duration_s)
        for frame, duration_s in read_frames(path, display)
    ]


def read_frames(path: str | os.PathLike[str], display: Display) -> Generator[tuple[Fitted, float]]:
    """Decode one frame at a time, at the display's size, with its duration in seconds.

    A still picture has one frame.
    """
    with _opened(Path(path), display) as picture:
        untimed_s = 0.01 if picture.format in ("GIF", "WEBP") else 0
        recent: dict[object, Fitted] = {}  # scaling takes many times as long as decoding
        low = low_bytes(picture, Path(path))
        for number, (frame, duration_s) in enumerate(_frames(picture, Path(path))):
            key = _identity(frame) if number else None  # a still picture may be too large to copy
            recent[key] = fitted = recent.pop(key, None) or fit(frame, display, low)
            if len(recent) > _RECENT_FRAMES:
                del recent[next(iter(recent))]
            yield fitted, _UNTIMED_S if duration_s <= untimed_s else duration_s


def _identity(frame: Image.Image) -> object:
    """A key that is equal only for frames of one animation that look the same."""
    digest = hashlib.sha256(frame.tobytes() + bytes(frame.getpalette() or ())).digest()
    return frame.mode, frame.size, frame.info.get("transparency"), digest


def _frames(picture: Image.Image, path: Path) -> Iterator[tuple[Image.Image, float]]:
    if picture.format == "PNG" and getattr(picture, "is_animated", False):
        with path.open("rb") as file:
            for canvas, duration_s in apng_frames(file, picture.size):
                canvas.info = {"exif": picture.info["exif"]} if "exif" in picture.info else {}
                yield canvas, duration_s
        return
    if picture.format == "GIF":
        with path.open("rb") as file:
            yield from gif_frames(file, picture.size)
        return
    # The further frames of a camera's MPO or a layered PSD are not an animation.
    animated = picture.format in ("WEBP", "AVIF", "FLI")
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
def _opened(path: Path, display: Display | None = None) -> Iterator[Image.Image]:
    too_large = f"{path} is over the limit of {MAX_PIXELS // 10**6} million pixels; scale it down"
    try:
        refuse_video(path, display)
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES >> 30} GiB for a picture")
        with warnings.catch_warnings(action="ignore"), _open(path) as picture:
            if picture.width * picture.height > MAX_PIXELS:
                raise InputError(too_large)
            correct_tiles(picture)
            yield picture
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; shorten it, or scale it down") from None
    except UnidentifiedImageError:
        raise InputError(
            f"cannot read the picture {path}: it is in no format that Pillow opens; try PNG"
        ) from None
    except Exception as error:  # Pillow's decoders report damage by many kinds of exception
        raise InputError(
            f"cannot read the picture {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
