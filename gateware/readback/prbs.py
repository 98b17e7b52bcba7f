"""The bit error test of a chain."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import MISMATCH_BITS


class PrbsTester(wiring.Component):
    """A PRBS7 generator and a self-synchronising checker.

    Each bit is the XOR of the sixth and seventh before it. The checker applies that rule to what comes back,
    so neither the chain's length nor its delay matters. One wrong bit gives three mismatches. A stuck wire
    gives none: all zeros obey the rule, and all ones are ignored.

    Ports:
        step (in): Advances the generator.
        pattern (out): The generator's bit.
        valid, bit (in): A bit that came back.
        counting (in): Count enable for `mismatches`.
        clear (in): Clears `mismatches`.
        mismatches (out): The count, which saturates at its top bit.
    """

    step: In(1)
    pattern: Out(1)
    valid: In(1)
    bit: In(1)
    counting: In(1)
    clear: In(1)
    mismatches: Out(MISMATCH_BITS)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sent = Signal(7, init=1)
        m.d.comb += self.pattern.eq(sent[0])
        with m.If(self.step):
            m.d.sync += sent.eq(Cat(sent[5] ^ sent[6], sent))

        received = Signal(7, reset_less=True)
        mismatch = Signal(reset_less=True)
        expected = received[5] ^ received[6]
        m.d.sync += mismatch.eq(self.valid & self.counting & (self.bit != expected) & ~received.all())
        with m.If(self.valid):
            m.d.sync += received.eq(Cat(self.bit, received))

        count = Signal(MISMATCH_BITS, reset_less=True)
        m.d.comb += self.mismatches.eq(count)
        with m.If(self.clear):
            m.d.sync += count.eq(0)
        with m.Elif(mismatch & ~count[-1]):
            m.d.sync += count.eq(count + 1)
        return m
