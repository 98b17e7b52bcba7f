"""The multiplier that applies the brightness."""

from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from .part import Part

FACTOR_BITS = 8

HALF = 1 << FACTOR_BITS - 1
"""The offset that rounds to the nearest whole number."""


def prescaled(levels: np.ndarray) -> np.ndarray:
    """The levels times 256/255. A Scaler divides by 256, so a factor of 255 then gives them back exactly."""
    return np.rint(levels * 256 / 255).astype(int)


class Scaler(Part):
    """A shift-and-add multiplier: `(value * factor + offset) >> 8`. It takes a word every ten cycles."""

    def __init__(self, width: int, offset_bits: int = FACTOR_BITS, tag: Any = 0) -> None:
        operand = data.StructLayout({"value": width, "offset": offset_bits, "tag": tag})
        product = data.StructLayout({"value": width, "tag": tag})
        super().__init__(
            {
                # A stream of `value`, `offset`, and a `tag` that is passed through.
                "input": In(stream.Signature(operand)),
                "factor": In(FACTOR_BITS),  # read while the word is in the multiplier
                # A stream of the result as `value`, and the `tag`. It has its own register, so the next word
                # is multiplied while this one stalls.
                "output": Out(stream.Signature(product)),
                "idle": Out(1),  # no word is inside
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        operand, output = self.input.payload, self.output
        value = Signal.like(operand.value, name="value", reset_less=True)
        total = Signal(max(len(operand.value), len(operand.offset)), reset_less=True)
        tag = Signal.like(operand.tag, name="tag", reset_less=True)
        bit = Signal(range(FACTOR_BITS))
        adds = Signal(reset_less=True)
        with m.If(output.ready):
            m.d.sync += output.valid.eq(0)

        with m.FSM():
            with m.State("LOAD"):
                m.d.comb += [self.input.ready.eq(1), self.idle.eq(~output.valid)]
                m.d.sync += [value.eq(operand.value), total.eq(operand.offset), tag.eq(operand.tag)]
                m.d.sync += adds.eq(self.factor[0])
                with m.If(self.input.valid):
                    m.next = "MULTIPLY"
            with m.State("MULTIPLY"):
                m.d.sync += [
                    total.eq(Mux(adds, total + value, total) >> 1),
                    adds.eq(self.factor[1:].bit_select(bit, 1)),
                    bit.eq(bit + 1),
                ]
                with m.If(bit == FACTOR_BITS - 1):
                    m.next = "UNLOAD"
            with m.State("UNLOAD"), m.If(~output.valid):
                m.d.sync += [output.payload.value.eq(total), output.payload.tag.eq(tag), output.valid.eq(1)]
                m.next = "LOAD"
        return m
