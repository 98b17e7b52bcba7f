"""The link's front end, on byte streams. A UART or an SPI slave joins it to a host."""

from typing import Any

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...display import Timing
from ...protocol.messages import VALUE_BITS
from ..core.core import ControlSignature
from ..core.sizes import frame_shape
from ..core.store.gamma import GammaTable
from ..core.store.ports import AddressCounter
from ..lib.counter import Watchdog
from ..lib.part import Part, forward
from .arbiter import Arbiter, Writer
from .flash import FLASH_PINS
from .parser import RequestParser
from .pattern import PatternGenerator
from .payloads import FLAGS, WIRE_BYTE
from .replies import ReplyEncoder
from .show import Player, ShowDimmer


class LinkFrontEnd(Part):
    """The front end that speaks the protocol of docs/link.md on two byte streams, at any pace."""

    def __init__(self, timing: Timing) -> None:
        self.display, self.timing = timing.display, timing
        members = {
            "received": In(stream.Signature(WIRE_BYTE)),  # it stalls while a word is being stored
            "reply": Out(stream.Signature(8)),
            "flags": Out(FLAGS),  # the present state, as a status would give it
            "core": Out(ControlSignature(timing)),
        }
        if self.display.boot == "show":
            members["flash"] = Out(FLASH_PINS)  # each is to be given one register
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, system_hz, core = self.display, self.timing.system_hz, self.core
        m.submodules.arbiter = arbiter = Arbiter(display)
        m.submodules.parser = parser = RequestParser(display, self.timing.program)
        m.submodules.counter = counter = AddressCounter(frame_shape(display))
        m.submodules.replies = replies = ReplyEncoder(self.timing)

        wiring.connect(m, wiring.flipped(self.received), arbiter.host)
        wiring.connect(m, arbiter.bytes, parser.bytes)
        wiring.connect(m, self._frames(m, parser), arbiter.parsed)
        wiring.connect(m, arbiter.levels, counter.load)
        wiring.connect(m, counter.write, wiring.flipped(core.frames))
        wiring.connect(m, parser.jobs, wiring.flipped(core.jobs))
        wiring.connect(m, parser.answers, replies.answers)
        wiring.connect(m, wiring.flipped(core.findings), replies.findings)
        wiring.connect(m, replies.bytes, wiring.flipped(self.reply))
        m.d.comb += [
            arbiter.packet_end.eq(parser.packet_end),
            arbiter.request.eq(parser.answers.valid),
            parser.from_flash.eq(arbiter.writer == Writer.SHOW),
            parser.drop.eq(arbiter.drop),
            core.blank.eq(arbiter.blank),
            self.flags.eq(replies.flags),
            replies.damaged.eq(parser.damaged),
            replies.flags.working.eq(core.working),
            replies.flags.waiting.eq(core.frames.waiting),
            # The show's picture does not count: a host must send its own, as after a reset.
            replies.flags.showing.eq(core.showing & ~arbiter.show_frame),
            replies.flags.curve.eq(parser.has_gamma),
        ]

        m.d.comb += replies.adjusting.eq(parser.settings.commit | parser.dimming_set)
        if display.chip.gbc:
            wiring.connect(m, parser.settings, wiring.flipped(core.settings))
        if self.timing.program.dims:
            m.d.comb += core.dimming.eq(parser.dimming)
        if display.monitor:
            m.d.comb += replies.monitor.eq(core.monitor)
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
            forward(m, self, player, "flash")
            m.d.comb += player.frame_waiting.eq(core.frames.waiting)
        return m

    def _dimmed(self, m: Module, parser: RequestParser, levels: Any) -> Any:
        """Pass `levels` through a ShowDimmer, and return its output.

        There is no dimmer in a design without a show, or in one that dims by EN. `levels` is then returned.
        """
        if self.display.boot != "show" or self.timing.program.dims:
            return levels
        m.submodules.dimmer = dimmer = ShowDimmer(self.display.depth, dither=self.display.dither)
        wiring.connect(m, levels, dimmer.input)
        m.d.comb += [dimmer.from_flash.eq(parser.from_flash), dimmer.dimming.eq(parser.dimming)]
        return dimmer.output

    def _frames(self, m: Module, parser: RequestParser) -> Any:
        """Connect the parser's gamma table. Returns its frames, as the store takes them."""
        if self.display.frame_bits:  # the core looks the values up, so a show is dimmed in its table
            wiring.connect(m, self._dimmed(m, parser, parser.gamma), wiring.flipped(self.core.gamma))
            m.d.comb += parser.has_gamma.eq(self.core.has_gamma)
            return parser.levels
        frames = self._dimmed(m, parser, parser.levels)
        if self.display.depth <= VALUE_BITS:
            return frames
        m.submodules.gamma = gamma = GammaTable(self.display.depth)
        wiring.connect(m, parser.gamma, gamma.table)
        wiring.connect(m, frames, gamma.input)
        m.d.comb += [gamma.lookup.eq(parser.is_8bit), parser.has_gamma.eq(gamma.loaded)]
        return gamma.output
