"""Helpers that format the lines of a commented display.toml."""

import json
from collections.abc import Iterable, Iterator

from ...display import Display
from ...display.description import MAX_MODULATED_DEPTH
from ...display.segments import digit_count
from ...host.device.dimming import NIGHT_PERCENT, greys_left

HALF_SCALE = 128
_ENOUGH_GREYS = 235
_LEAST_DITHERED_SIDE = 8


def line(key: str, value: object, comment: str, *, active: object = True) -> str:
    """Format a key, its value and its comment. A line that is not `active` is commented out."""
    assignment = f"{'' if active else '# '}{key} = {json.dumps(value)}"
    return f"{assignment:25} # {comment}"


def grey_lines(display: Display) -> Iterator[str]:
    """The lines for `depth`, and for the `frame_bits`, `threshold` or `dither` that suits it."""
    if not display.chip.pwm:
        yield line("depth", display.depth, f"bits of grey, 1 to {MAX_MODULATED_DEPTH}")
    if display.frame_bits:
        yield line(
            "frame_bits", display.frame_bits, "the store keeps 8-bit values, because levels do not fit"
        )
    if display.depth == 1:
        yield line("threshold", HALF_SCALE, "the least value, of 255, that lights an LED")
    elif _dither_helps(display):
        yield line("dither", True, "neighbouring pixels make up the greys that dimming takes")


def _dither_helps(display: Display) -> bool:
    has_areas = min(display.width, display.height) >= _LEAST_DITHERED_SIDE
    on_one_led, _ = greys_left(display, NIGHT_PERCENT)
    return has_areas and not display.frame_bits and on_one_led < _ENOUGH_GREYS


def link_lines(display: Display) -> Iterator[str]:
    if display.link == "uart":
        yield line("baud", display.baud, "115200 to 12000000")
        return
    yield line("link", display.link, "`dmchain check` lists the pins of sck, cs_n, copi and cipo")
    yield line("spi_mhz", display.spi_mhz or 10, "the fastest SPI clock", active=display.spi_mhz)


def size_of(display: Display) -> str:
    """A display's size and colours, as in "16x8 RGB"."""
    if not display.layout.segments:
        return f"{display.width}x{display.height} {display.colors}"
    count = digit_count(display.width, display.height)
    return f"{count} {display.colors} digit{'s' * (count > 1)}"


def joined(lines: Iterable[object]) -> str:
    """Join the lines into the file's text. An item that is not a string is left out."""
    return "".join(f"{text}\n" for text in lines if isinstance(text, str))
