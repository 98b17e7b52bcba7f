"""What is claimed of the link: nothing is committed but by a packet with a right CRC."""

from amaranth import Array, Cat, Mux, Signal
from amaranth.hdl import Assume

from dmchain.gateware.link.parser import RequestParser

from .sby import Harness, implies

# CRC-32 as zlib has it, low bit first. A message followed by its own CRC leaves this remainder.
POLYNOMIAL, REMAINDER = 0xEDB88320, 0xDEBB20E3

LATENCY = 2  # cycles from taking a delimiter to the last of its effects


class LinkProof(Harness):
    """Any bytes and framing errors arrive at any pace, and the controller stalls or is busy at will.

    A second decoder, written from the definitions of COBS and CRC-32, says which packets are good.
    """

    def __init__(self, display, timing):
        self.parser = parser = RequestParser(display, timing.program)
        super().__init__(parser)
        m, source, bits = self.m, parser.bytes, parser.deframer.bits
        wire, taken = source.payload, source.valid & source.ready
        delimiter = taken & (wire.framing_error | (wire.data == 0))
        in_block, zero_due = Signal(8), Signal()  # data bytes left; whether the block stands for a zero
        byte, byte_bits, crc = Signal(8), Signal(4), Signal(32, init=2**32 - 1)
        with m.If(delimiter):
            m.d.sync += [in_block.eq(0), zero_due.eq(0), crc.eq(crc.init)]
        with m.Elif(taken & (in_block == 0)):
            m.d.sync += [in_block.eq(wire.data - 1), zero_due.eq(wire.data != 255)]
            m.d.sync += [byte.eq(0), byte_bits.eq(8 * zero_due)]
        with m.Elif(taken):
            m.d.sync += [in_block.eq(in_block - 1), byte.eq(wire.data), byte_bits.eq(8)]
        with m.Elif(bits.valid & bits.ready):  # in step with the design, which keeps the induction short
            m.d.sync += [byte.eq(byte >> 1), byte_bits.eq(byte_bits - 1)]
            m.d.sync += crc.eq(crc >> 1 ^ Mux(crc[0] ^ byte[0], POLYNOMIAL, 0))

        # The only assumption is the rule of every stream: what is offered stays until it is taken.
        offer = Cat(source.valid, wire)
        m.d.comb += Assume(implies(self.past(source.valid & ~source.ready), offer == self.past(offer)))

        good = delimiter & (crc == REMAINDER)
        just_good = Cat(self.past(good, cycles) for cycles in range(1, LATENCY + 1)).any()
        effects = [parser.levels.commit, parser.settings.commit, parser.jobs.valid]
        effects.append(parser.answers.valid)
        if timing.program.dims:
            dimming = parser.dimming
            effects.append(dimming != self.past(dimming))
        if display.depth > 8:
            effects.append(parser.gamma.commit)
        self.properties["crc"] += [implies(effect, just_good) for effect in effects]
        self.covers["crc"] += [parser.jobs.valid]

        def inner(name):
            return self.inner(f"deframer.{name}")

        self.lemmas["agreement"] += [
            inner("crc.crc_reg")[::-1] == crc,
            Mux(in_block == 0, inner("to_code") <= 1, inner("to_code") == in_block + 1),
            inner("zero_follows") == zero_due,
            bits.valid == (byte_bits != 0),
            inner("sent") == (8 - byte_bits)[:3],
            implies(bits.valid, (inner("byte") == byte) & ~source.ready),
        ]
        self.lemmas["range"] += [byte_bits <= 8, in_block < 255]

    def send(self, data):
        """Narrow the inputs to these bytes, as fast as they are taken, to guide a search."""
        m, source, sent = self.m, self.parser.bytes, Signal(range(len(data) + 1))
        m.d.sync += sent.eq(sent + (source.valid & source.ready))
        m.d.comb += [
            source.payload.data.eq(Array([*data, 0])[sent]),
            source.valid.eq(sent < len(data)),
            self.parser.jobs.ready.eq(1),
        ]
        self.free = []
        return self
