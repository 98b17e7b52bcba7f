"""The last step from a picture to a frame: the brightness, and the rounding to what the display can store."""

import numpy as np
from numpy.typing import NDArray

from ...display import Display
from ...display.dither import DITHER_BITS, DitherPattern
from ...display.light import (
    chain_gains,
    chain_tables,
    nearest_values,
    unrounded_levels,
)
from ...protocol.messages import VALUE_BITS

Levels = NDArray[np.uint16]
Light = NDArray[np.float64] | Levels
"""The level of each output at full brightness. It has fractions where the display can use them."""

_VALUES = np.arange(1 << VALUE_BITS)


class Quantizer:
    """A converter from a picture's light and a gain to whole levels.

    With `dither` a level is rounded up or down by its pixel's place. With `frame_bits = 8` it is the entry of
    its chain's gamma table for the nearest value. Otherwise it is the nearest level.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        self._curve = np.rint(unrounded_levels(display, _VALUES))
        if display.dither:
            self._thresholds = DitherPattern.of(display).by_output(display)
        if display.frame_bits:
            chains = np.indices(display.output_numbers.shape)[1].ravel()
            self._curve, self._table_starts = chain_tables(display), chains << VALUE_BITS
            gains = chain_gains(display)
            self._unbalance = 1 if gains is None else 1 / np.where(gains > 0, gains, 1)[chains]

    def levels(self, light: Light, gain: float = 1) -> Levels:
        if self._display.frame_bits:
            return self.curve(gain).take(self._table_starts + self.values(light))
        if self._display.dither:
            fine = np.rint(light * (gain * 2**DITHER_BITS)).astype(np.int32)
            return ((fine + self._thresholds) >> DITHER_BITS).astype(np.uint16)
        if gain == 1 and light.dtype == np.uint16:
            return light.astype(np.uint16, copy=False)
        return np.rint(light * gain).astype(np.uint16)

    def values(self, light: Light) -> NDArray[np.uint8]:
        """The 8-bit values for a display with `frame_bits = 8`. Its tables apply the balance and the gain."""
        return nearest_values(self._display, light * self._unbalance)

    def curve(self, gain: float = 1) -> Levels:
        """The gamma table that serves most frames at this gain; with `frame_bits = 8`, one for each chain."""
        if self._display.dither and self._display.max_level * gain <= _VALUES[-1]:
            return np.minimum(_VALUES, self._display.max_level).astype(np.uint16)  # every level that is left
        return np.rint(self._curve * gain).astype(np.uint16)
