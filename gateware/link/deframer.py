"""The deframer: COBS decoding and the CRC check."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import crc, stream, wiring  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.lib.wiring import In, Out

from .payloads import PACKET_BIT, WIRE_BYTE


def crc32() -> Any:
    """A bit-serial CRC-32, which costs little more than its register."""
    return crc.catalog.CRC32_ISO_HDLC(data_width=1).create()


class Deframer(wiring.Component):
    """A COBS decoder with a serial output, which checks each packet's CRC.

    Ports:
        bytes (in): The encoded bytes. One is taken a cycle after it is offered, once the last one's bits have
            gone. A framing error counts as a delimiter, since that is what a UART out of step makes of one.
        bits (out): The decoded bytes, lowest bit first. `valid` is low for at least two cycles between bytes.
        end (out): A delimiter is taken. This never comes before the packet's last bit is taken.
        crc_ok (out): The packet's CRC is right. Valid with `end`.
    """

    bytes: In(stream.Signature(WIRE_BYTE))
    bits: Out(stream.Signature(PACKET_BIT))
    end: Out(1)
    crc_ok: Out(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wire, out = self.bytes.payload, self.bits.payload

        # A COBS code is the distance to the next code, which stands for a zero unless the distance is 255.
        to_code = Signal(8)
        is_data = Signal(reset_less=True)
        zero_follows = Signal()
        m.d.sync += is_data.eq(to_code[1:] != 0)

        byte = Signal(8, reset_less=True)
        sent = Signal(range(8))
        m.d.comb += [out.bit.eq(byte[0]), out.first.eq(sent == 0), out.last.eq(sent == 7)]

        with m.FSM():
            with m.State("WAIT"), m.If(self.bytes.valid):
                with m.If((wire.data == 0) | wire.framing_error):
                    m.next = "END"
                with m.Else():
                    m.next = "DECODE"
            with m.State("DECODE"):
                m.d.comb += self.bytes.ready.eq(1)
                m.d.sync += byte.eq(Mux(is_data, wire.data, 0))
                with m.If(~is_data & ~zero_follows):
                    m.next = "WAIT"
                with m.Else():
                    m.next = "SHIFT"
            with m.State("SHIFT"):
                m.d.comb += self.bits.valid.eq(1)
                with m.If(self.bits.ready):
                    m.d.sync += [byte.eq(byte[1:]), sent.eq(sent + 1)]
                    with m.If(out.last):
                        m.next = "WAIT"
            with m.State("END"):
                m.d.comb += [self.bytes.ready.eq(1), self.end.eq(1)]
                m.next = "WAIT"

        with m.If(self.end):
            m.d.sync += [to_code.eq(0), zero_follows.eq(0)]
        with m.Elif(self.bytes.ready):
            # Adding all ones counts down. Written so, the load shares each bit's LUT with the adder.
            m.d.sync += to_code.eq(Mux(is_data, to_code + is_data.replicate(8), wire.data))
            with m.If(~is_data):
                m.d.sync += zero_follows.eq(wire.data != 255)

        m.submodules.crc = check = crc32()
        m.d.comb += [
            check.data.eq(out.bit),
            check.valid.eq(self.bits.valid & self.bits.ready),
            check.start.eq(self.end),
        ]
        m.d.sync += self.crc_ok.eq(check.match_detected)
        return m
