"""The check of a packet's length."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...protocol.packets import CRC_BYTES
from .payloads import PACKET_BIT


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
