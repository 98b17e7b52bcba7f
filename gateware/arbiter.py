"""The arbiter between the host and what the board plays by itself."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import enum, stream, wiring
from amaranth.lib.wiring import In, Out

from ..display import Display
from .link.payloads import WIRE_BYTE
from .show.player import PLAYER_CONTROL
from .store.ports import LoadSignature


class Writer(enum.Enum, shape=2):
    """Who may write frames."""

    HOST = 0
    SHOW = 1
    PATTERN = 2


class Arbiter(wiring.Component):
    """An arbiter between the writers of frames: the host, the show and the test pattern. It adds no latency.

        host --+                      +-- pattern
               +-> bytes -> parser -> parsed -+-> levels
        show --+

    With `boot = "dark"` the host always writes.

    With `boot = "test"` the pattern writes until the host's first intact request. If that request is a
    frame, it is answered BUSY.

    With `boot = "show"` the show writes until the host's first byte, which is replaced by a delimiter. The
    show starts again once the line is quiet, unless the host has sent an intact request since the last
    time-out. So noise only pauses it.

    Ports:
        host (in): The bytes from the transport.
        show (in): The player's bytes and control. Only with `boot = "show"`.
        bytes (out): The bytes for the parser.
        packet_end (in): The parser takes a delimiter.
        request (in): Pulses for each intact request from the host.
        timed_out (in): The host has been silent for `timeout_s`.
        parsed (in): The frames from the parser.
        pattern (in): The frames from the pattern generator. Only with `boot = "test"`.
        levels (out): The frames for the controller.
        writer (out): Who writes now.
        drop (out): The parser must discard its packet, because the writer is about to change.
        show_frame (out): The latest frame came from the show.
        blank (out): The latest frame came from a host that has timed out.
    """

    def __init__(self, display: Display) -> None:
        self._boot = display.boot
        frames, wire = LoadSignature(display.stored_bits), stream.Signature(WIRE_BYTE)
        members = {
            "host": In(wire),
            "bytes": Out(wire),
            "packet_end": In(1),
            "request": In(1),
            "timed_out": In(1),
            "parsed": In(frames),
            "levels": Out(frames),
            "writer": Out(Writer),
            "drop": Out(1),
            "show_frame": Out(1),
            "blank": Out(1),
        }
        own = {"dark": {}, "test": {"pattern": In(frames)}, "show": {"show": In(PLAYER_CONTROL)}}
        super().__init__(members | own[display.boot])

    host: Any
    show: Any
    bytes: Any
    packet_end: Signal
    request: Signal
    timed_out: Signal
    parsed: Any
    pattern: Any
    levels: Any
    writer: Any
    drop: Signal
    show_frame: Signal
    blank: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self._boot == "show":
            self._share_bytes(m)
        else:
            wiring.connect(m, wiring.flipped(self.host), wiring.flipped(self.bytes))
        if self._boot == "test":
            self._share_levels(m)
        else:
            wiring.connect(m, wiring.flipped(self.parsed), wiring.flipped(self.levels))
        m.d.comb += self.blank.eq(self.timed_out & ~self.show_frame & (self.writer != Writer.PATTERN))
        return m

    def _share_levels(self, m: Module) -> None:
        has_host = Signal()
        m.d.sync += has_host.eq(has_host | self.request)
        m.d.comb += self.writer.eq(Mux(has_host, Writer.HOST, Writer.PATTERN))
        with m.If(has_host):
            wiring.connect(m, wiring.flipped(self.parsed), wiring.flipped(self.levels))
        with m.Else():
            wiring.connect(m, wiring.flipped(self.pattern), wiring.flipped(self.levels))
            m.d.comb += self.parsed.waiting.eq(1)

    def _share_bytes(self, m: Module) -> None:
        show = self.show
        has_host = Signal()
        host_wants = Signal()
        granted = Signal()
        m.d.sync += has_host.eq(self.request | has_host & ~self.timed_out)
        with m.FSM():
            with m.State("FLUSH"):  # ends the packet that the parser is in
                m.d.comb += self.drop.eq(1)
                with m.If(self.packet_end & host_wants):
                    m.d.sync += granted.eq(1)
                    m.next = "HOST"
                with m.Elif(self.packet_end):
                    m.next = "SHOW"
            with m.State("SHOW"):
                m.d.comb += show.run.eq(~host_wants)
                with m.If(host_wants | show.done):
                    m.next = "FLUSH"
            with m.State("HOST"), m.If(~has_host & show.line_quiet):
                m.d.sync += granted.eq(0)
                m.next = "FLUSH"
        m.d.sync += host_wants.eq(self.host.valid | host_wants & ~granted)

        m.d.comb += [
            self.writer.eq(Mux(granted, Writer.HOST, Writer.SHOW)),
            show.line_busy.eq(self.host.valid),
        ]
        with m.If(granted):
            wiring.connect(m, wiring.flipped(self.host), wiring.flipped(self.bytes))
        with m.Else():
            m.d.comb += [
                self.host.ready.eq(self.host.valid),
                self.bytes.valid.eq(show.bytes.valid | self.drop),
                self.bytes.payload.data.eq(show.bytes.payload),
                self.bytes.payload.framing_error.eq(self.drop),  # which counts as a delimiter
            ]
        m.d.comb += show.bytes.ready.eq(self.bytes.ready)
        with m.If(self.parsed.commit):
            m.d.sync += self.show_frame.eq(~granted)
