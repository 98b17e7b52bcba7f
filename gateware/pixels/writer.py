"""The pixel pipeline, which turns a pixel at (x, y) into writes to the frame store."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...display import Display
from ...display.dither import DitherPattern
from ..core.sizes import frame_shape
from ..core.store.ports import WriteSignature
from ..lib.counter import Counter
from ..lib.map_table import LATENCY, NO_ENTRY, MapTable, check_shape
from ..lib.part import Part
from ..lib.scaler import FACTOR_BITS, HALF, Scaler
from .color import RGB, ColorConverter


def command_layout(display: Display) -> data.StructLayout:
    """A command to a PixelWriter: `draw` a pixel, `commit` the frame, or do both in that order."""
    return data.StructLayout(
        {"color": RGB, "x": range(display.width), "y": range(display.height), "draw": 1, "commit": 1}
    )


def led_addresses(display: Display) -> tuple[np.ndarray, list[int]]:
    """The inverse of the display's pixel map: store addresses as [y, x, slot], and each slot's channel.

    A pixel has a slot for each channel, and further ones where a map wires several LEDs to one channel.
    Where only some pixels have a white LED, the bit above an address is the output's `shares_white`.
    """
    shape, channels = frame_shape(display), len(display.channels)
    outputs = np.flatnonzero(display.pixel_map >= 0)
    outputs = outputs[np.argsort(display.pixel_map[outputs], kind="stable")]
    places = display.pixel_map[outputs]
    repeat = np.arange(len(places)) - np.searchsorted(places, places)
    slots = channels * (int(repeat.max(initial=0)) + 1)
    check_shape((display.height, display.width, slots), "width and height")

    row, chain, index = np.unravel_index(outputs, (shape.rows, shape.lanes, shape.words))
    marks = display.shares_white[outputs] * display.has_mixed_pixels << shape.address.size
    addresses = np.full((display.height * display.width, slots), NO_ENTRY)
    addresses[places // channels, repeat * channels + places % channels] = (
        (row << ceil_log2(shape.lanes) | chain) << ceil_log2(shape.words) | shape.words - 1 - index | marks
    )
    return addresses.reshape(display.height, display.width, slots), [n % channels for n in range(slots)]


class PixelWriter(Part):
    """The pixel pipeline. It writes one LED's level to the frame store every ten cycles.

    A single-colour display takes up to about twice as long, because the luminance is computed bit-serially.

    commands -+-> MapTable --------> address -+-> Scaler -> frames
              +-> ColorConverter --> light ---+
    """

    def __init__(self, display: Display) -> None:
        self._shape = shape = frame_shape(display)
        addresses, self._channels = led_addresses(display)
        self._map = MapTable(addresses, ("y", "x", "slot"), shape.address.size + display.has_mixed_pixels)
        self._display = display
        self._converter = ColorConverter(display)
        self._dither = DitherPattern.of(display) if display.dither else None
        super().__init__(
            {
                # A stream of `command_layout`. A pixel beyond the picture, or with no LED, is ignored. A
                # commit is taken once all earlier pixels are stored, and the frame before it has been swapped
                # in.
                "commands": In(stream.Signature(command_layout(display))),
                # Scales the light; 255 is full. It should change only while `idle` is high.
                "brightness": In(FACTOR_BITS),
                "idle": Out(1),  # no pixel is inside
                "frames": Out(WriteSignature(shape)),  # to the frame store
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        command, words = self.commands.payload, self.frames.words
        m.submodules.map = layout = self._map
        m.submodules.converter = converter = self._converter
        m.submodules.scaler = scaler = Scaler(
            len(converter.light), FACTOR_BITS + converter.fraction_bits, tag=self._shape.address.size
        )
        m.submodules.slot = slot = Counter(len(self._channels))
        m.d.comb += [
            layout.index.x.eq(command.x),
            layout.index.y.eq(command.y),
            layout.index.slot.eq(slot.value),
            converter.color.eq(command.color),
            converter.channel.eq(Array(map(Const, self._channels))[slot.value]),
            converter.shares_white.eq(
                layout.entry[-1]
                if self._display.has_mixed_pixels
                else converter.channel != self._display.channels.find("W")
            ),
            scaler.input.payload.value.eq(converter.light),
            scaler.input.payload.offset.eq(self._rounding(command)),
            scaler.input.payload.tag.eq(layout.entry),
            scaler.factor.eq(self.brightness),
            words.payload.data.eq(scaler.output.payload.value[converter.fraction_bits :]),
            words.payload.address.eq(scaler.output.payload.tag),
            words.valid.eq(scaler.output.valid),
            scaler.output.ready.eq(words.ready),
        ]

        latency = max(LATENCY, converter.latency)
        waited = Signal(range(latency), reset_less=True)
        m.d.sync += self.frames.commit.eq(0)
        with m.FSM() as fsm:
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(scaler.idle)
                with m.If(self.commands.valid & command.draw):
                    m.next = "LOOK_UP"
                with m.Elif(self.commands.valid):
                    m.next = "FINISH"
            with m.State("LOOK_UP"):
                m.d.comb += converter.start.eq(waited == 0)
                with m.If(waited == latency - 1):
                    m.next = "SCALE"
            with m.State("SCALE"):
                m.d.comb += scaler.input.valid.eq(layout.hit)
                with m.If(scaler.input.ready):
                    m.d.comb += slot.step.eq(1)
                    with m.If(slot.last):
                        m.next = "FINISH"
                    with m.Else():
                        m.next = "LOOK_UP"
            with m.State("FINISH"), m.If(~command.commit | scaler.idle & ~self.frames.waiting):
                m.d.comb += self.commands.ready.eq(1)
                m.d.sync += self.frames.commit.eq(command.commit)
                m.next = "IDLE"
        m.d.sync += waited.eq(Mux(fsm.ongoing("LOOK_UP"), waited + 1, 0))
        return m

    def _rounding(self, command: Any) -> Any:
        """What is added before a level is cut to a whole number: a half, or the pixel's dither threshold."""
        if not (dither := self._dither):
            return HALF << self._converter.fraction_bits
        offsets = (2 * dither.thresholds + 1) * HALF
        return Array(map(Const, offsets.tolist()))[Cat(command[axis][number] for axis, number in dither.bits)]
