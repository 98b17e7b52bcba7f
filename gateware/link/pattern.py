"""A moving test pattern, for a display that has no host yet."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib.wiring import Out

from ..core.store.ports import LoadSignature
from ..lib.part import Part

_STEP_S = 0.1


class PatternGenerator(Part):
    """A source of test frames. One output of every chip is lit, and it moves on every 0.1 to 0.2 s."""

    def __init__(self, depth: int, system_hz: float) -> None:
        self._step_bits = round(_STEP_S * system_hz).bit_length()
        super().__init__({"levels": Out(LoadSignature(depth))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        words = self.levels.words
        time = Signal(self._step_bits + 4)
        lit = Signal(4)
        output = Signal(4)
        m.d.sync += time.eq(time + 1)
        with m.If(self.levels.full):
            m.d.sync += lit.eq(time[-4:])
        with m.If(words.ready):
            m.d.sync += output.eq(output + 1)
        # The store takes a word two cycles after the one before, which leaves one for the comparison.
        is_lit = Signal()
        m.d.sync += is_lit.eq(output == lit)
        m.d.comb += [
            words.valid.eq(1),
            words.payload.eq(is_lit.replicate(len(words.payload))),
            self.levels.commit.eq(1),
        ]
        return m
