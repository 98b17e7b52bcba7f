"""The two loaders that apply the brightness at once: through GBC, or through the gamma tables."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ...display import Display
from ...display.light import chain_tables
from ..core.drivers import UNDIMMED
from ..core.store.ports import LoadSignature
from ..lib.counter import Counter
from ..lib.part import Part
from ..lib.rom import Rom
from ..lib.scaler import FACTOR_BITS, HALF, Scaler, prescaled


class GbcWriter(Part):
    """A settings loader. It writes one GBC code to every chip, whenever the wanted code changes."""

    def __init__(self, display: Display, *, dims: bool) -> None:
        assert display.chip.gbc
        self._display, self._gbc, self._dims = display, display.chip.gbc, dims
        super().__init__(
            {
                "code": In(self._gbc.bits),  # the code at full brightness
                # Scales the current; 255 is full. Only with `dims`.
                "brightness": In(FACTOR_BITS),
                "settings": Out(LoadSignature(self._gbc.word_bits)),  # to the core
            }
        )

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


class TableWriter(Part):
    """A loader of every chain's gamma table. It runs after reset, and whenever the brightness changes."""

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                "brightness": In(FACTOR_BITS),  # the light; 255 is full
                "table": Out(LoadSignature(display.depth)),  # to the core
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, words = self._display, self.table.words
        tables, of_chain = np.unique(prescaled(np.rint(chain_tables(display))), axis=0, return_inverse=True)
        m.submodules.rom = rom = Rom(tables.ravel(), display.depth + 1)
        m.submodules.scaler = scaler = Scaler(display.depth + 1)
        m.submodules.value = value = Counter(tables.shape[1])
        m.submodules.chain = chain = Counter(display.count)
        m.d.sync += rom.addr.eq(Cat(value.value, Array(map(Const, of_chain.ravel().tolist()))[chain.value]))
        m.d.comb += [
            scaler.input.payload.value.eq(rom.data),
            scaler.input.payload.offset.eq(HALF),
            value.step.eq(scaler.input.valid & scaler.input.ready),
            chain.step.eq(value.step & value.last),
            words.payload.eq(scaler.output.payload.value),
            words.valid.eq(scaler.output.valid),
            scaler.output.ready.eq(words.ready),
            self.table.commit.eq(1),
        ]
        with m.FSM():
            with m.State("READ"):  # the ROM's first word
                m.d.sync += scaler.factor.eq(self.brightness)
                m.next = "SCALE"
            with m.State("SCALE"):
                m.d.comb += scaler.input.valid.eq(1)
                with m.If(chain.step & chain.last):
                    m.next = "COMMIT"
            with m.State("COMMIT"), m.If(self.table.full):
                m.next = "IDLE"
            with m.State("IDLE"), m.If(self.brightness != scaler.factor):
                m.next = "READ"
        return m
