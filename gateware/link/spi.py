"""The SPI transport."""

from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Const, Module, Mux, ResetSignal, Signal
from amaranth.lib import stream
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ...protocol.spi import POLL_BYTES, SpiStatus
from ..lib.part import Part
from .payloads import FLAGS, WIRE_BYTE


class SpiSlave(Part):
    """An SPI slave for mode 0, highest bit first. SCK is a clock domain of its own.

    Bytes cross between the domains by a toggle handshake, from a holding register. So SCK may stop after a
    byte's last bit. A high `cs_n` discards a partial byte.
    """

    WIRES = "sck", "cs_n", "copi", "cipo"

    sck: In(1)  # these three have no register in their I/O cells
    cs_n: In(1, init=1)  # pyright: ignore[reportCallIssue]
    copi: In(1)
    cipo: Out(1)  # it changes after SCK rises, which leaves a whole period for the way to the host
    received: Out(stream.Signature(WIRE_BYTE))  # a byte that is not taken within a byte's time is overwritten
    # Bytes below 0x80, sent once a select has brought POLL_BYTES zeros in a row.
    reply: In(stream.Signature(8))
    flags: In(FLAGS)  # for the SpiStatus, which is sent whenever no byte of a reply is

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sck = ClockDomain(reset_less=True, local=True)
        m.domains.select = ClockDomain(async_reset=True, local=True)  # SCK too, and reset by `cs_n`
        m.d.comb += [
            ClockSignal("sck").eq(self.sck),
            ClockSignal("select").eq(self.sck),
            ResetSignal("select").eq(self.cs_n),
        ]

        bit = Signal(range(8))
        rx_shift = Signal(7)
        zeros = Signal(range(POLL_BYTES + 1))
        byte = Cat(self.copi, rx_shift)
        m.d.select += bit.eq(bit + 1)
        m.d.sck += rx_shift.eq(byte)
        with m.If(bit == 7):
            m.d.select += zeros.eq(Mux(byte == 0, zeros + (zeros != POLL_BYTES), 0))
        self._receive(m, byte, is_whole=bit == 7)
        self._send(m, begins=bit == 0, is_read=zeros == POLL_BYTES)
        return m

    def _receive(self, m: Module, byte: Any, is_whole: Any) -> None:
        rx_byte = Signal(8)
        toggle = Signal()
        with m.If(is_whole):
            m.d.sck += [rx_byte.eq(byte), toggle.eq(~toggle)]

        arrived = Signal()
        seen = Signal(reset_less=True)
        m.submodules.arrived_cdc = FFSynchronizer(toggle, arrived)
        m.d.sync += seen.eq(arrived)
        with m.If(arrived != seen):
            m.d.sync += [self.received.payload.data.eq(rx_byte), self.received.valid.eq(1)]
        with m.Elif(self.received.ready):
            m.d.sync += self.received.valid.eq(0)

    def _send(self, m: Module, begins: Any, is_read: Any) -> None:
        tx_byte = Signal(7, reset_less=True)
        offered = Signal(reset_less=True)
        taken = Signal()
        offered_at_sck = Signal()
        taken_at_sync = Signal()
        m.submodules.offered_cdc = FFSynchronizer(offered, offered_at_sck, o_domain="sck")
        m.submodules.taken_cdc = FFSynchronizer(taken, taken_at_sync)
        m.d.comb += self.reply.ready.eq(offered == taken_at_sync)
        with m.If(self.reply.valid & self.reply.ready):
            m.d.sync += [tx_byte.eq(self.reply.payload), offered.eq(~offered)]

        # The flags do not depend on each other, so each can cross by itself.
        steady = Signal(FLAGS)
        flags = Signal(FLAGS)
        m.d.sync += steady.eq(self.flags)
        m.submodules.flags_cdc = FFSynchronizer(steady.as_value(), flags.as_value(), o_domain="sck")
        pending = offered_at_sck != taken
        fields = {name: flags[name] for name, _ in FLAGS} | {
            "has_reply": pending,
            "mark": Const(SpiStatus.MARK, 3),
        }
        status = Cat(fields[name] for name in SpiStatus.layout())

        # A byte's first bit is on the wire before any clock, and is always 0.
        tx_shift = Signal(7)
        m.d.comb += self.cipo.eq(tx_shift[-1])
        m.d.select += tx_shift.eq(Mux(begins, Mux(is_read & pending, tx_byte, status), tx_shift << 1))
        with m.If(begins & is_read & pending):
            m.d.sck += taken.eq(~taken)
