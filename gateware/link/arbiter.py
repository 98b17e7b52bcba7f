"""The arbiter between the host and what the board plays by itself."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import enum, stream, wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ..core.store.ports import LoadSignature
from ..lib.part import Part
from .payloads import WIRE_BYTE
from .show import PLAYER_CONTROL


class Writer(enum.Enum, shape=2):
    """Who may write frames."""

    HOST = 0
    SHOW = 1
    PATTERN = 2


class Arbiter(Part):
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
    """

    def __init__(self, display: Display) -> None:
        self._boot = display.boot
        frames, wire = LoadSignature(display.stored_bits), stream.Signature(WIRE_BYTE)
        members = {
            "host": In(wire),  # the bytes from the transport
            "bytes": Out(wire),  # the bytes for the parser
            "packet_end": In(1),  # the parser takes a delimiter
            "request": In(1),  # pulses for each intact request from the host
            "timed_out": In(1),  # the host has been silent for `timeout_s`
            "parsed": In(frames),  # the frames from the parser
            "levels": Out(frames),  # the frames for the controller
            "writer": Out(Writer),  # who writes now
            "drop": Out(1),  # the parser must discard its packet, because the writer is about to change
            "show_frame": Out(1),  # the latest frame came from the show
            "blank": Out(1),  # the latest frame came from a host that has timed out
        }
        # The pattern generator's frames, or the player's bytes and control.
        own = {"dark": {}, "test": {"pattern": In(frames)}, "show": {"show": In(PLAYER_CONTROL)}}
        super().__init__(members | own[display.boot])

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
