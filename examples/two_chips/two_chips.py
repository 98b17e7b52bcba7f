"""Two kinds of chip on one FPGA: a ramp on three DM634s, and a bar on a DM13H.

`python two_chips.py` builds its bitstream in out/.
"""

from pathlib import Path

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from dmchain.display import Timing, load
from dmchain.gateware import Controller, PinSignature
from dmchain.platforms import build

DISPLAYS = [load(Path(__file__).with_name(name)) for name in ("face.toml", "bar.toml")]


class TwoChips(wiring.Component):
    """One controller for each display. Both run on the same clock."""

    pins0: Out(PinSignature(DISPLAYS[0]))
    pins1: Out(PinSignature(DISPLAYS[1]))

    def __init__(self, timings: list[Timing], memories: list) -> None:
        self._controllers = list(map(Controller, DISPLAYS, timings, memories))
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.face, m.submodules.bar = face, bar = self._controllers
        wiring.connect(m, face.pins, wiring.flipped(self.pins0))
        wiring.connect(m, bar.pins, wiring.flipped(self.pins1))
        for controller, level_of in (face, lambda n: n << 10), (bar, lambda n: n < 10):
            output, levels = Signal(range(controller.display.outputs)), controller.levels
            m.d.comb += [
                levels.words.valid.eq(1),
                levels.words.payload.eq(level_of(output)),
                levels.commit.eq(1),
            ]
            with m.If(levels.full):
                m.d.sync += output.eq(0)
            with m.Elif(levels.words.ready):
                m.d.sync += output.eq(output + 1)
        return m


if __name__ == "__main__":
    print(build(DISPLAYS, "out", design=TwoChips))
