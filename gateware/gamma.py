"""The gamma table that a front end can load."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol.messages import VALUE_BITS
from .store.memory import BlockMemory
from .store.ports import LoadSignature


class GammaTable(wiring.Component):
    """A double-buffered lookup table from 8-bit values to levels, in the path of a frame.

    Ports:
        table (in): Loads the 256 levels, a word a cycle. `commit` swaps them in at once, and must come only
            with `full`.
        loaded (out): A table has been committed since reset.
        input (in): A frame.
        lookup (in): The top 8 bits of each word are a value to look up. Otherwise the word is a level.
        output (out): The frame, as levels. Each word is offered two cycles after it is at `input`.
    """

    def __init__(self, depth: int) -> None:
        load = LoadSignature(depth)
        super().__init__(
            {"table": In(load), "loaded": Out(1), "input": In(load), "lookup": In(1), "output": Out(load)}
        )

    table: Any
    loaded: Signal
    input: Any
    lookup: Signal
    output: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        table, source, sink = self.table, self.input, self.output
        m.submodules.memory = memory = BlockMemory(2 << VALUE_BITS, 1, len(sink.words.payload))

        written = Signal(VALUE_BITS + 1, reset_less=True)
        front = Signal()
        m.d.comb += [
            table.full.eq(written[-1]),
            table.words.ready.eq(memory.write),
            memory.write_addr.eq(Cat(written[:-1], ~front)),
            memory.write_data.eq(table.words.payload),
            memory.write.eq(table.words.valid & ~table.full),
            memory.write_lanes.eq(1),
        ]
        with m.If(table.restart):
            m.d.sync += written.eq(0)
        with m.Elif(memory.write):
            m.d.sync += written.eq(written + 1)
        with m.If(table.commit):
            m.d.sync += [front.eq(~front), self.loaded.eq(1)]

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
