"""The counter that turns words in order into addressed writes."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..counter import Counter
from .ports import Geometry, LoadSignature, WriteSignature


class AddressCounter(wiring.Component):
    """An address generator in front of a double buffer. It adds no latency.

    Words arrive in output order: along a chain from its near end, then chain by chain, then row by row.

    Ports:
        load (in): The words, in order.
        write (out): The same words, with their addresses. They must be taken at least two cycles apart,
            and no sooner than a cycle after they are offered, as `DoubleBuffer` does.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        super().__init__(
            {"load": In(LoadSignature(geometry.word_bits)), "write": Out(WriteSignature(geometry))}
        )

    load: Any
    write: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape, load, write = self._geometry, self.load, self.write
        counters = {
            "position": Counter(shape.words, down=True),
            "chain": Counter(shape.lanes),
            "row": Counter(shape.rows),
        }
        carry = write.words.ready
        for name, counter in counters.items():
            m.submodules[name] = counter
            m.d.comb += [
                counter.step.eq(carry),
                counter.clear.eq(load.restart),
                write.words.payload.address[name].eq(counter.value),
            ]
            carry = carry & counter.last

        m.d.sync += load.full.eq((load.full | carry) & ~write.commit & ~load.restart)
        m.d.comb += [
            write.words.payload.data.eq(load.words.payload),
            # `restart` withdraws the word. That gives the counters' `last` flags their cycle to settle.
            write.words.valid.eq(load.words.valid & ~load.full & ~load.restart),
            write.commit.eq(load.commit & load.full),
            load.words.ready.eq(write.words.ready),
            load.waiting.eq(write.waiting),
        ]
        return m
