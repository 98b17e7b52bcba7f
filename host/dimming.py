"""What a controller must be sent to show a `State`: GBC codes or EN dimming, and a gain for the levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..display import Display
from ..display.light import DITHER_MATRIX, count_greys
from ..display.power import highest_gbc
from .link.state import State

NIGHT_PERCENT = 5


def dims_by(display: Display) -> str:
    chip = display.chip
    return "GBC" if chip.gbc else "EN" if chip.dims and display.depth == 1 else "levels"


def level_gain(display: Display, state: State) -> float:
    # The lowest GBC code still gives light, so 0% is sent as a dark frame on every chip.
    return state.percent / 100 if dims_by(display) == "levels" or not state.percent else 1


def greys_left(display: Display, percent: float) -> tuple[int, int]:
    """How many of a ramp's 256 greys remain at this brightness: on one LED, and over 4x4 pixels."""
    gain = level_gain(display, State(percent=percent))
    pixels = DITHER_MATRIX.size if display.dither else 1
    return count_greys(display, gain), count_greys(display, gain, pixels)


def en_dimming(state: State) -> int:
    """The argument of `Client.set_dimming`."""
    return min(255, max(1, round(2.56 * state.percent)))


def gbc_arguments(display: Display, state: State) -> dict[str, Any]:
    """The arguments of `Client.set_gbc`."""
    assert display.chip.gbc
    offset = display.chip.gbc.offset
    steps = _full_codes(display, state) + offset  # the current is proportional to these
    dimmed = np.maximum(np.rint(steps * state.percent / 100).astype(int), np.minimum(steps, 1))
    return (state.gbc or {}) | {"codes": dimmed - offset}


def raised_codes(display: Display, state: State) -> NDArray[np.int_] | None:
    """The GBC codes at 100%, if `max_amps` must allow for them because one is above the start-up code."""
    if not (display.power.max_amps and state.gbc):
        return None
    codes = _full_codes(display, state)
    return codes if codes.max() > display.start_gbc else None


def _full_codes(display: Display, state: State) -> NDArray[np.int_]:
    # Saved codes may predate a lower current limit in display.toml.
    highest = highest_gbc(display)
    codes = state.gbc["codes"] if state.gbc else display.start_gbc
    return np.minimum(np.resize(codes, highest.shape).astype(int), highest)
