"""The table that expands a FRAME_8's values into levels."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from ..protocol.messages import NARROW_BITS
from .memory import NO_COLLISIONS


class Curve(wiring.Component):
    """`level` follows `value` by a cycle. A new table is written beside the one in use, until `commit`."""

    def __init__(self, depth: int) -> None:
        super().__init__(
            {
                "word": In(depth),
                "write": In(1),
                "restart": In(1),
                "commit": In(1),
                "full": Out(1),
                "loaded": Out(1),
                "value": In(NARROW_BITS),
                "level": Out(depth),
            }
        )

    word: Signal
    write: Signal
    restart: Signal
    commit: Signal
    full: Signal
    loaded: Signal
    value: Signal
    level: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.table = table = memory.Memory(
            shape=len(self.word), depth=2 << NARROW_BITS, init=[], attrs=NO_COLLISIONS
        )
        write, read = table.write_port(), table.read_port()
        written, bank = Signal(NARROW_BITS + 1, reset_less=True), Signal()
        m.d.comb += [
            self.full.eq(written[-1]),
            write.addr.eq(Cat(written[:-1], ~bank)),
            write.data.eq(self.word),
            write.en.eq(self.write),
            read.addr.eq(Cat(self.value, bank)),
            self.level.eq(read.data),
        ]
        with m.If(self.restart):
            m.d.sync += written.eq(0)
        with m.Elif(self.write):
            m.d.sync += written.eq(written + 1)
        with m.If(self.commit):
            m.d.sync += [bank.eq(~bank), self.loaded.eq(1)]
        return m
