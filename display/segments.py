"""Seven-segment digits. Each is a cell of the picture, in which a segment is one pixel.

. a . .
f . b .
. g . .
e . c .
. d . p      p is the decimal point, written "."
"""

from typing import Any

CELL_WIDTH, CELL_HEIGHT = 4, 5
POINT, SPARE = ".", "-"
USUAL_ORDER = "abcdefg."

#: Each segment's x and y in its cell.
PLACES = {
    "a": (1, 0),
    "b": (2, 1),
    "c": (2, 3),
    "d": (1, 4),
    "e": (0, 3),
    "f": (0, 1),
    "g": (1, 2),
    POINT: (3, 4),
}

_MAX_OUTPUTS = 64


def segment_order(value: Any) -> str:
    """Validate the order of a digit's outputs."""
    order = value.strip().lower() if isinstance(value, str) else ""
    if sorted(order.replace(SPARE, "").replace(POINT, "", 1)) != [*"abcdefg"] or len(order) > _MAX_OUTPUTS:
        raise ValueError(
            f"must have each of a to g once, in wiring order, as in '{USUAL_ORDER}';"
            f" write '{POINT}' for a decimal point, and '{SPARE}' for a spare output"
        )
    return order


def digit_count(width: int, height: int) -> int:
    return width // CELL_WIDTH * (height // CELL_HEIGHT)


def segment_at(x: int, y: int, width: int) -> tuple[int, str]:
    """The digit and the segment of a pixel that has an LED. Digits count from 0, in reading order."""
    (column, across), (line, down) = divmod(x, CELL_WIDTH), divmod(y, CELL_HEIGHT)
    (name,) = (name for name, place in PLACES.items() if place == (across, down))
    return line * (width // CELL_WIDTH) + column, name
