"""The dimmer of a show, whose levels are stored at full brightness."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..drivers.light import UNDIMMED
from ..scaler import FACTOR_BITS, HALF, Scaler
from ..store.ports import LoadSignature

_GOLDEN = 2531  # of 4096: its multiples spread evenly at any stride, so the wiring need not be known


class ShowDimmer(wiring.Component):
    """A stage that scales the levels of stored frames. Other frames pass with no latency.

    With `dither`, each level is rounded at a threshold that depends on its place in the frame alone.

    Ports:
        input (in): A set of levels.
        from_flash (in): The levels are the show's.
        dimming (in): The show's light, in 256ths; 255 is all of it.
        output (out): The levels. A scaled one is offered eleven cycles after it is at `input`.
    """

    def __init__(self, depth: int, *, dither: bool) -> None:
        self._dither = dither
        load = LoadSignature(depth)
        super().__init__(
            {"input": In(load), "from_flash": In(1), "dimming": In(FACTOR_BITS), "output": Out(load)}
        )

    input: Any
    from_flash: Signal
    dimming: Signal
    output: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        source, sink = self.input, self.output
        m.submodules.scaler = scaler = Scaler(len(source.words.payload))
        active = Signal()
        started = Signal()
        threshold = Signal(12)
        taken = sink.words.valid & sink.words.ready
        m.d.sync += [
            active.eq(self.from_flash & (self.dimming != UNDIMMED)),
            started.eq(source.words.valid & ~taken & (started | scaler.input.ready)),
        ]
        with m.If(source.restart):
            m.d.sync += threshold.eq(0)
        with m.Elif(scaler.input.valid & scaler.input.ready):
            m.d.sync += threshold.eq(threshold + _GOLDEN)
        m.d.comb += [
            scaler.input.payload.value.eq(source.words.payload),
            scaler.input.payload.offset.eq(threshold[-FACTOR_BITS:] if self._dither else HALF),
            scaler.input.valid.eq(active & source.words.valid & ~started),
            scaler.factor.eq(self.dimming),
            scaler.output.ready.eq(sink.words.ready | ~started),  # a restart leaves a word to discard
            sink.words.payload.eq(Mux(active, scaler.output.payload.value, source.words.payload)),
            sink.words.valid.eq(Mux(active, scaler.output.valid & started, source.words.valid)),
            sink.restart.eq(source.restart),
            sink.commit.eq(source.commit),
            source.words.ready.eq(taken),
            source.full.eq(sink.full),
            source.waiting.eq(sink.waiting),
        ]
        return m
