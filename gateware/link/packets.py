"""The stages that take a decoded packet apart: its header, its length and its words."""

from collections.abc import Collection, Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Job
from ...protocol.messages import JOBS, Request
from ...protocol.packets import CRC_BYTES
from ..lib.part import Part
from .payloads import HEADER, PACKET_BIT

_KINDS = {
    "known": tuple(Request),
    "levels": (Request.FRAME, Request.FRAME_8),
    "is_8bit": (Request.FRAME_8,),
    "gamma": (Request.CURVE,),
    "settings": (Request.SETTINGS,),
    "dimming": (Request.DIMMING,),
    # New settings start their own job, once they are committed.
    "job": tuple(request for request in JOBS if request is not Request.SETTINGS),
}


class HeaderReader(Part):
    """A splitter that keeps a packet's first byte, and passes the other bits on with no latency."""

    # bits and end: from the Deframer.
    bits: In(stream.Signature(PACKET_BIT))
    end: In(1)
    # The first byte. It stays until the next packet's first bit.
    header: Out(HEADER)
    body: Out(stream.Signature(PACKET_BIT))  # the bits after it
    empty: Out(1)  # the packet has had no bit yet
    # High from the body's first bit through `end`. It rises at least three cycles after `header` is complete.
    in_body: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        header = Signal(HEADER.size, reset_less=True)
        m.d.comb += [self.header.eq(header), self.body.payload.eq(self.bits.payload)]
        with m.FSM():
            with m.State("EMPTY"):
                m.d.comb += self.empty.eq(1)
                with m.If(self.bits.valid):
                    m.next = "HEADER"
            with m.State("HEADER"):
                m.d.comb += self.bits.ready.eq(1)
                # A byte's bits come without a gap, so each cycle here has one.
                m.d.sync += header.eq(Cat(header[1:], self.bits.payload.bit))
                with m.If(self.bits.payload.last):
                    m.next = "SETTLE"
            with m.State("SETTLE"):
                with m.If(self.end):
                    m.next = "EMPTY"
                with m.Elif(self.bits.valid):
                    m.d.sync += self.in_body.eq(1)  # a register of its own, as it restarts every sink
                    m.next = "BODY"
            with m.State("BODY"):
                m.d.comb += [self.body.valid.eq(self.bits.valid), self.bits.ready.eq(self.body.ready)]
                with m.If(self.end):
                    m.d.sync += self.in_body.eq(0)
                    m.next = "EMPTY"
        return m


class RequestDecoder(Part):
    """A decoder of request codes."""

    request: In(HEADER["request"].shape)  # the code
    # A flag for each kind of request, a cycle later. All are low for a code not in `known`.
    kind: Out(data.StructLayout(dict.fromkeys(_KINDS, 1)))
    # The job that the request starts, with no latency. Valid only with `kind.job`.
    job: Out(Job)

    def __init__(self, known: Collection[int]) -> None:
        self._known = known
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for name, requests in _KINDS.items():
            if known := [request for request in requests if request in self._known]:
                matched = Signal(name=f"kind_{name}", reset_less=True)
                m.d.sync += matched.eq(self.request.matches(*known))
                m.d.comb += self.kind[name].eq(matched)
        with m.Switch(self.request):
            for request in _KINDS["job"]:
                if request in self._known:
                    with m.Case(request):
                        m.d.comb += self.job.eq(JOBS[request])
        return m


class LengthCheck(Part):
    """A splitter of payload and CRC, which counts the packet's bytes.

    Packets have no length field. `sizes` gives the payload's bytes for each request that has one.
    """

    bits: In(stream.Signature(PACKET_BIT))  # the packet's body
    payload: Out(stream.Signature(1))  # the same bits with no latency, until the cycle after `wanted` falls
    request: In(HEADER["request"].shape)
    restart: In(1)  # high between packets
    wanted: In(1)  # the sink is not full yet
    exact: Out(1)  # the packet has had its payload and its CRC
    overlong: Out(1)  # it has had more

    def __init__(self, sizes: Mapping[int, int]) -> None:
        self._sizes = sizes
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits = self.bits
        count = Signal(range(max(self._sizes.values()) + CRC_BYTES + 1), reset_less=True)
        passing, byte_begins, complete = (
            Signal(name=n, reset_less=True) for n in ("passing", "begins", "complete")
        )
        m.d.sync += [passing.eq(self.wanted), byte_begins.eq(bits.valid & bits.ready & bits.payload.first)]
        with m.Switch(self.request):
            for request, size in self._sizes.items():
                with m.Case(request):
                    m.d.sync += complete.eq(count == size + CRC_BYTES)
            with m.Default():
                m.d.sync += complete.eq(count == CRC_BYTES)
        with m.If(self.restart):
            m.d.sync += [count.eq(0), self.overlong.eq(0)]
        with m.Elif(byte_begins):
            m.d.sync += [count.eq(count + 1), self.overlong.eq(self.overlong | complete)]
        m.d.comb += [
            self.payload.payload.eq(bits.payload.bit),
            self.payload.valid.eq(bits.valid & passing),
            bits.ready.eq(self.payload.ready | ~passing),
            self.exact.eq(complete & ~self.overlong),
        ]
        return m


class Deserializer(Part):
    """A shift register that gathers bits into words, whose width `widths` gives for each request.

    It takes a bit in every cycle, and stalls only at a word's last bit while the word before is on offer. So
    it may take bits beyond those that its sink wants.
    """

    def __init__(self, widths: Mapping[int, int]) -> None:
        self._widths = widths
        super().__init__(
            {
                "request": In(HEADER["request"].shape),
                "restart": In(1),  # high between packets; it drops a partial word, and one that is on offer
                "bits": In(stream.Signature(1)),
                # Each word is in the payload's top bits, and stays there until the next is whole.
                "words": Out(stream.Signature(max(widths.values()))),
            }
        )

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
