"""A moving picture, made in gateware, on a 64x64 HUB75 panel. `python plaid.py` builds out/top.bin."""

from pathlib import Path
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from dmchain import platforms
from dmchain.display import Timing, load
from dmchain.gateware import PinSignature, PixelController

DISPLAY = load(Path(__file__).parent.parent / "hub75.toml")


class Plaid(wiring.Component):
    """Red drifts to the left and green upward, over a still pattern of blue. It moves every fourth frame."""

    def __init__(self, timing: Timing, memory: Any = None) -> None:
        self.controller = PixelController(timing.display, timing, memory)
        super().__init__({"pins": Out(PinSignature(timing.display))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.controller = controller = self.controller
        wiring.connect(m, controller.pins, wiring.flipped(self.pins))

        # The controller takes a pixel whenever it is ready, so this source only has to count.
        display, pixels = controller.display, controller.pixels
        x, y, frame = Signal(range(display.width)), Signal(range(display.height)), Signal(10)
        m.d.comb += [
            pixels.valid.eq(1),
            pixels.payload.r.eq(4 * x + frame[2:]),
            pixels.payload.g.eq(4 * y + frame[2:]),
            pixels.payload.b.eq(4 * (x ^ y)),
            pixels.payload.first.eq((x == 0) & (y == 0)),
            pixels.payload.last.eq(x == display.width - 1),
        ]
        with m.If(pixels.ready):
            m.d.sync += x.eq(x + 1)
            with m.If(pixels.payload.last):
                m.d.sync += [x.eq(0), y.eq(y + 1)]
                with m.If(y == display.height - 1):
                    m.d.sync += [y.eq(0), frame.eq(frame + 1)]
        return m


if __name__ == "__main__":
    print(platforms.build(DISPLAY, "out", design=Plaid))
