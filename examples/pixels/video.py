"""How to connect a source that cannot wait, such as video, in a clock domain of its own."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from dmchain.display import Timing
from dmchain.gateware import PinSignature, PixelController


class VideoSign(wiring.Component):
    """A controller behind a FIFO. A frame that overflows the FIFO is dropped whole.

    Ports:
        pixel, pixel_en (in): A pixel of the display's raster, in the domain `video`. Nothing can stall it.
        pins (out): The wires to the chains.
    """

    def __init__(self, timing: Timing, memory: Any = None, fifo_depth: int = 256) -> None:
        self.controller = controller = PixelController(timing.display, timing, memory)
        self._layout, self._fifo_depth = controller.pixels.payload.shape(), fifo_depth
        super().__init__(
            {"pixel": In(self._layout), "pixel_en": In(1), "pins": Out(PinSignature(timing.display))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.controller = controller = self.controller
        m.submodules.queue = queue = fifo.AsyncFIFOBuffered(
            width=self._layout.size, depth=self._fifo_depth, w_domain="video", r_domain="sync"
        )
        wiring.connect(m, controller.pins, wiring.flipped(self.pins))

        # Once a pixel is lost, write no more until the next frame. Otherwise two halves could join up.
        intact = Signal()
        m.d.comb += [queue.w_data.eq(self.pixel), queue.w_en.eq(self.pixel_en & (self.pixel.first | intact))]
        with m.If(queue.w_en):
            m.d.video += intact.eq(queue.w_rdy)

        m.d.comb += [
            controller.pixels.payload.eq(queue.r_data),
            controller.pixels.valid.eq(queue.r_rdy),
            queue.r_en.eq(controller.pixels.ready),
        ]
        return m
