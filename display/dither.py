"""Ordered dither: the threshold at which each pixel's levels are rounded up."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .description import Display
from .tables import MAX_SIDE

DITHER_BITS = 4
"""A dithered level is `floor(light + (threshold + 0.5) / 16)`, with thresholds from 0 to 15."""

# Bayer's 4x4 matrix, by the index bits x0, y0, x1, y1 from the lowest up.
_BAYER = np.array([0, 8, 12, 4, 2, 10, 14, 6, 3, 11, 15, 7, 1, 9, 13, 5])
_FAIR_SPLIT = 0.25  # the least share of the LEDs that an index bit must set apart


@dataclass(frozen=True)
class DitherPattern:
    """A table of `thresholds`, and the `bits` of a pixel's coordinates that index it, such as ("x", 0).

    On a full grid it is Bayer's matrix, indexed by the low two bits of x and y. A layout with gaps, such as
    an LED on every second pixel, would meet only the matrix's low entries and lose light. So a bit that does
    not split the LEDs fairly gives its place to a higher one.
    """

    bits: tuple[tuple[str, int], ...]
    thresholds: NDArray[np.int_]

    @classmethod
    def of(cls, display: Display) -> Self:
        places, groups = _coordinates(display, display.pixel_map[display.pixel_map >= 0])
        bits: list[tuple[str, int]] = []
        for number, axis in product(range(MAX_SIDE.bit_length()), "xy"):
            halves = 2 * groups + (places[axis] >> number & 1)
            sizes = np.bincount(halves, minlength=2 * groups.max(initial=0) + 2).reshape(-1, 2)
            if sizes.min(axis=1).sum() > _FAIR_SPLIT * len(groups):
                groups = halves
                bits.append((axis, number))
            if len(bits) == DITHER_BITS:
                break
        # A display of a few pixels has fewer thresholds, and each moves to the middle of its wider step.
        return cls(tuple(bits), _BAYER[: 1 << len(bits)] + (_BAYER.max() >> len(bits) + 1))

    def by_output(self, display: Display) -> NDArray[np.int_]:
        """Each output's threshold. A pixel's LEDs share one, which keeps a grey neutral."""
        places, _ = _coordinates(display, np.maximum(display.pixel_map, 0))
        index = np.zeros(display.outputs, int)
        for weight, (axis, number) in enumerate(self.bits):
            index |= (places[axis] >> number & 1) << weight
        return self.thresholds[index]


def _coordinates(display: Display, leds: NDArray) -> tuple[dict[str, NDArray], NDArray]:
    """The x and y, and the channel, of entries of the pixel map."""
    pixels, channels = np.divmod(leds, len(display.channels))
    y, x = np.divmod(pixels, display.width)
    return {"x": x, "y": y}, channels
