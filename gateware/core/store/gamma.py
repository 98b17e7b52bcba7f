"""The gamma tables: before the frame store if that keeps levels, and after it if it keeps 8-bit values."""

from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ....display import Display
from ....display.light import chain_tables
from ....protocol.messages import VALUE_BITS
from ...lib.counter import delayed
from ...lib.part import Part
from ..clock_divider import BEAT
from .memory import BlockMemory, block_ram
from .ports import AddressCounter, Geometry, LoadSignature

_VALUES = 1 << VALUE_BITS


def table_memories(display: Display) -> list[tuple[int, int]]:
    """The (depth, width) of each gamma RAM. With k RAMs, chains n and n + k share RAM n.

    The width fills whole blocks, since Yosys 0.71 corrupts the contents of a partly used one.
    """
    return [(4 * _VALUES, -(-display.depth // 4) * 4)] * -(-display.count // 2)


def _load_tables(m: Module, part: Any, count: int, swap: Any) -> tuple[Any, Signal]:
    """Add the loader of `count` tables, behind the ports `table` and `loaded` of `part`.

    Returns the words to write, whose positions count down, and the number of the front bank.
    """
    depth = len(part.table.words.payload)
    shape = Geometry(words=_VALUES, lanes=count, rows=1, word_bits=depth, lane_bits=depth)
    m.submodules.counter = counter = AddressCounter(shape)
    wiring.connect(m, wiring.flipped(part.table), counter.load)
    write, front = counter.write, Signal()
    m.d.sync += [
        write.words.ready.eq(write.words.valid & ~write.words.ready & ~write.waiting),
        write.waiting.eq(Mux(write.waiting, ~swap, write.commit)),
        front.eq(front ^ (write.waiting & swap)),
        part.loaded.eq(part.loaded | write.commit),
    ]
    return write.words, front


class OutputGamma(Part):
    """A double-buffered gamma table for each chain. The tables start as the display's own.

    Two chains share a memory, and are looked up in consecutive cycles.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                "table": In(LoadSignature(display.depth)),  # loads 256 levels for each chain, chain by chain
                "swap": In(1),  # puts committed tables into use
                "loaded": Out(1),  # tables have been committed since reset
                "beat": In(BEAT),  # the clock divider's strobes
                # read and plane: whether this beat takes a bit of each level, and which. Valid from `decide`.
                "read": In(1),
                "plane": In(range(display.depth)),
                "values": In(data.ArrayLayout(VALUE_BITS, display.count)),  # from the ValueBuffer
                # A bit for each chain, or zeros. They come three cycles after the read's `advance`.
                "bits": Out(display.count),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, shapes = self._display, table_memories(self._display)
        words, front = _load_tables(m, self, display.count, self.swap)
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


class GammaTable(Part):
    """A double-buffered lookup table from 8-bit values to levels, in the path of a frame."""

    def __init__(self, depth: int) -> None:
        load = LoadSignature(depth)
        super().__init__(
            {
                # Loads the 256 levels. They are in use two cycles after `commit`.
                "table": In(load),
                "loaded": Out(1),  # a table has been committed since reset
                "input": In(load),  # a frame
                # The top 8 bits of each word are a value to look up. Otherwise the word is a level.
                "lookup": In(1),
                # The frame, as levels. Each word is offered two cycles after it is at `input`.
                "output": Out(load),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        source, sink = self.input, self.output
        m.submodules.memory = memory = BlockMemory(2 << VALUE_BITS, 1, len(sink.words.payload))

        words, front = _load_tables(m, self, 1, Const(1))
        m.d.comb += [
            memory.write_addr.eq(Cat(~words.payload.address.position, ~front)),
            memory.write_data.eq(words.payload.data),
            memory.write.eq(words.ready),
            memory.write_lanes.eq(1),
        ]

        # One cycle reads the table, and a second keeps its multiplexer off the path into the frame memory.
        level = Signal(len(sink.words.payload), reset_less=True)
        reading = Signal(reset_less=True)
        settled = Signal(reset_less=True)
        stays = source.words.valid & ~source.words.ready & ~source.restart
        m.d.sync += [
            reading.eq(stays),
            settled.eq(stays & reading),
            level.eq(Mux(self.lookup, memory.read_data, source.words.payload)),
        ]
        m.d.comb += [
            memory.read_addr.eq(Cat(source.words.payload[-VALUE_BITS:], front)),
            sink.words.payload.eq(level),
            sink.words.valid.eq(settled),
            sink.restart.eq(source.restart),
            sink.commit.eq(source.commit),
            source.words.ready.eq(sink.words.ready & settled),
            source.full.eq(sink.full),
            source.waiting.eq(sink.waiting),
        ]
        return m
