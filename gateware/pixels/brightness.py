"""The two loaders that apply the brightness at once: through GBC, or through the gamma tables."""

from typing import Any

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import data, memory, stream
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...display import Display
from ...display.light import chain_tables
from ..core.drivers import UNDIMMED
from ..core.store.ports import LoadSignature
from ..lib.counter import Counter
from ..lib.part import Part
from ..lib.rom import Rom
from ..lib.scaler import FACTOR_BITS, HALF, Scaler, prescaled


def write_layout(display: Display) -> data.StructLayout:
    """A new GBC `code` for `all` chips, or else for one."""
    return data.StructLayout(
        {"code": 8, "chip": range(display.length), "chain": range(display.count), "all": 1}
    )


def by_address(display: Display, values: np.ndarray) -> np.ndarray:
    """Values by [chain, chip], as the words of a ROM whose address is `Cat(chip, chain)`."""
    return np.pad(values, [(0, 0), (0, (1 << ceil_log2(display.length)) - display.length)], "edge").ravel()


class GbcWriter(Part):
    """A settings loader. It sends every chip's GBC code again whenever a code or the brightness changes.

    The codes are those of display.toml. If it is `writable`, it keeps them in a memory, and takes `writes`.
    """

    def __init__(self, display: Display, *, dims: bool, writable: bool) -> None:
        assert display.chip.gbc
        self._display, self._gbc, self._dims, self._writable = display, display.chip.gbc, dims, writable
        super().__init__(
            {
                # Codes at full brightness. One waits for at most two passes over the chips.
                "writes": In(stream.Signature(write_layout(display))),
                "sleep": In(1),  # on a chip that can
                "brightness": In(FACTOR_BITS),  # with `dims`, it scales the current; 255 is full
                "settings": Out(LoadSignature(self._gbc.word_bits)),  # to the core
                "settled": Out(1),  # the core has been given all of the above
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, gbc, settings, writes = self._display, self._gbc, self.settings, self.writes
        m.submodules.chip = chip = Counter(display.length)
        m.submodules.chain = chain = Counter(display.count)
        m.submodules.start_codes = start_codes = Rom(by_address(display, display.start_codes), gbc.bits)
        address = Cat(chip.value, chain.value)
        m.d.comb += [start_codes.addr.eq(address), chain.step.eq(chip.step & chip.last)]

        # A pass over the chips stores their codes, or sends them, or both.
        is_first = Signal(init=1)
        sends = Signal()
        written = Signal()
        stores = writes.valid & writes.payload.all
        code = Signal(gbc.bits)
        store = Signal()
        kept = start_codes.data
        if self._writable:
            m.submodules.codes = codes = memory.Memory(shape=gbc.bits, depth=1 << len(address), init=[])
            read, write = codes.read_port(), codes.write_port()
            kept = Mux(is_first, start_codes.data, read.data)
            m.d.comb += [
                read.addr.eq(address),
                write.addr.eq(Mux(store, address, Cat(writes.payload.chip, writes.payload.chain))),
                write.data.eq(Mux(store, code, writes.payload.code)),
                write.en.eq(store | writes.valid & writes.ready & ~writes.payload.all),
            ]

        factor = Signal(FACTOR_BITS, init=UNDIMMED)
        asleep = Signal()
        stores_all = Signal()
        wanted_factor = self.brightness if self._dims else UNDIMMED
        is_due = written | (factor != wanted_factor) | (asleep != self.sleep)
        dimmed, is_dimmed = self._dimmed(m, code, factor, store) if self._dims else (code, 1)
        options = gbc.word(0, high_threshold=display.short_threshold == "high") | Mux(
            asleep, gbc.sleep_bit, 0
        )
        m.d.comb += [
            settings.words.payload.eq(gbc.word(dimmed, high_threshold=False) | options),
            settings.commit.eq(1),
        ]

        with m.FSM(init="READ"):
            with m.State("IDLE"):
                m.d.comb += self.settled.eq(~is_due & ~writes.valid & ~settings.full)
                m.d.sync += [sends.eq(0), stores_all.eq(0), is_first.eq(0)]
                with m.If(is_due & ~settings.full & ~settings.waiting):  # so that a pass never stalls
                    m.d.sync += [sends.eq(1), written.eq(0), factor.eq(wanted_factor), asleep.eq(self.sleep)]
                    m.next = "READ"
                with m.Elif(stores):
                    m.d.sync += [stores_all.eq(1), written.eq(1)]
                    m.next = "READ"
                with m.Elif(writes.valid):
                    m.d.comb += writes.ready.eq(1)
                    m.d.sync += written.eq(1)
            with m.State("READ"):
                m.next = "CHOOSE"
            with m.State("CHOOSE"):
                m.d.sync += code.eq(Mux(stores_all, writes.payload.code, kept))
                m.next = "STORE"
            with m.State("STORE"):
                m.d.comb += store.eq(1)
                m.next = "SCALE"
            with m.State("SCALE"), m.If(is_dimmed):
                m.next = "SEND"
            with m.State("SEND"):
                m.d.comb += settings.words.valid.eq(sends)
                with m.If(settings.words.ready | ~sends):
                    m.next = "STEP"
            with m.State("STEP"):
                m.d.comb += chip.step.eq(1)
                with m.If(chip.last & chain.last):
                    m.d.comb += writes.ready.eq(stores_all)
                    m.next = "IDLE"
                with m.Else():
                    m.next = "READ"
        return m

    def _dimmed(self, m: Module, code: Signal, factor: Signal, start: Signal) -> tuple[Signal, Signal]:
        """Scale a GBC code by `factor`. Returns the new code, and a strobe for when it is ready.

        The LED current is proportional to `code + gbc.offset`, so that sum is what is scaled.
        """
        gbc = self._gbc
        m.submodules.scaler = scaler = Scaler(gbc.bits + 1)
        steps, dimmed = scaler.output.payload.value, Signal(gbc.bits, reset_less=True)
        m.d.comb += [
            scaler.input.payload.value.eq(code + gbc.offset),
            scaler.input.payload.offset.eq(HALF),
            scaler.input.valid.eq(start),
            scaler.factor.eq(factor),
            scaler.output.ready.eq(1),
        ]
        m.d.sync += dimmed.eq(Mux(steps == 0, 0, steps - gbc.offset))
        return dimmed, scaler.output.valid


class TableWriter(Part):
    """A loader of every chain's gamma table. It runs after reset, and whenever the brightness changes."""

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                "brightness": In(FACTOR_BITS),  # the light; 255 is full
                "table": Out(LoadSignature(display.depth)),  # to the core
                "settled": Out(1),  # the core has the tables for this brightness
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
            with m.State("IDLE"):
                with m.If(self.brightness != scaler.factor):
                    m.next = "READ"
                with m.Else():
                    m.d.comb += self.settled.eq(1)
        return m
