"""The request parser: the receiving half of the link."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Job, Program
from ...display import Display
from ...protocol.messages import VALUE_BITS, Request, Result, request_for
from ...protocol.show import CUE_BITS, Cue
from ..core.drivers import UNDIMMED
from ..core.store.ports import LoadSignature
from ..lib.part import Part
from .framing import Deframer
from .packets import (
    Deserializer,
    HeaderReader,
    LengthCheck,
    RequestDecoder,
)
from .payloads import ANSWER, CUES, WIRE_BYTE

Sink = tuple[Any, Any]
"""A destination for a payload: whether this packet is for it, and its LoadSignature port."""


def _payloads(display: Display, program: Program) -> dict[int, tuple[int, int]]:
    """The number of words and their width, for each request and cue that has a payload in this design."""
    payloads: dict[int, tuple[int, int]] = {}
    if not display.frame_bits:
        payloads[Request.FRAME] = display.outputs, display.depth
    if display.depth > VALUE_BITS:
        payloads[Request.FRAME_8] = display.outputs, VALUE_BITS
        payloads[Request.CURVE] = (display.count if display.frame_bits else 1) << VALUE_BITS, display.depth
    if display.chip.gbc:
        payloads[Request.SETTINGS] = display.count * display.length, display.chip.gbc.word_bits
    if program.dims or display.boot == "show":
        payloads[Request.DIMMING] = 1, VALUE_BITS
    return payloads | dict.fromkeys(Cue if display.boot == "show" else (), (1, CUE_BITS))


class RequestParser(Part):
    """A packet parser, which turns the link's bytes into frames, settings and jobs.

        bytes -> Deframer -> HeaderReader -> LengthCheck -> Deserializer -> levels, settings, gamma

    There is no packet buffer. Words go straight to their sink's back bank, and are committed only if the
    packet's CRC and length are right. A request whose sink is busy is read to its end, and answered BUSY.
    A packet's commit, job, answer or `damaged` comes in the cycle after its delimiter is taken.

    A byte takes at least 10 cycles.
    """

    def __init__(self, display: Display, program: Program) -> None:
        payloads = _payloads(display, program)
        self._widths = widths = {code: width for code, (_, width) in payloads.items()}
        self._has_show = display.boot == "show"
        jobs = map(request_for, (Job.RESTART, *(method.job for method in program.methods)))
        self.deframer = Deframer()
        self._reader = HeaderReader()
        self._decoder = RequestDecoder({Request.IDENTIFY, Request.BUILD, *widths, *jobs})
        self._length = LengthCheck({code: -(-n * width // 8) for code, (n, width) in payloads.items()})
        self._deserializer = Deserializer(widths)
        super().__init__(
            {
                # The bytes, at any pace. The stream stalls while a word is being stored.
                "bytes": In(stream.Signature(WIRE_BYTE)),
                # The bytes are a stored show's. Cues are then accepted, and nothing is answered.
                "from_flash": In(1),
                "drop": In(1),  # a packet that ends now has no effect
                "packet_end": Out(1),  # a delimiter is taken
                "levels": Out(LoadSignature(display.stored_bits)),  # the payload of a FRAME or a FRAME_8
                "is_8bit": Out(1),  # the packet is a FRAME_8, whose values are in the top 8 bits of each word
                # A gamma table is loaded. Without one, a FRAME_8 is refused.
                "has_gamma": In(1),
                "settings": Out(LoadSignature(widths.get(Request.SETTINGS, 0))),  # the payload of a SETTINGS
                # The value of the latest DIMMING, from the cycle after `dimming_set`.
                "dimming": Out(VALUE_BITS, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                "dimming_set": Out(1),  # a DIMMING takes effect
                # A job, offered for one cycle, and only if `ready` was high as its packet began.
                "jobs": Out(stream.Signature(Job)),
                # The result of each packet that has a right CRC.
                "answers": Out(stream.Signature(ANSWER, always_ready=True)),
                "damaged": Out(1),  # pulses for each packet that has a wrong one
            }
            | ({"gamma": Out(LoadSignature(display.depth))} if Request.CURVE in widths else {})  # of a CURVE
            | ({"cues": In(CUES)} if self._has_show else {})  # from the player
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.deframer = deframer = self.deframer
        m.submodules.reader = reader = self._reader
        m.submodules.decoder = decoder = self._decoder
        m.submodules.length = length = self._length
        m.submodules.deserializer = deserializer = self._deserializer
        wiring.connect(m, wiring.flipped(self.bytes), deframer.bytes)
        wiring.connect(m, deframer.bits, reader.bits)
        wiring.connect(m, reader.body, length.bits)
        wiring.connect(m, length.payload, deserializer.bits)
        m.d.comb += [
            self.packet_end.eq(deframer.end),
            self.is_8bit.eq(decoder.kind.is_8bit),
            reader.end.eq(deframer.end),
            decoder.request.eq(reader.header.request),
            length.request.eq(reader.header.request),
            length.restart.eq(~reader.in_body),
            deserializer.restart.eq(~reader.in_body),
            deserializer.request.eq(reader.header.request),
        ]

        sinks, known, locked = self._sinks(m), decoder.kind.known, Const(0)
        if self._has_show:
            is_cue, load = self._cue_sink(m)
            locked = self.from_flash & ~self.cues.label_ok & known
            sinks, known = [*sinks, (is_cue, load)], known | is_cue

        # Whether the sink is busy is settled before the first word, and holds for the whole packet.
        busy = Signal(reset_less=True)
        waiting = Cat(chosen & load.waiting for chosen, load in sinks).any()
        with m.If(~reader.in_body):
            m.d.sync += busy.eq(waiting | decoder.kind.job & ~self.jobs.ready | locked)
        self._route(m, sinks, busy, commit=self._judge(m, known, busy))
        return m

    def _sinks(self, m: Module) -> list[Sink]:
        kind = self._decoder.kind
        sinks = [(kind.levels, self.levels)]
        if Request.SETTINGS in self._widths:
            sinks.append((kind.settings, self.settings))
        if Request.CURVE in self._widths:
            sinks.append((kind.gamma, self.gamma))
        if Request.DIMMING in self._widths:
            load = _one_word_sink(m, VALUE_BITS, "dimming")
            m.d.comb += self.dimming_set.eq(load.commit)
            with m.If(load.commit):
                m.d.sync += self.dimming.eq(load.words.payload)
            sinks.append((kind.dimming, load))
        return sinks

    def _cue_sink(self, m: Module) -> Sink:
        """The sink of the packets that only a stored show has."""
        cues, request, load = self.cues, self._reader.header.request, _one_word_sink(m, CUE_BITS, "cue")
        is_cue, is_hold, timed = (Signal(name=name, reset_less=True) for name in ("cue", "hold", "timed"))
        m.d.sync += [
            is_cue.eq(self.from_flash & request.matches(*Cue)),
            is_hold.eq(request == Cue.HOLD),
            timed.eq(self._reader.in_body & (self._decoder.kind.levels | is_hold)),
        ]
        m.d.comb += [
            cues.word.eq(load.words.payload),
            cues.frame.eq(self.levels.commit & self.from_flash),
            cues.hold.eq(load.commit & is_hold),
            cues.label.eq(load.commit & ~is_hold),
            cues.timed.eq(timed),
            cues.overlong.eq(self._length.overlong),
        ]
        return is_cue, load

    def _route(self, m: Module, sinks: list[Sink], busy: Signal, commit: Signal) -> None:
        """Connect the packet's words, and its commit, to the sink that its header chooses."""
        decoder, words = self._decoder, self._deserializer.words
        for chosen, load in sinks:
            m.d.comb += [
                load.words.payload.eq(words.payload[-len(load.words.payload) :]),
                load.words.valid.eq(words.valid & chosen),
                load.restart.eq(~self._reader.in_body),
                load.commit.eq(commit & chosen),
            ]
        m.d.comb += [
            words.ready.eq(Cat(load.words.ready for _, load in sinks).any()),
            self._length.wanted.eq(Cat(chosen & ~load.full for chosen, load in sinks).any() & ~busy),
            self.jobs.valid.eq(commit & decoder.kind.job),
            self.jobs.payload.eq(decoder.job),
        ]

    def _judge(self, m: Module, known: Any, busy: Signal) -> Signal:
        """Answer the packet at its end. Returns the pulse that commits it."""
        deframer, reader = self.deframer, self._reader
        result = Signal(Result, reset_less=True)
        with m.If(~known | self.is_8bit & ~self.has_gamma):
            m.d.sync += result.eq(Result.UNSUPPORTED)
        with m.Elif(busy):
            m.d.sync += result.eq(Result.BUSY)
        with m.Else():
            m.d.sync += result.eq(Mux(self._length.exact, Result.DONE, Result.WRONG_SIZE))
        m.d.comb += [self.answers.payload.header.eq(reader.header), self.answers.payload.result.eq(result)]

        commit = Signal()
        from_host = deframer.end & ~self.from_flash
        m.d.sync += [
            self.answers.valid.eq(from_host & deframer.crc_ok),
            self.damaged.eq(from_host & ~deframer.crc_ok & ~reader.empty),
            commit.eq(deframer.end & deframer.crc_ok & (result == Result.DONE) & ~self.drop),
        ]
        return commit


def _one_word_sink(m: Module, width: int, name: str) -> Any:
    """A LoadSignature port that is full after one word. The word stays in the deserializer."""
    load: Any = LoadSignature(width).create(path=(name,))
    full = Signal(name=f"{name}_full", reset_less=True)
    m.d.comb += [load.words.ready.eq(load.words.valid & ~full), load.full.eq(full)]
    m.d.sync += full.eq(~load.restart & (full | load.words.valid))
    return load
