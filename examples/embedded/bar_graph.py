"""The controller inside another design, with no UART: a bar graph of a number, on 16 LEDs."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dmchain.display import Display
from dmchain.gateware import Controller, PinSignature

DISPLAY = Display(chip="DM13H", length=1, width=16, height=1, colors="W", depth=4, readback=False)


class BarGraph(wiring.Component):
    """Each LED stands for 16 counts of `value`, and the last one lit for the rest. It runs at 50 MHz."""

    value: In(8)
    pins: Out(PinSignature(DISPLAY))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.controller = controller = Controller(DISPLAY)
        wiring.connect(m, controller.pins, wiring.flipped(self.pins))

        # The controller takes a frame whenever it has room, so an endless stream keeps it up to date.
        led, words = Signal(4), controller.levels.words
        whole, remainder = self.value[4:], self.value[:4]
        m.d.comb += [
            words.valid.eq(1),
            words.payload.eq(Mux(led < whole, 15, Mux(led == whole, remainder, 0))),
            controller.levels.commit.eq(1),
        ]
        with m.If(words.ready):
            m.d.sync += led.eq(led + 1)
        return m
