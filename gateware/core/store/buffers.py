"""The double buffers that hold frames, and the chips' settings."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2
from numpy.typing import ArrayLike

from ....display import Display
from ...lib.counter import Counter, delayed
from ...lib.part import Part
from ...lib.rom import Rom
from ..clock_divider import BEAT
from ..sizes import frame_shape
from .gamma import OutputGamma
from .memory import MemoryFactory
from .ports import PACKED_LANES, Geometry, LoadSignature, WriteSignature


class Banks(Part, ABC):
    """Two banks of words in one memory. The back bank is written while a subclass reads the front bank.

    Reads take the even cycles and writes the odd ones, so a word takes two cycles for each of its pieces.

    """

    def __init__(
        self, geometry: Geometry, memory: MemoryFactory, members: dict[str, wiring.Member], *, copies: bool
    ) -> None:
        self._geometry, self._copies = geometry, copies
        self.memory = memory(geometry.depth, geometry.memory_lanes, geometry.lane_bits)
        self.front = Signal()
        """The number of the front bank."""
        super().__init__(
            {
                "write": In(WriteSignature(geometry)),  # writes to the back bank, and commits it
                # With `copies`: a write takes its word from the front bank, in twice the time.
                "copy": In(1),
                "beat": In(BEAT),
                "swap": In(1),  # brings a committed bank to the front; without one, the front bank stays
                "blank": In(1),  # makes a `swap` with no committed bank clear `valid`
                "valid": Out(1),  # the front bank holds a committed set; it is low after reset
                "stale": Out(1),  # something beside the bank waits for a `swap`
                "use_default": In(1),  # every word reads as the default, as it also does while `valid` is low
                # The bit to read from every lane in this beat, if any. These are valid from `beat.decide`.
                "read": In(1),
                "row": In(range(geometry.rows)),
                "position": In(range(geometry.words)),
                "plane": In(range(self._planes)),
                "new_word": In(1),  # it is the first bit of its word
                "bits": Out(geometry.lanes),  # zeros without `read`; it changes after `beat.advance`
                **members,
            }
        )

    @property
    def _planes(self) -> int:
        return self._geometry.word_bits

    @abstractmethod
    def _read_front_bank(self, m: Module) -> tuple[Any, Any]:
        """Returns the address to read in the front bank, and whether the next odd cycle is read too."""

    def _locate(self, address: Any) -> tuple[Any, Any]:
        """A word's location in its bank, and its lane."""
        return Cat(address.position, address.row), address.chain

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = self.memory
        read_addr, claimed = self._read_front_bank(m)
        fetching, fetch_addr = self._write_back_bank(m, is_free=self.beat.even & ~claimed)
        m.d.comb += self.memory.read_addr.eq(Cat(Mux(fetching, fetch_addr, read_addr), self.front))

        waiting = self.write.waiting
        m.d.sync += waiting.eq(Mux(waiting, ~self.swap, self.write.commit))
        with m.If(self.swap):
            m.d.sync += [
                self.front.eq(self.front ^ waiting),
                self.valid.eq(waiting | self.valid & ~self.blank),
            ]
        return m

    def _write_back_bank(self, m: Module, is_free: Any) -> tuple[Any, Any]:
        """Add the write logic. Returns the read enable and the address with which a copy reads the front."""
        shape, memory, write, words = self._geometry, self.memory, self.write, self.write.words
        m.submodules.piece = piece = Counter(shape.pieces)
        location, lane = self._locate(words.payload.address)
        in_bank = Cat(piece.value, location)
        goes = words.valid & is_free & ~write.commit & ~write.waiting
        new_piece, fetching = words.payload.data.word_select(piece.value, shape.lane_bits), Const(0)
        if self._copies:
            # A copy takes two odd cycles: one to fetch the piece, and a later one to write it.
            fetching = Signal()
            fetched = Signal()
            old_piece = Signal(shape.lane_bits, reset_less=True)
            m.d.sync += [
                fetching.eq(goes & self.copy & ~fetched),
                fetched.eq(fetching | fetched & ~memory.write),
            ]
            with m.If(delayed(m, fetching, 1)):
                m.d.sync += old_piece.eq(memory.read_data.word_select(lane, shape.lane_bits))
            goes, new_piece = goes & (fetched | ~self.copy), Mux(self.copy, old_piece, new_piece)
        m.d.sync += memory.write.eq(goes)
        m.d.comb += [
            piece.step.eq(memory.write),
            piece.clear.eq(~words.valid),
            words.ready.eq(memory.write & piece.last),
            memory.write_addr.eq(Cat(in_bank, ~self.front)),
            memory.write_lanes.eq(Cat(lane == n for n in range(shape.memory_lanes))),
            memory.write_data.eq(new_piece),
        ]
        return fetching, in_bank


class DoubleBuffer(Banks):
    """A double buffer that outputs its stored words unchanged, one bit of each lane per beat.

    `default` is read instead while there is no valid bank, or `use_default` is high. It is one word for
    all, or an array indexed by [lane, position].
    """

    def __init__(
        self, geometry: Geometry, memory: MemoryFactory, default: ArrayLike = 0, *, copies: bool = False
    ) -> None:
        self._default = np.broadcast_to(default, (geometry.lanes, geometry.words)).tolist()
        super().__init__(geometry, memory, {}, copies=copies)

    def _read_front_bank(self, m: Module) -> tuple[Any, Any]:
        shape, memory = self._geometry, self.memory
        split = ceil_log2(shape.lane_bits)
        # The data arrive on `advance`. Selecting their bit from a register keeps the ROM off that path.
        bit = Signal(split, reset_less=True)
        m.d.sync += bit.eq(self.plane[:split])
        stored = Cat(
            memory.read_data.word_select(n, shape.lane_bits).bit_select(bit, 1) for n in range(shape.lanes)
        )
        default = Cat(self._default_word(m, lane).bit_select(self.plane, 1) for lane in range(shape.lanes))
        with m.If(self.beat.advance):
            m.d.sync += self.bits.eq(Mux(self.read, Mux(self.valid & ~self.use_default, stored, default), 0))
        return Cat(self.plane[split:], self.position, self.row), Const(0)

    def _default_word(self, m: Module, lane: int) -> Any:
        if len(set(words := self._default[lane])) == 1:
            return Const(words[0], self._geometry.word_bits)
        m.submodules[f"defaults{lane}"] = rom = Rom(words, self._geometry.word_bits)
        m.d.comb += rom.addr.eq(self.position)
        return rom.data


class ValueBuffer(Banks):
    """A double buffer of 8-bit values, which gamma tables turn into levels. Its bits come three cycles later.

    Nine to twelve chains are packed into a memory of eight lanes. Three locations then hold two positions:

        location 0   chains 0 to 7 at the even position     read on `decide`
        location 1   chains 0 to 7 at the odd position      read on `decide`
        location 2   chains 8 to 11 at both                 read on the even position's `advance`

    That leaves every fourth cycle for a write.
    """

    def __init__(self, display: Display, memory: MemoryFactory, *, copies: bool = False) -> None:
        self._display = display
        members = {
            "gamma": In(LoadSignature(display.depth)),  # replaces the tables: 256 levels for each chain
            "has_gamma": Out(1),  # that has been done since reset
        }
        super().__init__(frame_shape(display), memory, members, copies=copies)

    @property
    def _planes(self) -> int:
        return self._display.depth

    def _add_tables(self, m: Module) -> Any:
        """Add the gamma tables. Returns their input, in which the first eight values come a cycle early."""
        m.submodules.tables = tables = OutputGamma(self._display)
        wiring.connect(m, wiring.flipped(self.gamma), tables.table)
        m.d.comb += [
            tables.swap.eq(self.swap | ~self.valid),
            tables.beat.eq(self.beat),
            tables.read.eq(self.read & self.valid & ~self.use_default),
            tables.plane.eq(self.plane),
            self.has_gamma.eq(tables.loaded),
            self.stale.eq(self.gamma.waiting),
            self.bits.eq(tables.bits),
        ]
        return tables.values.as_value()

    def _locate(self, address: Any) -> tuple[Any, Any]:
        if not self._geometry.is_packed:
            return super()._locate(address)
        odd, is_extra = address.position[0], address.chain[-1]
        location = Cat(odd & ~is_extra, is_extra, address.position[1:], address.row)
        return location, Cat(address.chain[:2], Mux(is_extra, odd, address.chain[2]))

    def _read_front_bank(self, m: Module) -> tuple[Any, Any]:
        shape, read_data, values = self._geometry, self.memory.read_data, self._add_tables(m)
        first = Signal(len(read_data), reset_less=True)
        with m.If(self.beat.advance):
            m.d.sync += first.eq(read_data)
        if not shape.is_packed:
            m.d.comb += values.eq(first)
            return Cat(self.position, self.row), Const(0)

        odd = self.position[0]
        claims = self.beat.decide & self.read & self.new_word & ~odd
        reading = delayed(m, claims, 1)
        extra = Signal(len(read_data), reset_less=True)
        with m.If(delayed(m, reading, 1)):
            m.d.sync += extra.eq(read_data)
        half = PACKED_LANES // 2 * shape.lane_bits
        m.d.comb += values.eq(Cat(first, extra.word_select(delayed(m, odd, 3), half)))
        return Cat(odd, reading, self.position[1:], self.row), claims


def frame_store(display: Display, memory: MemoryFactory, *, copies: bool) -> Banks:
    """The frame store: with `frame_bits` a ValueBuffer of 8-bit values, else a DoubleBuffer of levels."""
    if display.frame_bits:
        return ValueBuffer(display, memory, copies=copies)
    return DoubleBuffer(frame_shape(display), memory, copies=copies)
