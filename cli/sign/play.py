"""`dmchain play`: pictures, animations, patterns, text and video."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
from PIL import Image

from ...display import Display, load
from ...display.read.validators import apply, number
from ...errors import InputError
from ...host import Device
from ...host.pictures import clips
from ...host.pictures.colors import parse_color
from ...host.pictures.patterns import PATTERNS
from ...host.pictures.pictures import MAX_PIXELS
from ...host.pictures.playback import raw_frames
from ...host.pictures.video import VideoFile
from ...host.service.remote import HOLD_S, open_device
from .._common import Quantity, config_argument, note, port_option, warn
from .._text import text_options
from ._pending import reporting_pending


@click.command()
@config_argument
@click.argument("picture", required=False)
@port_option
@click.option(
    "--pattern", type=click.Choice(list(PATTERNS), case_sensitive=False), help="Play a test pattern."
)
@text_options
@click.option("--scroll", is_flag=True, help="Scroll the text even if it fits.")
@click.option(
    "--speed",
    type=Quantity("px/s"),
    default=20.0,
    help="Scroll speed, in pixels a second.",
    show_default=True,
)
@click.option(
    "--fit",
    type=click.Choice(["cover", "contain", "stretch"], case_sensitive=False),
    help="Crop a picture of another shape, add black bars, or distort it.",
    show_default="display.toml's fit",
)
@click.option("--size", metavar="WxH", help="The size of raw frames.", show_default="the display's")
@click.option("--fps", type=Quantity("Hz"), help="Raw frames a second.", show_default="as they come")
@click.option("--loop", is_flag=True, help="Repeat until Ctrl-C.")
@click.option("--restart", is_flag=True, help="First initialise the chips again, after a power loss.")
def command(
    config: Path,
    picture: str | None,
    port: str,
    pattern: str | None,
    text: str | None,
    color: str,
    font: str | None,
    align: str | None,
    scroll: bool,
    speed: float,
    fit: str | None,
    size: str | None,
    fps: float | None,
    loop: bool,
    restart: bool,
) -> None:
    """Show a picture, an animation, a pattern or text.

    With - as PICTURE, it shows raw 8-bit RGB frames from standard input. The last frame stays.
    """
    display = load(config)
    if [picture, pattern, text].count(None) != 2:
        raise InputError("give one thing to play: PICTURE, - for standard input, --pattern or --text")
    if scroll and text is None:
        raise InputError("--scroll is for text; give --text, or leave it out")
    if picture == "-" and loop:
        raise InputError("standard input cannot be repeated; leave --loop out")
    if picture != "-" and (size, fps) != (None, None):
        raise InputError("--size and --fps describe raw frames; give - as PICTURE, or leave them out")

    if fit and not picture:
        raise InputError("--fit is for pictures; give a PICTURE, or leave it out")
    display = replace(display, fit=fit) if fit else display

    if picture == "-":
        frames = _standard_input(display, size, fps)
    else:
        if text is not None:
            speed = apply(number(0.1, 1000), "--speed", speed)
            clip = clips.from_text(text, display, parse_color(color), font, speed, scroll, align)
        elif pattern:
            clip = clips.from_pattern(pattern, display)
        else:
            try:
                clip = clips.from_file(str(picture), display)
            except VideoFile as error:
                raise VideoFile(error.start, str(config), port) from None
        for warning in clip.warnings:
            warn(warning)
        frames = clip.play(loop=loop, longest_s=min(display.timeout_s or math.inf, HOLD_S) / 2)

    # Only pictures get the warning. Text and patterns can rightly light nothing, as in a gap in the map.
    on_dark = warn if picture else None
    device = open_device(display, port, warn=on_dark)
    # Ctrl-C is the ordinary end of a loop.
    with suppress(*[KeyboardInterrupt] * loop), reporting_pending(device), device:
        if restart:
            device.restart()
        if device.brightness != 100:
            note(f"Brightness is at {device.brightness:g}%.")
        for frame in frames:
            device.show(frame, wait=False)
    # `serve` keeps the display lit.
    if display.timeout_s and not loop and isinstance(device, Device):
        end = "returns to its show" if display.boot == "show" else "goes dark"
        note(f"The display {end} in {display.timeout_s:g} s, as timeout_s asks; --loop would keep it lit.")


def _standard_input(display: Display, size: str | None, fps: float | None) -> Iterator[Image.Image]:
    sides = re.fullmatch(r"([1-9]\d{0,5})[xX]([1-9]\d{0,5})", size or f"{display.width}x{display.height}")
    if not sides or (width := int(sides[1])) * (height := int(sides[2])) > MAX_PIXELS:
        raise InputError(f"--size {size!r} must be like 64x32, with at most {MAX_PIXELS} pixels")
    if fps is not None:
        apply(number(0.01, 1000), "--fps", fps)
    if not sys.stdin or sys.stdin.isatty():
        raise InputError("raw frames must be piped in, as from `ffmpeg ... -f rawvideo -pix_fmt rgb24 -`")
    # Unbuffered, because Python cannot exit while a thread waits inside sys.stdin.
    frames = raw_frames(partial(os.read, sys.stdin.fileno()), width * height * 3, fps)
    return (Image.frombytes("RGB", (width, height), frame) for frame in frames)
