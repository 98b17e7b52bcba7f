"""The loader of the gamma tables for `frame_bits = 8`. It scales them by the brightness."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ...display.light import chain_tables
from ..counter import Counter
from ..scaler import FACTOR_BITS, HALF, Scaler, prescaled
from ..store.ports import LoadSignature
from ..store.rom import Rom


class TableWriter(wiring.Component):
    """A loader of every chain's gamma table. It runs after reset, and whenever the brightness changes.

    Ports:
        brightness (in): The light; 255 is full.
        table (out): To the core.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__({"brightness": In(FACTOR_BITS), "table": Out(LoadSignature(display.depth))})

    brightness: Signal
    table: Any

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
