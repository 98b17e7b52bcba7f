"""The initialiser of the back bank, for front ends that do not write every output."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ..core.store.ports import AddressCounter, Geometry, WriteSignature
from ..lib.part import Part


class BankInitializer(Part):
    """A stage in front of a double buffer that fills the back bank before a writer may use it.

    A memory powers up holding garbage, so each bank is cleared before its first use. With `retain`, the back
    bank is also made a copy of the front bank after every swap. A frame then starts as the one before it.
    """

    def __init__(self, geometry: Geometry, *, retain: bool) -> None:
        self._geometry, self._retain = geometry, retain
        port = WriteSignature(geometry)
        super().__init__(
            {
                # The writer. Its words stall while `waiting` is high, which includes the filling.
                "input": In(port),
                "output": Out(port),  # to the double buffer
                "copy": Out(1),  # to the double buffer's `copy`
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        writer, store = self.input, self.output
        m.submodules.counter = counter = AddressCounter(self._geometry)
        sweep = counter.write.words
        filling = Signal(init=1)
        has_frame = Signal()
        with m.If(counter.load.full):
            m.d.sync += filling.eq(0)
        with m.If(store.commit):
            m.d.sync += [has_frame.eq(1), filling.eq(self._retain | ~has_frame)]

        m.d.comb += [
            counter.load.words.valid.eq(filling),
            counter.load.restart.eq(~filling),
            self.copy.eq(filling & has_frame & self._retain),
            store.words.payload.eq(Mux(filling, sweep.payload, writer.words.payload)),
            store.words.valid.eq(Mux(filling, sweep.valid, writer.words.valid)),
            store.commit.eq(writer.commit & ~writer.waiting),
            sweep.ready.eq(store.words.ready),
            writer.words.ready.eq(store.words.ready & ~filling),
            writer.waiting.eq(store.waiting | filling),
        ]
        return m
