"""The framer, which encodes a reply's bits as bytes."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...protocol.messages import REPLY_BITS
from ...protocol.packets import NIBBLE_MARK, REPLY_NIBBLES
from .deframer import crc32

_CYCLES_A_BIT = 4  # time for the reply's multiplexers, and for the next finding


class Framer(wiring.Component):
    """An encoder of replies: a COBS code, the reply and its CRC at four bits to a byte, and a delimiter.

    It reads the reply like a memory, in order. It reads nothing while `bytes` stalls.

    Ports:
        start (in): Starts a reply, if `idle` is high.
        idle (out): No reply is being sent.
        index (out): The number of the bit to read. It is steady for two cycles before `fetch`.
        fetch (out): Read strobe.
        bit (in): That bit, in the cycle after `fetch`.
        bytes (out): The encoded bytes.
    """

    start: In(1)
    idle: Out(1)
    index: Out(range(REPLY_BITS))
    fetch: Out(1)
    bit: In(1)
    bytes: Out(stream.Signature(8))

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
