"""Helpers that format the lines of a commented display.toml."""

import json
from collections.abc import Iterable

from ...display import Display

HALF_SCALE = 128


def line(key: str, value: object, comment: str, *, active: object = True) -> str:
    """Format a key, its value and its comment. A line that is not `active` is commented out."""
    assignment = f"{'' if active else '# '}{key} = {json.dumps(value)}"
    return f"{assignment:25} # {comment}"


def threshold_line(display: Display) -> str | None:
    if display.depth > 1:
        return None
    return line("threshold", HALF_SCALE, "the least value, of 255, that lights an LED")


def joined(lines: Iterable[object]) -> str:
    """Join the lines into the file's text. An item that is not a string is left out."""
    return "".join(f"{text}\n" for text in lines if isinstance(text, str))
