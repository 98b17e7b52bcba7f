"""Video files. dmchain decodes none, but says how ffmpeg can."""

import re
import shlex
from pathlib import Path

from ...display import Display
from ...errors import InputError

# The starts of MP4 and QuickTime (but not AVIF or HEIF), Matroska and WebM, AVI, FLV, Ogg, ASF and MPEG.
_VIDEO = re.compile(
    rb"....(ftyp(?!avi[fs]|hei|hev|m[is]f1|crx )|moov|mdat|wide)|\x1a\x45\xdf\xa3|RIFF....AVI |FLV\x01|OggS"
    rb"|\x30\x26\xb2\x75|\0\0\x01[\xb3\xba]|YUV4MPEG|(?!GIF)(G.{187}){3}",
    re.DOTALL,
)
_FILTERS = {
    "cover": "scale={size}:force_original_aspect_ratio=increase,crop={size}",
    "contain": "scale={size}:force_original_aspect_ratio=decrease,format=rgb24,pad={size}:-1:-1",
    "stretch": "scale={size}",
}


class VideoFile(InputError):
    """The error for a video. Its message ends in the command that plays it."""

    def __init__(self, start: str, config: str = "display.toml", port: str = "PORT") -> None:
        super().__init__(f"{start} | dmchain play {shlex.quote(config)} - --port {shlex.quote(port)}")
        self.start = start


def refuse_video(path: Path, display: Display | None) -> None:
    """If the file is a video, raise an error with the command that plays it on the display."""
    if not display or not path.is_file():
        return
    with path.open("rb") as file:
        if not _VIDEO.match(file.read(1024)):
            return
    scale = _FILTERS[display.fit].format(size=f"{display.width}:{display.height}")
    raise VideoFile(
        f"{path} is a video; play it with: ffmpeg -loglevel error -re -i {shlex.quote(f'file:{path}')}"
        f" -vf {scale} -f rawvideo -pix_fmt rgb24 -"
    )
