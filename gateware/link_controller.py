"""The controller behind its link, on byte streams. A UART or an SPI slave makes it a whole design."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..display import Display, Timing
from .arbiter import Arbiter, Writer
from .controller import Controller
from .core import pass_through
from .gamma import GammaTable
from .link.parser import RequestParser
from .link.payloads import FLAGS, WIRE_BYTE
from .link.replies import ReplyEncoder
from .link.watchdog import Watchdog
from .pattern import PatternGenerator
from .pins import PinSignature
from .show.dimmer import ShowDimmer
from .show.player import Player
from .show.reader import FLASH_PINS
from .store.memory import MemoryFactory


class LinkController(wiring.Component):
    """A Controller that speaks the protocol of docs/link.md on two byte streams, at any pace.

    Ports:
        received (in): The host's bytes. The stream stalls while a word is being stored.
        reply (out): The bytes for the host.
        flags (out): The present state, as a status would give it.
        refresh (out): Pulses as each refresh begins.
        pins (out): A PinSignature, the wires to the chains.
        flash (out): The SPI flash's wires. Only with `boot = "show"`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self._controller = Controller(display, timing, memory)
        self.display, self.timing, self.job = display, self._controller.timing, self._controller.job
        self.outer_ports = {"refresh": Out(1), "pins": Out(PinSignature(display))}
        """The ports that a transport passes through."""
        if display.boot == "show":
            self.outer_ports["flash"] = Out(FLASH_PINS)
        streams = {"received": In(stream.Signature(WIRE_BYTE)), "reply": Out(stream.Signature(8))}
        super().__init__(streams | {"flags": Out(FLAGS)} | self.outer_ports)

    received: Any
    reply: Any
    flags: Any
    refresh: Signal
    pins: Any
    flash: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, system_hz = self.display, self.timing.system_hz
        m.submodules.arbiter = arbiter = Arbiter(display)
        m.submodules.parser = parser = RequestParser(display, self.timing.program)
        m.submodules.controller = controller = self._controller
        m.submodules.replies = replies = ReplyEncoder(self.timing)

        wiring.connect(m, wiring.flipped(self.received), arbiter.host)
        wiring.connect(m, arbiter.bytes, parser.bytes)
        wiring.connect(m, self._frames(m, parser), arbiter.parsed)
        wiring.connect(m, arbiter.levels, controller.levels)
        wiring.connect(m, parser.jobs, controller.jobs)
        wiring.connect(m, parser.answers, replies.answers)
        wiring.connect(m, controller.findings, replies.findings)
        wiring.connect(m, replies.bytes, wiring.flipped(self.reply))
        pass_through(m, self, controller)
        m.d.comb += [
            arbiter.packet_end.eq(parser.packet_end),
            arbiter.request.eq(parser.answers.valid),
            parser.from_flash.eq(arbiter.writer == Writer.SHOW),
            parser.drop.eq(arbiter.drop),
            controller.blank.eq(arbiter.blank),
            self.flags.eq(replies.flags),
            replies.damaged.eq(parser.damaged),
            replies.flags.working.eq(controller.working),
            replies.flags.waiting.eq(controller.levels.waiting),
            # The show's picture does not count: a host must send its own, as after a reset.
            replies.flags.showing.eq(controller.showing & ~arbiter.show_frame),
            replies.flags.curve.eq(parser.has_gamma),
        ]

        m.d.comb += replies.adjusting.eq(parser.settings.commit | parser.dimming_set)
        if "settings" in controller.signature.members:
            wiring.connect(m, parser.settings, controller.settings)
        if "dimming" in controller.signature.members:
            m.d.comb += controller.dimming.eq(parser.dimming)
        if display.timeout_s is not None:
            m.submodules.watchdog = watchdog = Watchdog(display.timeout_s * system_hz)
            m.d.comb += [watchdog.kick.eq(parser.answers.valid), arbiter.timed_out.eq(watchdog.expired)]
        if display.boot == "test":
            m.submodules.pattern = pattern = PatternGenerator(display.stored_bits, system_hz)
            wiring.connect(m, pattern.levels, arbiter.pattern)
        if display.boot == "show":
            m.submodules.player = player = Player(display, system_hz)
            wiring.connect(m, player.control, arbiter.show)
            wiring.connect(m, player.cues, parser.cues)
            pass_through(m, self, player)
            m.d.comb += player.frame_waiting.eq(controller.levels.waiting)
        return m

    def _dimmed(self, m: Module, parser: RequestParser, levels: Any) -> Any:
        """Pass `levels` through a ShowDimmer, and return its output.

        There is no dimmer in a design without a show, or in one that dims by EN. `levels` is then returned.
        """
        if self.display.boot != "show" or "dimming" in self._controller.signature.members:
            return levels
        m.submodules.dimmer = dimmer = ShowDimmer(self.display.depth, dither=self.display.dither)
        wiring.connect(m, levels, dimmer.input)
        m.d.comb += [dimmer.from_flash.eq(parser.from_flash), dimmer.dimming.eq(parser.dimming)]
        return dimmer.output

    def _frames(self, m: Module, parser: RequestParser) -> Any:
        """Connect the parser's gamma table. Returns its frames, as the store takes them."""
        if self.display.frame_bits:  # the core looks the values up, so a show is dimmed in its table
            wiring.connect(m, self._dimmed(m, parser, parser.gamma), self._controller.gamma)
            m.d.comb += parser.has_gamma.eq(self._controller.has_gamma)
            return parser.levels
        frames = self._dimmed(m, parser, parser.levels)
        if "gamma" not in parser.signature.members:
            return frames
        m.submodules.gamma = gamma = GammaTable(self.display.depth)
        wiring.connect(m, parser.gamma, gamma.table)
        wiring.connect(m, frames, gamma.input)
        m.d.comb += [gamma.lookup.eq(parser.is_8bit), parser.has_gamma.eq(gamma.loaded)]
        return gamma.output
