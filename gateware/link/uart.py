"""The UART transport: 8N1, down to three and a half cycles a bit."""

from collections.abc import Sequence
from itertools import pairwise
from math import floor
from typing import Any

from amaranth import Array, Cat, Const, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..lib.part import Part
from .payloads import FLAGS, WIRE_BYTE


class _BitTimer(Part):
    """A baud rate generator for one character. Rounding each bit's time by itself needs no accumulator."""

    run: In(1)  # high during the character
    now: Out(1)  # pulses at each of `cycles`, counted from the cycle before `run` rises
    index: Out(4)  # the number of pulses so far

    def __init__(self, cycles: Sequence[int]) -> None:
        self._gaps = [b - a for a, b in pairwise((0, *cycles))]
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        waited = Signal(range(max(self._gaps)), reset_less=True)
        index = Signal(4, reset_less=True)
        now = Signal(reset_less=True)
        m.d.comb += [self.now.eq(now), self.index.eq(index)]
        gaps = [*self._gaps, *[self._gaps[-1]] * (16 - len(self._gaps))]
        m.d.sync += now.eq(self.run & (waited == Array(Const(gap - 2) for gap in gaps)[index]))
        with m.If(~self.run | now):
            m.d.sync += waited.eq(0)
        with m.Else():
            m.d.sync += waited.eq(waited + 1)
        with m.If(~self.run):
            m.d.sync += index.eq(0)
        with m.Elif(now):
            m.d.sync += index.eq(index + 1)
        return m


class UartReceiver(Part):
    """A UART receiver with no FIFO."""

    # The wire. It may be asynchronous.
    rx: In(1, init=1)  # pyright: ignore[reportCallIssue]
    # Each byte, from the middle of its stop bit. One that is not taken within a bit's time may be overwritten
    # by the next.
    bytes: Out(stream.Signature(WIRE_BYTE))

    def __init__(self, cycles_per_bit: float) -> None:
        self._cycles_per_bit = cycles_per_bit
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # The start edge is seen half a cycle late on average, which rounding down makes up for.
        m.submodules.middles = middles = _BitTimer(
            [floor((n + 1.5) * self._cycles_per_bit) for n in range(9)]
        )
        line = Signal()
        before = Signal(reset_less=True)
        bits = Signal(8, reset_less=True)
        framing_error = Signal(reset_less=True)
        m.submodules.synchronizer = FFSynchronizer(self.rx, line)
        m.d.sync += before.eq(line)
        m.d.comb += [self.bytes.payload.data.eq(bits), self.bytes.payload.framing_error.eq(framing_error)]
        with m.If(self.bytes.ready):
            m.d.sync += self.bytes.valid.eq(0)

        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(before & ~line):
                m.next = "DATA"
            with m.State("DATA"), m.If(middles.now):
                m.d.sync += bits.eq(Cat(bits[1:], line))
                with m.If(middles.index == 7):
                    m.next = "STOP"
            with m.State("STOP"), m.If(middles.now):
                m.d.sync += [self.bytes.valid.eq(1), framing_error.eq(~line)]
                m.next = "IDLE"
        m.d.comb += middles.run.eq(~fsm.ongoing("IDLE"))
        return m


class UartTransmitter(Part):
    """A UART transmitter with no shift register: it sends from the stream's own payload."""

    # A byte's start bit begins a cycle after it is offered. It is taken as its stop bit begins.
    bytes: In(stream.Signature(8))
    # The wire.
    tx: Out(1, init=1)  # pyright: ignore[reportCallIssue]

    def __init__(self, cycles_per_bit: float) -> None:
        self._cycles_per_bit = cycles_per_bit
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.edges = edges = _BitTimer([round((n + 1) * self._cycles_per_bit) for n in range(10)])
        m.d.sync += self.bytes.ready.eq(0)
        # Each state is named for what the next edge begins.
        with m.FSM() as fsm:
            with m.State("START"), m.If(self.bytes.valid):
                m.d.sync += self.tx.eq(0)
                m.next = "DATA"
            with m.State("DATA"), m.If(edges.now):
                m.d.sync += self.tx.eq(self.bytes.payload.bit_select(edges.index[:3], 1))
                with m.If(edges.index == 7):
                    m.next = "STOP"
            with m.State("STOP"), m.If(edges.now):
                m.d.sync += [self.tx.eq(1), self.bytes.ready.eq(1)]
                m.next = "REST"
            with m.State("REST"), m.If(edges.now):
                m.next = "START"
        m.d.comb += edges.run.eq(~fsm.ongoing("START"))
        return m


class Uart(Part):
    """The receiver and the transmitter, with the same streams as an `SpiSlave`."""

    WIRES = "rx", "tx"

    rx: In(1, init=1)  # pyright: ignore[reportCallIssue]
    tx: Out(1, init=1)  # pyright: ignore[reportCallIssue]
    received: Out(stream.Signature(WIRE_BYTE))
    reply: In(stream.Signature(8))
    flags: In(FLAGS)  # not used: a UART can send a status at any time

    def __init__(self, cycles_per_bit: float) -> None:
        self._cycles_per_bit = cycles_per_bit
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.receiver = receiver = UartReceiver(self._cycles_per_bit)
        m.submodules.transmitter = transmitter = UartTransmitter(self._cycles_per_bit)
        wiring.connect(m, receiver.bytes, wiring.flipped(self.received))
        wiring.connect(m, wiring.flipped(self.reply), transmitter.bytes)
        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(transmitter.tx)]
        return m
