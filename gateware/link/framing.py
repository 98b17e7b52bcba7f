"""COBS and the CRC, in both directions: the deframer of requests, and the framer of replies."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import crc, stream  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.lib.wiring import In, Out

from ...protocol.messages import REPLY_BITS
from ...protocol.packets import NIBBLE_MARK, REPLY_NIBBLES
from ..lib.part import Part
from .payloads import PACKET_BIT, WIRE_BYTE


def crc32() -> Any:
    """A bit-serial CRC-32, which costs little more than its register."""
    return crc.catalog.CRC32_ISO_HDLC(data_width=1).create()


class Deframer(Part):
    """A COBS decoder with a serial output, which checks each packet's CRC."""

    # The encoded bytes. One is taken a cycle after it is offered, once the last one's bits have gone. A
    # framing error counts as a delimiter, since that is what a UART out of step makes of one.
    bytes: In(stream.Signature(WIRE_BYTE))
    # The decoded bytes, lowest bit first. `valid` is low for at least two cycles between bytes.
    bits: Out(stream.Signature(PACKET_BIT))
    # A delimiter is taken. This never comes before the packet's last bit is taken.
    end: Out(1)
    # The packet's CRC is right. Valid with `end`.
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


_CYCLES_A_BIT = 4  # time for the reply's multiplexers, and for the next finding


class Framer(Part):
    """An encoder of replies: a COBS code, the reply and its CRC at four bits to a byte, and a delimiter.

    It reads the reply like a memory, in order. It reads nothing while `bytes` stalls.
    """

    start: In(1)  # starts a reply, if `idle` is high
    idle: Out(1)  # no reply is being sent
    # The number of the bit to read. It is steady for two cycles before `fetch`.
    index: Out(range(REPLY_BITS))
    fetch: Out(1)  # read strobe
    bit: In(1)  # that bit, in the cycle after `fetch`
    bytes: Out(stream.Signature(8))  # the encoded bytes

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        waited = Signal(range(_CYCLES_A_BIT), reset_less=True)
        in_crc = Signal(reset_less=True)
        place = Cat(self.index, in_crc)  # the CRC's bits count on from the reply's
        is_whole = in_crc & self.index[-1]  # the CRC is half as long as the reply
        take = Signal()
        m.d.sync += take.eq(waited == _CYCLES_A_BIT - 2)
        m.d.comb += self.fetch.eq((waited == _CYCLES_A_BIT - 2) & ~in_crc)

        # Fed with the complement of its own next bit, the CRC shifts itself out.
        m.submodules.crc = check = crc32()
        bit = Mux(in_crc, check.crc[0], self.bit)
        m.d.comb += [check.start.eq(self.idle), check.valid.eq(take), check.data.eq(bit ^ in_crc)]

        nibble = Signal(4, reset_less=True)
        with m.If(take):
            m.d.sync += [nibble.eq(Cat(nibble[1:], bit)), place.eq(place + 1)]

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(1)
                m.d.sync += [place.eq(0), waited.eq(0)]
                with m.If(self.start):
                    m.next = "CODE"
            with m.State("CODE"):
                m.d.comb += [self.bytes.valid.eq(1), self.bytes.payload.eq(REPLY_NIBBLES + 1)]
                with m.If(self.bytes.ready):
                    m.next = "GATHER"
            with m.State("GATHER"):
                m.d.sync += waited.eq(waited + 1)
                with m.If(take & (place % len(nibble) == len(nibble) - 1)):
                    m.next = "NIBBLE"
            with m.State("NIBBLE"):
                m.d.comb += [self.bytes.valid.eq(1), self.bytes.payload.eq(NIBBLE_MARK | nibble)]
                with m.If(self.bytes.ready & is_whole):
                    m.next = "DELIMITER"
                with m.Elif(self.bytes.ready):
                    m.next = "GATHER"
            with m.State("DELIMITER"):
                m.d.comb += [self.bytes.valid.eq(1), self.bytes.payload.eq(0)]
                with m.If(self.bytes.ready):
                    m.next = "IDLE"
        return m
