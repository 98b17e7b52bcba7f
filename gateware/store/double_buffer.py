"""The double buffer that holds frames, and the chips' settings."""

from abc import ABC, abstractmethod
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..counter import Counter
from ..delay import delayed
from ..sequencer.clock_divider import BEAT
from .memory import MemoryFactory
from .ports import Geometry, WriteSignature


class Banks(wiring.Component, ABC):
    """Two banks of words in one memory. The back bank is written while a subclass reads the front bank.

    Reads take the even cycles and writes the odd ones, so a word takes two cycles for each of its pieces.

    Ports:
        write (in): Writes to the back bank, and commits it.
        copy (in): A write takes its word from the same address of the front bank, in twice the time. It
            needs `copies`.
        beat (in): The clock divider's strobes.
        swap (in): Brings a committed bank to the front. Without one, the front bank stays.
        blank (in): Makes a `swap` with no committed bank clear `valid`.
        valid (out): The front bank holds a committed set. It is low after reset.
        read (in): Read enable for this beat.
        row, position (in): The word to read from every lane. Valid from `beat.decide`.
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
                "write": In(WriteSignature(geometry)),
                "copy": In(1),
                "beat": In(BEAT),
                "swap": In(1),
                "blank": In(1),
                "valid": Out(1),
                "read": In(1),
                "row": In(range(geometry.rows)),
                "position": In(range(geometry.words)),
                **members,
            }
        )

    write: Any
    copy: Signal
    beat: Any
    swap: Signal
    blank: Signal
    valid: Signal
    read: Signal
    row: Signal
    position: Signal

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
    """A double buffer that is read one bit of every lane at a time.

    Ports, besides those of Banks:
        plane (in): The bit to read. Valid from `beat.decide`.
        use_default (in): Makes every word read as `default`, as it also does while `valid` is low.
        bits (out): A bit for each lane, or zeros without `read`. It changes after `beat.advance`.
    """

    def __init__(
        self, geometry: Geometry, memory: MemoryFactory, default: int = 0, *, copies: bool = False
    ) -> None:
        self._default = default
        members = {"plane": In(range(geometry.word_bits)), "use_default": In(1), "bits": Out(geometry.lanes)}
        super().__init__(geometry, memory, members, copies=copies)

    plane: Signal
    use_default: Signal
    bits: Signal

    def _read_front_bank(self, m: Module) -> tuple[Any, Any]:
        shape, memory = self._geometry, self.memory
        split = ceil_log2(shape.lane_bits)
        # The data arrive on `advance`. Selecting their bit from a register keeps the ROM off that path.
        bit = Signal(split, reset_less=True)
        m.d.sync += bit.eq(self.plane[:split])
        stored = Cat(
            memory.read_data.word_select(n, shape.lane_bits).bit_select(bit, 1) for n in range(shape.lanes)
        )
        default = Const(self._default, shape.word_bits).bit_select(self.plane, 1).replicate(shape.lanes)
        with m.If(self.beat.advance):
            m.d.sync += self.bits.eq(Mux(self.read, Mux(self.valid & ~self.use_default, stored, default), 0))
        return Cat(self.plane[split:], self.position, self.row), Const(0)
