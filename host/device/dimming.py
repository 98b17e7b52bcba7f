"""What a controller must be sent to show a `State`: GBC codes or EN dimming, and a gain for the levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...display import Display, Timing
from ...display.chains import spread
from ...display.description import MAX_MODULATED_DEPTH
from ...display.dither import DITHER_BITS
from ...display.light import count_greys
from ...display.power import highest_gbc
from ..pictures.levels import LevelMaker
from .state import State

NIGHT_PERCENT = 5
UNDIMMED = 255

_FEW_GREYS = 64


def dims_by(display: Display) -> str:
    chip = display.chip
    return "GBC" if chip.gbc else "EN" if chip.dims and display.depth == 1 else "levels"


def board_keeps_brightness(display: Display) -> bool:
    """Whether the controller stores a GBC code or a dimming value, which a reset would lose."""
    return dims_by(display) != "levels" or display.boot == "show"


def show_limits_gbc(display: Display) -> bool:
    """Whether a show can return at the host's GBC codes. It keeps `max_amps` only at the start-up code."""
    return bool(display.boot == "show" and display.timeout_s and display.power.max_amps)


def level_gain(display: Display, state: State) -> float:
    """The gain to apply to the levels: the part of the dimming that GBC or EN cannot do."""
    share = state.percent / 100
    if dims_by(display) == "levels" or not share:  # only a black frame is wholly dark
        return share
    if not display.chip.gbc or share == 1:
        return 1
    # `highest_gbc` is too slow to ask for every frame, and it never lowers the start-up code.
    codes = full_codes(display, state) if state.gbc else display.start_codes
    steps = int(np.max(codes)) + display.chip.gbc.offset or 1
    return min(1, max(share * steps, 1 / display.max_level))  # white stays lit


def en_dimming(state: State) -> int:
    """The argument of `Client.set_dimming`."""
    return min(UNDIMMED, max(1, round(2.56 * state.percent))) if state.percent else 0


def show_dimming(display: Display, state: State) -> int:
    """The argument of `Client.dim_show`. It is rounded down, so the show is never brighter than asked."""
    gain = level_gain(display, state)
    return UNDIMMED if gain == 1 else min(UNDIMMED - 1, int(256 * gain))


def gbc_arguments(display: Display, state: State) -> dict[str, Any]:
    """The arguments of `Client.set_gbc`."""
    assert display.chip.gbc
    return (state.gbc or {}) | {"codes": _dimmed_steps(display, state) - display.chip.gbc.offset}


def raised_codes(display: Display, state: State) -> NDArray[np.int_] | None:
    """The GBC codes at 100%, if `max_amps` must allow for them because one is above the start-up code."""
    if not (display.power.max_amps and state.gbc):
        return None
    codes = full_codes(display, state)
    return codes if (codes > display.start_codes)[display.fitted].any() else None


def reached_percent(timing: Timing, state: State, maker: LevelMaker) -> float:
    """The light of a white picture, in percent of its light at 100%."""
    display, lag_steps = timing.display, _lag_steps(timing)
    white = maker.limited(maker.white, raised_codes(display, state))

    def by_chip(gain: float) -> NDArray:
        levels = maker.quantizer.levels(white, gain)[display.output_numbers]
        return (levels + lag_steps * (levels > 0)).sum(axis=(0, 3), dtype=float)

    full, dimmed = by_chip(1), by_chip(level_gain(display, state))
    if dims_by(display) == "GBC":
        full, dimmed = full * _full_steps(display, state), dimmed * _dimmed_steps(display, state)
    elif dims_by(display) == "EN" and 0 < en_dimming(state) < UNDIMMED:
        dimmed *= (en_dimming(state) + lag_steps) / 256
    return float(100 * dimmed.sum() / full.sum()) if full.any() else 0.0


def greys_left(display: Display, percent: float) -> tuple[int, int]:
    """How many of a ramp's 256 greys remain at this brightness: on one LED, and over 4x4 pixels."""
    gain = level_gain(display, State(percent=percent))
    pixels = 2**DITHER_BITS if display.dither else 1
    return count_greys(display, gain), count_greys(display, gain, pixels)


def few_greys_warning(display: Display, percent: float) -> str | None:
    """The warning for a brightness that takes half of the greys or more, and leaves few."""
    (_, full), (_, left) = greys_left(display, 100), greys_left(display, percent)
    if not percent or left >= _FEW_GREYS or 2 * left > full:
        return None
    cures = {
        "set dither = true in [display]": not (display.dither or display.frame_bits),
        "raise depth and flash the board again": not display.chip.pwm and display.depth < MAX_MODULATED_DEPTH,
        "lower the LEDs' current so that a higher brightness will do": True,
    }
    remain = "1 is" if left == 1 else f"{left} are"
    possible = [cure for cure, applies in cures.items() if applies]
    return f"of this display's {full} greys only {remain} left at {percent:g}%; {', or '.join(possible[:2])}"


def _lag_steps(timing: Timing) -> float:
    """The light that an output's delays add to a pulse, in steps of a level or of EN dimming."""
    display, unit_ns = timing.display, timing.unit_ns
    if (dim_shift := timing.program.dim_shift) is not None:
        return display.lag_ns / (2**dim_shift * 0.5e9 / timing.clock_hz)
    if not unit_ns:
        return 0
    if display.chip.pwm:
        return display.chip.en_lag_ns(display.vcc) / unit_ns
    full_ns = 1e9 * timing.lit_share / (timing.refresh_hz * display.scan_rows)
    return unit_ns * display.max_level / full_ns - 1


def full_codes(display: Display, state: State) -> NDArray[np.int_]:
    """Each chip's GBC code at 100%, by [chain, chip]."""
    # Saved codes may predate a lower current limit in display.toml, or a show.
    highest = highest_gbc(display)
    if show_limits_gbc(display):
        highest = np.minimum(highest, display.start_codes)
    codes = spread(state.gbc["codes"], display.lengths, "GBC code") if state.gbc else display.start_codes
    return np.minimum(codes.astype(int), highest)


def _full_steps(display: Display, state: State) -> NDArray[np.int_]:
    """Each chip's current at 100%, in steps of its GBC."""
    assert display.chip.gbc
    return full_codes(display, state) + display.chip.gbc.offset


def _dimmed_steps(display: Display, state: State) -> NDArray[np.int_]:
    steps = _full_steps(display, state)
    return np.maximum(np.rint(steps * state.percent / 100).astype(int), np.minimum(steps, 1))
