"""Which of a display's panels an output is on."""

import numpy as np
from numpy.typing import ArrayLike

from .description import Display


def panel_of(display: Display, outputs: ArrayLike) -> int | None:
    """The number of the panel that has these outputs' LEDs. Panels count from 0 along the wiring.

    None without [panels], or unless there is exactly one such panel.
    """
    if not (panels := display.panels):
        return None
    values = display.pixel_map[np.ravel(outputs)]
    y, x = np.divmod(values[values >= 0] // len(display.channels), display.width)
    row = (display.height - 1 - y if "bottom" in panels.start else y) // panels.height
    column = (display.width - 1 - x if "right" in panels.start else x) // panels.width
    if panels.direction == "rows":
        run, place, length = row, column, display.width // panels.width
    else:
        run, place, length = column, row, display.height // panels.height
    if panels.serpentine:
        place = np.where(run % 2, length - 1 - place, place)
    numbers = np.unique(run * length + place)
    return int(numbers[0]) if len(numbers) == 1 else None
