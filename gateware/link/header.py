"""The reader and the decoder of a packet's first byte."""

from collections.abc import Collection
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Job
from ...protocol.messages import JOBS, Request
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


class HeaderReader(wiring.Component):
    """A splitter that keeps a packet's first byte, and passes the other bits on with no latency.

    Ports:
        bits, end (in): From the Deframer.
        header (out): The first byte. It stays until the next packet's first bit.
        body (out): The bits after it.
        empty (out): The packet has had no bit yet.
        in_body (out): High from the body's first bit through `end`. It rises at least three cycles after
            `header` is complete.
    """

    bits: In(stream.Signature(PACKET_BIT))
    end: In(1)
    header: Out(HEADER)
    body: Out(stream.Signature(PACKET_BIT))
    empty: Out(1)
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


class RequestDecoder(wiring.Component):
    """A decoder of request codes.

    Ports:
        request (in): The code.
        kind (out): A flag for each kind of request, a cycle later. All are low for a code not in `known`.
        job (out): The job that the request starts, with no latency. Valid only with `kind.job`.
    """

    request: In(HEADER["request"].shape)
    kind: Out(data.StructLayout(dict.fromkeys(_KINDS, 1)))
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
