"""The light that a display's gamma gives each value. The host and the gateware's tables both use it."""

import numpy as np
from numpy.typing import NDArray

from .description import Display

LUMA_BITS = 16
LUMA_WEIGHTS = 19_595, 38_470, 7_471
"""The shares of red, green and blue in the luminance, out of 2 ** LUMA_BITS: ITU-R 601, as in Pillow."""

# CIE 1976 L* is a cube root, with a straight piece below L* = 8.
_KNEE, _SLOPE = 8, (3 / 29) ** 3


def to_light(values: NDArray, gamma: float | str) -> NDArray[np.float64]:
    """The share of full light for each 8-bit value."""
    share = values.astype(float) / 255
    if isinstance(gamma, str):
        lightness = 100 * share
        return np.where(lightness > _KNEE, ((lightness + 16) / 116) ** 3, lightness * _SLOPE)
    return share**gamma


def to_values(light: NDArray, gamma: float | str) -> NDArray:
    """The inverse of `to_light`, not rounded."""
    if isinstance(gamma, str):
        return 2.55 * np.where(light > _KNEE * _SLOPE, 116 * np.cbrt(light) - 16, light / _SLOPE)
    return 255 * light ** (1 / gamma)


def unrounded_levels(display: Display, values: NDArray) -> NDArray[np.float64]:
    """The output level for each value, before gains and rounding."""
    if display.depth == 1 and display.threshold:
        return (values >= display.threshold).astype(float)
    return to_light(values, display.gamma) * display.max_level


def count_greys(display: Display, gain: float = 1, pixels: int = 1) -> int:
    """How many of the 256 values differ in light, on one LED or over so many dithered ones."""
    return len(np.unique(np.rint(unrounded_levels(display, np.arange(256)) * gain * pixels)))


def chain_gains(display: Display) -> NDArray[np.float64] | None:
    """The white balance of each chain; or None if some chain has LEDs whose balance differs."""
    balance = dict(display.white_balance)
    places = display.pixel_map.reshape(display.scan_rows, display.count, -1).swapaxes(0, 1)
    of_channel = np.array([balance.get(color, 1.0) for color in display.channels])
    gains = [set(of_channel[chain[chain >= 0] % len(of_channel)].tolist()) or {1.0} for chain in places]
    return None if max(map(len, gains)) > 1 else np.array([gain for (gain,) in gains])


def chain_tables(display: Display) -> NDArray[np.float64]:
    """The gamma tables of `frame_bits = 8` as [chain, value], not rounded. They have any `chain_gains`."""
    gains = chain_gains(display)
    return np.outer(
        np.ones(display.count) if gains is None else gains, unrounded_levels(display, np.arange(256))
    )


def nearest_values(display: Display, levels: NDArray) -> NDArray[np.uint8]:
    """The 8-bit value that gives about each of these levels. This applies a gain that no table can."""
    light, gamma = levels.astype(np.float32) / display.max_level, display.gamma
    if isinstance(gamma, str):
        return np.rint(to_values(light, gamma)).astype(np.uint8)
    with np.errstate(divide="ignore"):  # NumPy vectorises exp and log, and on most processors not a power
        return np.rint(255 * np.exp(np.log(light) / gamma)).astype(np.uint8)


def look_up_values(display: Display, tables: NDArray, levels: NDArray) -> NDArray[np.uint8]:
    """The value that gives each output its level in its chain's table, or else the next lower level."""
    by_chain = levels.reshape(display.scan_rows, display.count, -1)
    values = np.empty(by_chain.shape, np.uint8)
    for chain, table in enumerate(tables):
        entries, their_values = np.unique(table, return_index=True)
        values[:, chain] = their_values[np.searchsorted(entries[1:], by_chain[:, chain], "right")]
    return values.ravel()
