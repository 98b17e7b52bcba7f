"""The decoder of uploaded pictures. It runs as a child process, so that a time limit can stop it."""

import pickle
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import cast

from PIL import Image

from ...display import Display
from ...errors import InputError
from ..pictures.clips import Clip
from ..pictures.pictures import read_frames
from ..pictures.scaling import Fitted

MAX_BYTES = 16 << 20
MAX_FRAMES = 1000
TIME_LIMIT_S = 20
_MAX_KEPT_PIXELS = 1 << 23  # in all frames, at the display's size
_FORMATS = "PNG", "JPEG", "GIF", "WEBP", "AVIF", "BMP"  # for some others, Pillow starts a program
_SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8|GIF8|RIFF....WEBP|....ftypavi[fs]|BM", re.DOTALL)
_SCALING_KEYS = "width", "height", "fit", "gamma", "depth"


def decode(data: bytes, display: Display) -> Clip:
    """Decode a picture or an animation from a file's bytes, and scale it to the display."""
    if not _SIGNATURE.match(data):
        raise InputError(
            "the file is not a PNG, JPEG, GIF, WebP, AVIF or BMP picture; save it as one of these"
        )
    keys = SimpleNamespace(**{key: getattr(display, key) for key in _SCALING_KEYS})  # a chip may not pickle
    try:
        with TemporaryDirectory(prefix="dmchain-") as folder:
            (path := Path(folder, "upload")).write_bytes(data)
            child = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=pickle.dumps((path, keys)),
                capture_output=True,
                timeout=TIME_LIMIT_S,
            )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"the picture takes more than {TIME_LIMIT_S} s to decode; shorten it, or scale it down"
        ) from None
    except OSError as error:
        raise InputError(f"cannot decode the picture: {error.strerror}; check the server's TMPDIR") from None
    if child.returncode:
        raise InputError("the picture's decoder was stopped, perhaps for lack of memory; scale it down")
    if isinstance(result := pickle.loads(child.stdout), str):
        raise InputError(result)
    pictures, durations_s = zip(*result, strict=True)
    return Clip(durations_s, pictures.__getitem__)


def _frames_or_refusal(path: Path, display: Display) -> list[tuple[Fitted, float]] | str:
    Image.init()
    Image.ID[:] = [name for name in Image.ID if name in _FORMATS]  # the formats that `Image.open` tries
    most = max(1, min(MAX_FRAMES, _MAX_KEPT_PIXELS // (display.width * display.height)))
    try:
        frames = list(islice(read_frames(path, display), most + 1))
    except InputError as error:
        return str(error).replace(f"picture {path}", "picture").replace(str(path), "the picture")
    return frames if len(frames) <= most else f"the animation has more than {most} frames; shorten it"


if __name__ == "__main__":
    upload, scaling = pickle.load(sys.stdin.buffer)
    pickle.dump(_frames_or_refusal(upload, cast(Display, scaling)), sys.stdout.buffer)
