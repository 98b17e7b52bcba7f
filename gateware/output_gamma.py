"""The gamma tables of `frame_bits = 8`, which turn stored values into levels as they are shifted."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..display import Display
from ..display.light import chain_tables
from ..protocol.messages import VALUE_BITS
from .delay import delayed
from .sequencer.clock_divider import BEAT
from .store.address_counter import AddressCounter
from .store.memory import block_ram
from .store.ports import Geometry, LoadSignature

_VALUES = 1 << VALUE_BITS


def table_memories(display: Display) -> list[tuple[int, int]]:
    """The depth and width of each memory. Chain n shares one with chain n + len(this list).

    The width fills whole blocks, since Yosys 0.71 corrupts the contents of a partly used one.
    """
    return [(4 * _VALUES, -(-display.depth // 4) * 4)] * -(-display.count // 2)


class OutputGamma(wiring.Component):
    """A double-buffered gamma table for each chain. The tables start as the display's own.

    Two chains share a memory, and are looked up in consecutive cycles.

    Ports:
        table (in): Loads 256 levels for each chain, chain by chain.
        swap (in): Puts committed tables into use.
        loaded (out): Tables have been committed since reset.
        beat (in): The clock divider's strobes.
        read, plane (in): Whether this beat takes a bit of each level, and which. Valid from `decide`.
        values (in): From the ValueBuffer.
        bits (out): A bit for each chain, or zeros. They are three cycles later than a DoubleBuffer's.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                "table": In(LoadSignature(display.depth)),
                "swap": In(1),
                "loaded": Out(1),
                "beat": In(BEAT),
                "read": In(1),
                "plane": In(range(display.depth)),
                "values": In(data.ArrayLayout(VALUE_BITS, display.count)),
                "bits": Out(display.count),
            }
        )

    table: Any
    swap: Signal
    loaded: Signal
    beat: Any
    read: Signal
    plane: Signal
    values: Any
    bits: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, shapes = self._display, table_memories(self._display)
        words, front = self._load(m)
        address, tables = words.payload.address, np.rint(chain_tables(display)).astype(int)
        second_turn, plane = delayed(m, self.beat.advance, 2), delayed(m, self.plane, 3)

        looked_up = []
        for number, (depth, width) in enumerate(shapes):
            first, second = number, min(number + len(shapes), display.count - 1)
            levels = tables[[first, second]].ravel()
            padded = levels | (levels << display.depth) % (1 << width)
            m.submodules[f"memory{number}"] = memory = block_ram(width, depth, padded.tolist() * 2)
            write = memory.write_port()
            read = memory.read_port(domain="comb")
            # Yosys merges this register into the block RAM. Only then does it honour no_rw_check.
            level = Signal(display.depth, name=f"level{number}", reset_less=True)
            m.d.sync += level.eq(read.data)
            m.d.comb += [
                write.addr.eq(Cat(~address.position, address.chain != first, ~front)),
                write.data.eq(words.payload.data.replicate(2)),
                write.en.eq(words.ready & address.chain.matches(first, second)),
                read.addr.eq(
                    Cat(Mux(second_turn, self.values[second], self.values[first]), second_turn, front)
                ),
            ]
            looked_up.append(level.bit_select(plane, 1))

        both_turns, reads = Cat(delayed(m, Cat(looked_up), 1), *looked_up), delayed(m, self.read, 3)
        with m.If(delayed(m, second_turn, 1)):
            m.d.sync += self.bits.eq(Mux(reads, both_turns, 0))
        return m

    def _load(self, m: Module) -> tuple[Any, Signal]:
        """Add the tables' loader. Returns the words to write, and the number of the front bank."""
        depth, count = self._display.depth, self._display.count
        shape = Geometry(words=_VALUES, lanes=count, rows=1, word_bits=depth, lane_bits=depth)
        m.submodules.counter = counter = AddressCounter(shape)
        wiring.connect(m, wiring.flipped(self.table), counter.load)
        write = counter.write
        front = Signal()
        m.d.sync += [
            write.words.ready.eq(write.words.valid & ~write.words.ready & ~write.waiting),
            write.waiting.eq(Mux(write.waiting, ~self.swap, write.commit)),
            front.eq(front ^ (write.waiting & self.swap)),
            self.loaded.eq(self.loaded | write.commit),
        ]
        return write.words, front
