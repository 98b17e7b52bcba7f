"""The decoder that gives each pixel of a raster stream its coordinates."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from ...display import Display
from ..lib.part import Part
from .writer import command_layout

PIXEL = data.StructLayout({"b": 8, "g": 8, "r": 8, "first": 1, "last": 1})
"""One pixel of a raster. `first` marks the first of a frame, and `last` the last of each line."""


class RasterDecoder(Part):
    """A pixel and line counter. It commits a frame only if the frame has the display's size.

    A `first` always starts a new frame. A line of the wrong length drops the frame, and pixels are then
    discarded until the next `first`. Lines after a whole frame are discarded too.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                # A stream of PIXEL. `ready` comes from a register.
                "pixels": In(stream.Signature(PIXEL)),
                # Each pixel of a frame that is right so far. The last one has `commit`.
                "commands": Out(stream.Signature(command_layout(display))),
                "first": Out(1),  # that command is a frame's first
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, command = self._display, self.commands.payload
        pixel = Signal(PIXEL, reset_less=True)
        x, y = Signal.like(command.x, name="x"), Signal.like(command.y, name="y")
        in_frame = Signal()
        line_ends = Signal()
        m.d.comb += [command.color[name].eq(pixel[name]) for name in "rgb"]
        m.d.comb += [
            command.x.eq(x),
            command.y.eq(y),
            command.draw.eq(1),
            self.first.eq(self.commands.valid & pixel.first),
        ]

        with m.FSM():
            with m.State("TAKE"):
                m.d.comb += self.pixels.ready.eq(1)
                m.d.sync += pixel.eq(self.pixels.payload)
                with m.If(self.pixels.valid):
                    m.next = "COUNT"
            with m.State("COUNT"):
                with m.If(pixel.first):
                    m.d.sync += [x.eq(0), y.eq(0), in_frame.eq(1)]
                with m.Else():
                    m.d.sync += [x.eq(Mux(line_ends, 0, x + 1)), y.eq(y + line_ends)]
                m.next = "CHECK"
            with m.State("CHECK"):
                fits = in_frame & (pixel.last == (x == display.width - 1))
                frame_ends = pixel.last & (y == display.height - 1)
                m.d.sync += [
                    line_ends.eq(pixel.last),
                    command.commit.eq(frame_ends),
                    in_frame.eq(fits & ~frame_ends),
                ]
                with m.If(fits):
                    m.next = "OFFER"
                with m.Else():
                    m.next = "TAKE"
            with m.State("OFFER"):
                m.d.comb += self.commands.valid.eq(1)
                with m.If(self.commands.ready):
                    m.next = "TAKE"
        return m
