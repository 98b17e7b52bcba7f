"""From a pixel's RGB values to the linear light of each of its LEDs."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from ...display import Display
from ...display.dither import DITHER_BITS
from ...display.light import (
    LUMA_BITS,
    LUMA_WEIGHTS,
    chain_gains,
    nearest_values,
    unrounded_levels,
)
from ..lib.part import Part
from ..lib.rom import Rom
from ..lib.scaler import prescaled

RGB = data.StructLayout({"b": 8, "g": 8, "r": 8})
"""A colour, as 0xRRGGBB."""


class Luma(Part):
    """The luminance of a colour, by bit-serial distributed arithmetic."""

    LATENCY = 10

    start: In(1)  # pulses in the first cycle of a new `color`
    color: In(RGB)  # it must stay for `LATENCY` cycles
    luma: Out(8)  # valid from then until the next `start`

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sums = [sum(weight for n, weight in enumerate(LUMA_WEIGHTS) if bits >> n & 1) for bits in range(8)]
        cycle = Signal(range(self.LATENCY))
        total = Signal(LUMA_BITS + 1, reset_less=True)
        term = Signal(LUMA_BITS + 1, reset_less=True)
        bits = Cat(self.color[name].bit_select(cycle[:3], 1) for name in "rgb")
        m.d.sync += term.eq(Array(map(Const, sums))[bits])
        with m.If(self.start):
            m.d.sync += cycle.eq(0)
        with m.Elif(cycle != self.LATENCY - 1):
            m.d.sync += [
                cycle.eq(cycle + 1),
                total.eq(Mux(cycle == 0, 1 << LUMA_BITS - 1, (total + term) >> 1)),
            ]
        m.d.comb += self.luma.eq(total[LUMA_BITS - 8 :])
        return m


class ColorConverter(Part):
    """The colour pipeline: it mixes a value for one LED, and looks it up in that colour's gamma table.

    A display of one colour shows the luminance, or its own colour if that is brighter. A white LED beside
    coloured ones takes over the light that they have in common. The tables include the white balance.
    """

    def __init__(self, display: Display) -> None:
        self._channels = channels = display.channels
        self._mixes_white = "W" in channels and len(channels) > 1
        self.fraction_bits = DITHER_BITS * (display.dither or self._mixes_white)
        tables = _tables(display) * 2**self.fraction_bits
        # Rounding here makes full brightness equal the host's. White is subtracted first, so it cannot be.
        self._tables = prescaled(tables if self._mixes_white else np.rint(tables))
        self.latency = Luma.LATENCY + 3 if len(channels) == 1 else 5 if self._mixes_white else 2
        super().__init__(
            {
                "start": In(1),  # pulses in the first cycle of new inputs
                "color": In(RGB),  # the pixel
                # Which of `display.channels` the LED has. Both must stay for `latency` cycles.
                "channel": In(range(len(channels))),
                # The LED is coloured, and its pixel has a white one. It is needed from the fourth cycle.
                "shares_white": In(1),
                # Valid after `latency` cycles. It is the `prescaled` level, with `fraction_bits` more bits
                # for dither and for subtracting white. With `frame_bits = 8` it is the value to store.
                "light": Out(display.stored_bits + 1 + self.fraction_bits),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        color, channels = self.color, self._channels
        sources = {"R": color.r, "G": color.g, "B": color.b}
        if len(channels) == 1:
            m.submodules.luma = luma = Luma()
            m.d.comb += [luma.start.eq(self.start), luma.color.eq(color)]
            own = sources.get(channels, 0)
            sources = {channels: _registered(m, Mux(luma.luma > own, luma.luma, own), "brighter")}
        elif self._mixes_white:
            lesser = _registered(m, Mux(color.r < color.g, color.r, color.g), "lesser")
            sources["W"] = _registered(m, Mux(lesser < color.b, lesser, color.b), "white")

        light = self._look_up(m, Array(sources[name] for name in channels)[self.channel], "own")
        if self._mixes_white:
            common = self._look_up(m, sources["W"], "common")
            light = _registered(m, light - Mux(self.shares_white, common, 0), "difference")
        m.d.comb += self.light.eq(light)
        return m

    def _look_up(self, m: Module, value: Any, name: str) -> Signal:
        """The light of a value in this channel's table, two cycles later."""
        m.submodules[f"{name}_table"] = table = Rom(self._tables.ravel(), len(self.light))
        m.d.sync += table.addr.eq(Cat((value | Const(0, 8))[:8], self.channel))
        return table.data


def _registered(m: Module, value: Any, name: str) -> Signal:
    register = Signal(len(value), name=name, reset_less=True)
    m.d.sync += register.eq(value)
    return register


def _tables(display: Display) -> np.ndarray:
    """The gamma tables from a pixel's values to stored words: one a channel, or one if all are equal."""
    balance = dict(display.white_balance)
    if display.frame_bits and chain_gains(display) is not None:  # the core's tables have the white balance
        return np.arange(256)
    gains = [balance.get(color, 1.0) for color in display.channels]
    levels = np.outer(gains if len(set(gains)) > 1 else gains[:1], unrounded_levels(display, np.arange(256)))
    return nearest_values(display, levels).astype(int) if display.frame_bits else levels
