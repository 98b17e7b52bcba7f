"""The check of a packet's length."""

from collections.abc import Mapping
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...protocol.packets import CRC_BYTES
from .payloads import HEADER, PACKET_BIT


class LengthCheck(wiring.Component):
    """A splitter of payload and CRC. Packets have no length field: a payload lasts until its sink is full.

    Ports:
        bits (in): The packet's body. Every bit waits for `payload.ready`.
        payload (out): The bits, with no latency, until the cycle after `wanted` falls.
        wanted (in): The sink is not full yet.
        restart (in): High between packets.
        exact (out): Four bytes have begun after the payload, which is the CRC.
        overlong (out): More have.
    """

    bits: In(stream.Signature(PACKET_BIT))
    payload: Out(stream.Signature(1))
    restart: In(1)
    wanted: In(1)
    exact: Out(1)
    overlong: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        too_many = CRC_BYTES + 1
        full = Signal(reset_less=True)
        extra_bytes = Signal(range(too_many + 1), reset_less=True)
        extra_begins = Signal(reset_less=True)
        m.d.sync += [
            full.eq(~self.wanted),
            extra_begins.eq(self.bits.valid & self.bits.ready & self.bits.payload.first & full),
        ]
        with m.If(self.restart):
            m.d.sync += extra_bytes.eq(0)
        with m.Elif(extra_begins & (extra_bytes != too_many)):
            m.d.sync += extra_bytes.eq(extra_bytes + 1)
        m.d.comb += [
            self.payload.payload.eq(self.bits.payload.bit),
            self.payload.valid.eq(self.bits.valid & ~full),
            self.bits.ready.eq(self.payload.ready),
            self.exact.eq(extra_bytes == CRC_BYTES),
            self.overlong.eq(extra_bytes == too_many),
        ]
        return m


class CountingLengthCheck(LengthCheck):
    """A LengthCheck that counts a packet's bytes, so that it need not wait to hear that the sink is full.

    `sizes` gives the payload's bytes for each request that has one.

    Ports, besides those of LengthCheck:
        request (in): The packet's request code.
    """

    request: In(HEADER["request"].shape)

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
