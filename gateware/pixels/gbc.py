"""The loader of the settings, for front ends that give all chips the same GBC code."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ..drivers.light import UNDIMMED
from ..scaler import FACTOR_BITS, HALF, Scaler
from ..store.ports import LoadSignature


class GbcWriter(wiring.Component):
    """A settings loader. It writes one GBC code to every chip, whenever the wanted code changes.

    Ports:
        code (in): The code at full brightness.
        brightness (in): Scales the current; 255 is full. Only with `dims`.
        settings (out): To the core.
    """

    def __init__(self, display: Display, *, dims: bool) -> None:
        assert display.chip.gbc
        self._display, self._gbc, self._dims = display, display.chip.gbc, dims
        super().__init__(
            {
                "code": In(self._gbc.bits),
                "brightness": In(FACTOR_BITS),
                "settings": Out(LoadSignature(self._gbc.word_bits)),
            }
        )

    code: Signal
    brightness: Signal
    settings: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, gbc, settings = self._display, self._gbc, self.settings
        wanted = self._dimmed(m) if self._dims else self.code
        written = Signal(gbc.bits, init=display.start_gbc)
        options = gbc.word(0, high_threshold=display.short_threshold == "high")
        m.d.comb += [
            settings.words.payload.eq(written << gbc.word_bits - gbc.bits | options),
            settings.commit.eq(1),
        ]
        with m.If(settings.full):
            m.d.sync += settings.words.valid.eq(0)
        with m.Elif(~settings.words.valid & (wanted != written)):
            m.d.sync += [written.eq(wanted), settings.words.valid.eq(1)]
        return m

    def _dimmed(self, m: Module) -> Signal:
        """The code that gives `brightness`. The current is proportional to the code plus its offset."""
        gbc = self._gbc
        m.submodules.scaler = scaler = Scaler(gbc.bits + 1)
        factor = Signal(FACTOR_BITS, init=UNDIMMED)
        steps = scaler.output.payload.value
        dimmed = Signal(gbc.bits, init=self._display.start_gbc)
        m.d.comb += [
            scaler.input.payload.value.eq(self.code + gbc.offset),
            scaler.input.payload.offset.eq(HALF),
            scaler.input.valid.eq(scaler.idle),
            scaler.factor.eq(factor),
            scaler.output.ready.eq(1),
        ]
        with m.If(scaler.output.valid):
            m.d.sync += [dimmed.eq(Mux(steps == 0, 0, steps - gbc.offset)), factor.eq(self.brightness)]
        return dimmed
