"""Carries out the requests that arrive on the link."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..chips.program import Job, Program
from ..display import Display
from ..protocol.messages import NARROW_BITS, Request, Result
from ..protocol.packets import CRC_BYTES
from .banks import LoadSignature
from .controller import UNDIMMED
from .curve import Curve
from .deframer import Deframer


class Requests(wiring.Component):
    """A packet's words go to a spare bank as they come. Only its end, if CRC and length are right, commits them.

    `answer` pulses with `header` and `result` for each packet with a right CRC, and `damaged` for any other.
    """

    def __init__(self, display: Display, program: Program) -> None:
        self._display, self._program = display, program
        self.deframer = Deframer()
        gbc = display.chip.gbc
        super().__init__(
            {
                "levels": Out(LoadSignature(display.depth)),
                "settings": Out(LoadSignature(gbc.word_bits if gbc else 0)),
                "dimming": Out(NARROW_BITS, init=UNDIMMED),
                "jobs": Out(stream.Signature(Job)),
                "has_curve": Out(1),
                "answer": Out(1),
                "header": Out(8),
                "result": Out(Result),
                "damaged": Out(1),
            }
        )

    levels: Any
    settings: Any
    dimming: Signal
    jobs: Any
    has_curve: Signal
    answer: Signal
    header: Signal
    result: Signal
    damaged: Signal

    def _word_bits(self) -> dict[Request, int]:
        """The requests with a payload that this design knows."""
        display = self._display
        widths = {Request.FRAME: display.depth}
        if display.depth > NARROW_BITS:
            widths |= {Request.FRAME_8: NARROW_BITS, Request.CURVE: display.depth}
        if display.chip.gbc:
            widths[Request.SETTINGS] = display.chip.gbc.word_bits
        if self._program.dim_shift is not None:
            widths[Request.DIMMING] = NARROW_BITS
        return widths

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.deframer = packet = self.deframer
        widths = self._word_bits()
        jobs = [Request.RESTART, *(Request[method.name] for method in self._program.methods)]

        def register(name: str, value: Any) -> Signal:
            signal = Signal(len(value), name=name, reset_less=True)
            m.d.sync += signal.eq(value)
            return signal

        # The first byte is the header. All that follows from it has a byte's time to settle.
        begun, in_header, header = Signal(), Signal(init=1), Signal(8, reset_less=True)
        with m.If(packet.end):
            m.d.sync += [begun.eq(0), in_header.eq(1)]
        with m.Elif(packet.byte):
            m.d.sync += [begun.eq(1), in_header.eq(~begun)]
        with m.If(packet.shift & in_header):
            m.d.sync += header.eq(Cat(header[1:], packet.bit))

        def asks(*requests: Request) -> Any:
            known = [request for request in requests if request in (*widths, *jobs, Request.IDENTIFY)]
            return (
                register(f"asks_{known[0].name.lower()}", header[:4].matches(*known)) if known else Const(0)
            )

        frame, narrow, job = asks(Request.FRAME, Request.FRAME_8), asks(Request.FRAME_8), asks(*jobs)
        curve, settings, dimming = asks(Request.CURVE), asks(Request.SETTINGS), asks(Request.DIMMING)
        supported = register("supported", asks(*Request) & (~narrow | self.has_curve))
        busy = Signal(reset_less=True)
        with m.If(in_header):
            m.d.sync += busy.eq(
                frame & self.levels.waiting | settings & self.settings.waiting | job & ~self.jobs.ready
            )

        # The payload is cut into words until its receiver is full. Then only the CRC may follow.
        word, word_bits = Signal(max(widths.values()), reset_less=True), Signal(4, reset_less=True)
        full, complete, offered, dimming_full, curve_full = (Signal(name=n) for n in _FLAGS)
        wanted = frame & ~self.levels.full | settings & ~self.settings.full
        m.d.sync += full.eq(~(wanted | curve & ~curve_full | dimming & ~dimming_full))
        last_bit = register(
            "last_bit", reduce(or_, ((header[:4] == r) & (word_bits == n - 1) for r, n in widths.items()))
        )
        take = packet.shift & ~in_header & ~full & ~busy
        with m.If(take):
            m.d.sync += word.eq(Cat(word[1:], packet.bit))
        with m.If(in_header | take & last_bit):
            m.d.sync += word_bits.eq(0)
        with m.Elif(take):
            m.d.sync += word_bits.eq(word_bits + 1)

        def word_of(request: Request) -> Any:
            return word[-widths[request] :] if request in widths else 0

        extra_bytes = Signal(range(CRC_BYTES + 2), reset_less=True)
        with m.If(~begun):
            m.d.sync += extra_bytes.eq(0)
        with m.Elif(packet.byte & full & (extra_bytes != CRC_BYTES + 1)):
            m.d.sync += extra_bytes.eq(extra_bytes + 1)

        result = Mux(busy, Result.BUSY, Mux(extra_bytes == CRC_BYTES, Result.DONE, Result.WRONG_SIZE))
        m.d.comb += [self.header.eq(header), self.result.eq(register("verdict", Mux(supported, result, 3)))]
        commit = Signal()
        m.d.sync += [
            self.answer.eq(packet.end & packet.intact),
            self.damaged.eq(packet.end & ~packet.intact & begun),
            commit.eq(packet.end & packet.intact & (self.result == Result.DONE)),
        ]

        level = word_of(Request.FRAME)
        if Request.CURVE in widths:
            m.submodules.curve = table = Curve(self._display.depth)
            m.d.sync += complete.eq(take & last_bit)  # a cycle for the table to answer in
            m.d.comb += [
                table.word.eq(word_of(Request.CURVE)),
                table.write.eq(complete & curve),
                table.restart.eq(in_header),
                table.commit.eq(commit & curve),
                table.value.eq(word_of(Request.FRAME_8)),
                curve_full.eq(table.full),
                self.has_curve.eq(table.loaded),
            ]
            level = Mux(narrow, table.level, level)
        else:
            m.d.comb += complete.eq(take & last_bit)

        taken = self.levels.words.ready | self.settings.words.ready
        m.d.sync += offered.eq(complete & (frame | settings) | offered & ~taken & ~in_header)
        m.d.comb += packet.stall.eq(offered | complete)
        for load, asked, payload in (
            (self.levels, frame, level),
            (self.settings, settings, word_of(Request.SETTINGS)),
        ):
            m.d.comb += [
                load.words.payload.eq(payload),
                load.words.valid.eq(offered & asked),
                load.restart.eq(in_header),
                load.commit.eq(commit & asked),
            ]

        m.d.sync += dimming_full.eq(~in_header & (dimming_full | complete))
        with m.If(commit & dimming):
            m.d.sync += self.dimming.eq(word_of(Request.DIMMING))
        m.d.comb += [self.jobs.valid.eq(commit & job), self.jobs.payload.eq(header[:3])]
        return m


_FLAGS = ("full", "complete", "offered", "dimming_full", "curve_full")
