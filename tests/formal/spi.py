"""What is claimed of the SPI slave's clock crossing, for any order of the edges of its two clocks."""

from itertools import pairwise

from amaranth import Cat, ClockDomain, ClockSignal, Const, DomainRenamer, Mux, ResetSignal, Signal
from amaranth.hdl import Assume

from dmchain.gateware.link.spi import SpiSlave
from dmchain.protocol.spi import SpiStatus

from .sby import Harness, implies

BYTE_CYCLES = 4  # system clocks in the time of a byte, at least
SETTLED = 2  # edges of the reading clock between a write of a holding register and its read
REPLY = 0b0100  # the high nibble of a reply's bytes


class SpiProof(Harness):
    """A cycle of the harness is one instant. In it the solver may move either clock, both or none.

    The monitors take a wire as it was just before an edge, as the design's registers do.
    """

    has_free_clocks = True

    def __init__(self, byte_cycles=BYTE_CYCLES):
        self.slave = slave = SpiSlave()
        super().__init__(DomainRenamer("system")(slave))
        clock = Signal()
        self.free.append(clock)
        m = self.m
        m.domains.system = ClockDomain(reset_less=True)
        self.is_watched = is_watched = self.past(Const(1)) & ~ResetSignal()
        m.d.comb += [ClockSignal("system").eq(clock), Assume(is_watched | ~clock & ~slave.sck)]

        self.clock_rose, self.sck_rose = (wire & ~self.past(wire) for wire in (clock, slave.sck))
        m.d.comb += Assume(implies(self.sck_rose, slave.cs_n == self.past(slave.cs_n)))
        self.shifts = self.sck_rose & ~slave.cs_n
        self.bit, bit_before = self.state(3, lambda bit: Mux(slave.cs_n, 0, bit + self.shifts))
        self.is_whole, self.is_cut = self.shifts & (bit_before == 7), slave.cs_n & (bit_before != 0)
        self.lemmas["bit"].append(self.inner("bit", "select") == self.bit)

        self.each_byte_arrives_once(byte_cycles)
        self.each_reply_byte_leaves_once()

    def one_long_select(self):
        """Narrow the inputs to an SCK that never pauses, to guide a search."""
        sck = self.slave.sck
        self.m.d.comb += Assume(implies(self.is_watched, sck != self.past(sck)) & ~self.slave.cs_n)
        return self

    def state(self, width, update):
        """A monitor's variable, as it is after this instant and as it was before."""
        after = Signal(width)
        before = self.past(after)
        self.m.d.comb += after.eq(update(before))
        return after, before

    def shifted_in(self, wire):
        return self.state(8, lambda byte: Mux(self.shifts, Cat(self.past(wire), byte), byte))[0]

    def edges_since(self, event, edge, most):
        """The edges after the latest event, up to `most`. It starts at `most`."""
        left, before = self.state(range(most + 1), lambda left: Mux(event, most, left - (edge & (left != 0))))
        return most - left, most - before

    def each_byte_arrives_once(self, byte_cycles):
        """Each whole byte on COPI is on `received` for one system clock, before the next is whole."""
        received, wire = self.slave.received, self.shifted_in(self.slave.copi)
        byte, byte_before = self.state(8, lambda byte: Mux(self.is_whole, wire, byte))
        age, age_before = self.edges_since(self.is_whole, self.clock_rose, BYTE_CYCLES)
        self.m.d.comb += [
            Assume(received.ready),
            Assume(implies(self.is_whole, age_before >= byte_cycles)),
        ]

        taken = self.clock_rose & self.past(received.valid)
        owed, was_owed = self.state(1, lambda owed: self.is_whole | owed & ~taken)
        self.properties["received"] += [
            implies(taken, was_owed & (self.past(received.payload.data) == byte_before)),
            implies(self.is_whole, ~was_owed),
        ]
        self.covers["received"].append(taken & (byte_before == 0xA5))
        data = received.payload.data
        self.properties["settled"].append(implies(data != self.past(data), age_before >= SETTLED))
        self.covers["settled"].append(data != self.past(data))

        toggle, seen = self.inner("toggle", "sck"), self.inner("seen", "system")
        stages = [*(self.inner(f"arrived_cdc.stage{n}", "system") for n in range(2)), seen]
        mask = (1 << self.bit) - 1
        self.lemmas["toggle"] += [
            (age >= 0) & (owed == (age < BYTE_CYCLES)),
            *((stage == toggle) == (age > n) for n, stage in enumerate(stages)),
            self.inner("rx_byte", "sck") == byte,
            received.valid == (age == BYTE_CYCLES - 1),
            implies(received.valid, data == byte),
            (self.inner("rx_shift", "sck") ^ wire) & mask == 0,
        ]

    def each_reply_byte_leaves_once(self):
        """The replies count up. Each byte on CIPO is a status, or the next of them, until a byte is cut."""
        reply, wire = self.slave.reply, self.shifted_in(self.slave.cipo)
        given = self.clock_rose & self.past(reply.valid & reply.ready)
        offer, _ = self.state(4, lambda count: count + given)
        self.m.d.comb += Assume(reply.payload == Cat(offer, Const(REPLY, 4)))

        is_status = wire[5:] == SpiStatus.MARK
        due, due_before = self.state(4, lambda count: count + (self.is_whole & ~is_status))
        was_cut, _ = self.state(1, lambda was_cut: was_cut | self.is_cut)
        is_next = wire == Cat(due_before, Const(REPLY, 4))
        self.properties["reply"].append(implies(self.is_whole & ~was_cut, is_status | is_next))
        self.covers["reply"].append(self.is_whole & ~is_status)

        offered, taken = self.inner("offered", "system"), self.inner("taken", "sck")
        age, age_before = self.edges_since(given, self.sck_rose, SETTLED)
        self.properties["settled"].append(implies(taken != self.past(taken), age_before >= SETTLED))

        # The handshake is a ring of six registers, around which one change travels.
        ring = [
            offered,
            *(self.inner(f"offered_cdc.stage{n}", "sck") for n in range(2)),
            taken,
            *(self.inner(f"taken_cdc.stage{n}", "system") for n in range(2)),
        ]
        changes = [a != b for a, b in pairwise(ring)]
        # The byte on its way out: the bits that have been sent, and then the rest.
        unsent = self.inner("tx_shift", "select")
        leaving = (Cat(unsent, wire) << 1 >> self.bit)[:8]
        is_leaving = (self.bit != 0) & (leaving[5:] != SpiStatus.MARK)
        is_held = offered != taken
        self.lemmas["handshake"] += [
            sum(changes) <= 1,
            age == Mux(changes[0], 0, Mux(changes[1], 1, SETTLED)),
            implies(is_held, self.inner("tx_byte", "system") == Cat((offer - 1)[:4], Const(REPLY, 3))),
            unsent & (1 << (self.bit - 1)[:3]) - 1 == 0,  # zeros follow the byte
            implies(~was_cut, offer == (due + is_leaving + is_held)[:4]),
            implies(~was_cut & is_leaving, leaving == Cat(due, Const(REPLY, 4))),
        ]
