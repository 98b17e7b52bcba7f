"""The conversion of a picture to output levels: scaling, gamma, layout, gains and the current limit."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from ...display import Display
from ...display.power import currents_ma, output_currents_ma
from ...errors import InputError
from .colors import single_color, unrounded_levels, why_dark
from .quantizer import Levels, Light, Quantizer
from .scaling import Fitted, fit, fit_planes
from .srgb import rgb_over_black

Picture = Image.Image | ArrayLike | Fitted

Trouble = Literal["dark", "coarse"] | None
"""A picture that is not black lights no LED; or `max_amps` dims it much more than it must."""

_NEAR_LIMIT = 0.8
_LEAST_CUT = 0.995  # of each try at the current limit


def to_levels(display: Display, picture: Picture) -> Levels:
    """The levels that show a picture, in output order. For many pictures, keep a `LevelMaker`."""
    return LevelMaker(display)(picture)


class LevelMaker:
    """A converter from pictures to levels. It precomputes everything that depends only on the display.

    A picture is a Pillow image or an array: [y, x] for grey, [y, x, 3] for RGB, or [y, x, 4], which is RGBW
    on a display with white and coloured LEDs, and RGBA on any other. `trouble` is the last picture's, and
    `warn` is called the first time that each kind of trouble comes.
    """

    def __init__(self, display: Display, warn: Callable[[str], None] | None = None) -> None:
        self._display, self._warn, self._warned = display, warn, set[Trouble]()
        self.trouble: Trouble = None
        self._light = unrounded_levels(display, np.arange(256))
        self.quantizer = Quantizer(display)
        self._keeps_fractions = bool(display.dither or display.frame_bits)

        channels = display.channels
        self._mixes_white = "W" in channels and len(channels) > 1
        self._pixels, channel = np.divmod(np.maximum(display.pixel_map, 0), len(channels))
        self._planes = np.array(["RGBW".index(color) for color in channels])[channel]

        balance = dict(display.white_balance)
        self._gains = np.array([balance.get(color, 1.0) for color in channels])[channel]
        self._gains *= (display.pixel_map >= 0) * np.array(display.calibration or 1.0)

        self._amps_per_level = None
        # One level's mean current in A, for each mA of its output.
        self._level_share = 1 / (1000 * display.max_level * display.scan_rows)
        if display.power.max_amps:
            self._amps_per_level = currents_ma(display).ravel() * self._level_share

    def __call__(self, picture: Picture) -> Levels:
        """The picture's levels at full brightness."""
        return self.quantizer.levels(self.light(picture))

    def light(self, picture: Picture) -> Light:
        """The picture's light, which `quantizer` makes into levels at any brightness."""
        values = fitted(picture, self._display, rgbw=self._mixes_white).values
        light = self.limited(unlimited := self._unlimited_light(values))
        amps, max_amps = 0.0, self._display.power.max_amps or 0
        if self._amps_per_level is not None and light is not unlimited and not self._keeps_fractions:
            amps = (light * self._amps_per_level).sum()
        is_dark = self._is_dark(light) and values.any()
        self.trouble = "dark" if is_dark else "coarse" if 0 < amps < _NEAR_LIMIT * max_amps else None
        if self._warn and self.trouble and self.trouble not in self._warned:
            self._warned.add(self.trouble)
            self._warn(
                self._why_dark(values)
                if is_dark
                else f"max_amps leaves this picture so few levels that it draws only {1000 * amps:.3g} of the"
                f" {1000 * max_amps:.3g} mA allowed; set dither = true in [display], or raise depth"
            )
        return light

    @cached_property
    def white(self) -> Light:
        """The light of a picture that has every LED on."""
        display = self._display
        white = np.broadcast_to(np.uint8(255), (display.height, display.width, 3 + self._mixes_white))
        return self.limited(self._unlimited_light(white))

    def limited(self, light: Light, gbc: NDArray[np.int_] | None = None) -> Light:
        """The light, scaled down to `max_amps`. `gbc` replaces the start-up code, by [chain, chip]."""
        max_amps, amps_per_level = self._display.power.max_amps, self._amps_per_level
        if not max_amps or amps_per_level is None:
            return light
        if gbc is not None:
            amps_per_level = output_currents_ma(self._display, gbc) * self._level_share
        if not self._keeps_fractions:
            amps = (light * amps_per_level).sum()
            return light if amps <= max_amps else np.floor(light * (max_amps / amps)).astype(np.uint16)
        if (amps := (light * amps_per_level).sum()) > max_amps:
            light = light * (max_amps / amps * _LEAST_CUT)
        while (amps := (self.quantizer.levels(light) * amps_per_level).sum()) > max_amps:  # by rounding up
            light = light * min(max_amps / amps, _LEAST_CUT)
        return light

    def _unlimited_light(self, values: NDArray) -> Light:
        light = self._output_light(values) * self._gains
        return light if self._keeps_fractions else np.rint(light).astype(np.uint16)

    def _is_dark(self, light: Light) -> bool:
        may_be = light.max() <= max(1, self._light[1])  # which spares most pictures the quantizer
        return bool(may_be) and not self.quantizer.levels(light).any()

    def _output_values(self, values: NDArray) -> tuple[NDArray, NDArray | None]:
        """The value of each output, and the part of it that the pixel's white LED takes over, if any."""
        planes = values.shape[2]
        if len(self._display.channels) > 1 and (planes == 4 or not self._mixes_white):
            return values.take(self._pixels * planes + self._planes), None
        red, green, blue = values.reshape(-1, 3).take(self._pixels, axis=0).T
        if not self._mixes_white:
            return single_color(red, green, blue, self._display.channels), None
        white = np.minimum(np.minimum(red, green), blue)
        colored = self._planes < 3
        return np.where(
            colored, values.take(self._pixels * 3 + self._planes * colored), white
        ), white * self._display.shares_white

    def _output_light(self, values: NDArray) -> NDArray[np.float64]:
        own, white = self._output_values(values)
        # In linear light, so that moving the common part to the white LED keeps the hue.
        return self._to_light(own) if white is None else self._to_light(own) - self._to_light(white)

    def _to_light(self, values: NDArray) -> NDArray[np.float64]:
        if values.dtype == np.uint8:
            return self._light.take(values)
        return unrounded_levels(self._display, values)

    def _why_dark(self, values: NDArray) -> str:
        used = self._display.pixel_map >= 0
        at_leds = values.reshape(-1, values.shape[2])[self._pixels[used]].max(initial=0)
        asked = self._output_values(values)[0][used].max(initial=0)
        return why_dark(self._display, float(at_leds), float(asked))


def fitted(picture: Picture, display: Display, *, rgbw: bool = False) -> Fitted:
    """Any picture, at the display's size. With `rgbw`, an array's fourth plane is white and not alpha."""
    if isinstance(picture, Fitted):
        return picture
    if isinstance(picture, Image.Image):
        return fit(picture, display)
    values = _values(picture)
    has_white = rgbw and values.shape[2:] == (4,)
    if values.dtype == np.uint8 and not has_white:
        return fit(Image.fromarray(values), display)
    return fit_planes(values if has_white else rgb_over_black(values), display)


def _values(picture: ArrayLike) -> NDArray[np.uint8] | NDArray[np.float32]:
    """An array's values, from 0 to 255. Floats keep their fractions."""
    array = np.asarray(picture)
    if array.ndim < 2 or array.shape[2:] not in ((), (1,), (3,), (4,)) or not array.size:
        raise InputError(
            f"an array of shape {array.shape} is not a picture; give (height, width) or (height, width, 3)"
        )
    if array.shape[2:] == (1,):
        array = array[..., 0]
    if array.dtype == np.uint8:
        return array
    white = {"b": 1, "f": 1, "i": 255, "u": 255}.get(array.dtype.kind)
    if white is None or not (array.min() >= 0 and array.max() <= white):
        raise InputError(
            "a picture's values must be integers from 0 to 255, or floats from 0 to 1;"
            " divide 16-bit values by 65535"
        )
    if array.dtype.kind == "f":
        return np.multiply(array, 255, dtype=float).astype(np.float32)
    return array.astype(np.uint8) * np.uint8(255 // white)
