"""The deserializer, which cuts a packet's payload into words."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .payloads import HEADER


class Deserializer(wiring.Component):
    """A shift register that gathers bits into words, whose width `widths` gives for each request.

    Ports:
        request (in): The packet's request code.
        restart (in): High between packets. It drops a partial word, and one that is on offer.
        bits (in): The payload, taken at most every other cycle. It stalls until two cycles after a word is
            taken, which gives the sink time to say that it is full.
        words (out): Each word, in the top bits of the payload, from the cycle after its last bit. The
            payload stays until the next bit is taken.
    """

    def __init__(self, widths: Mapping[int, int]) -> None:
        self._widths = widths
        super().__init__(
            {
                "request": In(HEADER["request"].shape),
                "restart": In(1),
                "bits": In(stream.Signature(1)),
                "words": Out(stream.Signature(max(widths.values()))),
            }
        )

    request: Signal
    restart: Signal
    bits: Any
    words: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word = Signal(len(self.words.payload), reset_less=True)
        last = self._last_bit(m)
        m.d.comb += self.words.payload.eq(word)
        with m.FSM():
            with m.State("PAUSE"):
                m.next = "GATHER"
            with m.State("GATHER"):
                m.d.comb += self.bits.ready.eq(1)
                with m.If(self.bits.valid):
                    m.d.sync += word.eq(Cat(word[1:], self.bits.payload))
                    with m.If(last):
                        m.next = "OFFER"
                    with m.Else():
                        m.next = "PAUSE"
            with m.State("OFFER"):
                m.d.comb += self.words.valid.eq(1)
                with m.If(self.words.ready | self.restart):
                    m.next = "PAUSE"
        return m

    def _last_bit(self, m: Module) -> Signal:
        """Whether the next bit completes a word. It is valid again two cycles after each bit."""
        gathered = Signal(range(len(self.words.payload)), reset_less=True)
        last = Signal(reset_less=True)
        taken = self.bits.valid & self.bits.ready
        with m.If(self.restart | taken & last):
            m.d.sync += gathered.eq(0)
        with m.Elif(taken):
            m.d.sync += gathered.eq(gathered + 1)
        usual = next(iter(self._widths.values()))
        with m.Switch(self.request):
            for request, width in self._widths.items():
                if width != usual:
                    with m.Case(request):
                        m.d.sync += last.eq(gathered == width - 1)
            with m.Default():
                m.d.sync += last.eq(gathered == usual - 1)
        return last


class PipelinedDeserializer(Deserializer):
    """A Deserializer with an output register, for a fast transport. It has the same ports.

    It takes a bit in every cycle, and stalls only at a word's last bit while the word before is on offer. So
    it may take bits beyond those that its sink wants. A word stays in the payload until the next is whole.
    """

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits, words = self.bits, self.words
        width = Signal(range(len(words.payload) + 1), reset_less=True)
        with m.Switch(self.request):
            for request, word_bits in self._widths.items():
                with m.Case(request):
                    m.d.sync += width.eq(word_bits)

        shift, word = (Signal(len(words.payload), name=name, reset_less=True) for name in ("shift", "word"))
        remaining = Signal.like(width)
        last = Signal(reset_less=True)
        taken, gathered = bits.valid & bits.ready, Cat(shift[1:], bits.payload)
        m.d.comb += [bits.ready.eq(~(last & words.valid)), words.payload.eq(word)]
        m.d.sync += words.valid.eq(~self.restart & Mux(words.valid, ~words.ready, bits.valid & last))
        with m.If(taken):
            m.d.sync += shift.eq(gathered)
        with m.If(taken & last):
            m.d.sync += word.eq(gathered)
        with m.If(self.restart | taken & last):
            m.d.sync += [remaining.eq(width), last.eq(width == 1)]
        with m.Elif(taken):
            m.d.sync += [remaining.eq(remaining - 1), last.eq(remaining == 2)]
        return m
