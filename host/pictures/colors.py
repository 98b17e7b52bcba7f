"""The mapping of a picture's colours to the LEDs that a display has."""

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from ...display import Display
from ...display.description import MAX_MODULATED_DEPTH
from ...display.light import LUMA_BITS, LUMA_WEIGHTS, unrounded_levels
from ...display.read.validators import quoted
from ...errors import InputError


def parse_color(color: str, option: str = "--color") -> tuple[int, ...]:
    try:
        # Amber is the commonest colour of sign, but not one of the web's names.
        color = "#ffbf00" if color.lower() == "amber" else color
        return tuple(max(0, min(value, 255)) for value in ImageColor.getrgb(color)[:3])
    except ValueError:
        raise InputError(
            f"{option} {quoted(color)} is not a colour; use a name such as orange, or #ff8000"
        ) from None


def least_lit(display: Display) -> int:
    """The lowest 8-bit value that lights an LED."""
    return int(np.argmax(unrounded_levels(display, np.arange(256)) > 0.5))


def single_color(red: NDArray, green: NDArray, blue: NDArray, led: str) -> NDArray:
    """The value for LEDs of one colour: the luminance, or that colour's own channel if it is higher."""
    # The result is rounded as in Pillow, unless scaling has left fractions.
    weights = np.divide(LUMA_WEIGHTS, 1 << LUMA_BITS)
    luma = red * weights[0] + green * weights[1] + blue * weights[2]
    if red.dtype == np.uint8:
        luma = (luma + 0.5).astype(np.uint8)
    else:
        luma = np.where(red % 1 + green % 1 + blue % 1, luma, np.floor(luma + 0.5))
    return luma if led == "W" else np.maximum(luma, {"R": red, "G": green, "B": blue}[led])


def visible(color: tuple[int, ...], display: Display) -> tuple[int, ...]:
    """A colour for text or a pattern that this display can show. It is `color` itself where possible."""
    peak = max(color)
    shown = max(min(color) if led == "W" else color["RGB".index(led)] for led in display.channels)
    if len(display.channels) == 1 or shown < peak / 2:
        color, shown = (peak,) * 3, peak
    if not peak or shown >= least_lit(display):
        return color
    return tuple(min(255, round(value * 255 / shown)) for value in color)


def why_dark(display: Display, at_leds: float, asked: float) -> str:
    """The warning for a picture that lights nothing, with its cause and cure.

    `at_leds` is the highest value in any pixel that has LEDs. `asked` is the highest value for any one LED.
    """
    least = least_lit(display)
    if not at_leds:
        cause = "its light falls only where the layout has no LED; check the map"
    elif asked >= least:
        cause = "white_balance, calibration or max_amps scales it down to nothing; raise them, or depth"
    elif at_leds >= least or not asked:
        own = "white or grey" if display.channels == "W" else "the sign's own colour, or in white"
        cause = f"LEDs of colors = '{display.colors}' show too little of its colour; draw it in {own}"
        if display.depth == 1 and asked >= 1:
            cause += f", or set threshold = {int(asked)} in [display]"
    else:
        cause = f"its brightest value is {round(asked, 1):g} of 255, and an LED lights from {least}; "
        if display.depth == 1 and asked >= 1:
            cause += f"set threshold = {min(int(asked), 128)} or less in [display], or raise depth"
        else:
            can_deepen = not display.chip.pwm and display.depth < MAX_MODULATED_DEPTH
            cause += "lower gamma" + " or raise depth" * can_deepen + ", or brighten the picture"
    return f"the picture is not black, but lights nothing: {cause}"
