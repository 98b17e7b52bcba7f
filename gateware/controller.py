"""The controller: levels in, pins out."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..chips.program import OUTPUTS, Do, Job, Mode
from ..display import Display
from ..display.timing import Timing
from .banks import Banks, LoadSignature
from .beat import Metronome
from .counter import Counter
from .memory import BlockMemory, MemoryFactory
from .pins import PinSignature
from .record import Finding, Record
from .sampler import Sampler
from .sequencer import Sequencer
from .sizes import frame_shape, settings_shape
from .timer import Timer

UNDIMMED = 255


class Controller(wiring.Component):
    """Drives the chains of one display. It runs in the `sync` domain, at `timing.system_hz`.

    After reset it darkens and sets up the chips. From the first frame on, it repeats the latest one.

    levels : LoadSignature
        A frame's levels, in output order. A committed frame is taken up between two refreshes.
    settings : LoadSignature, on chips with GBC
        A command word (`chip.gbc.word`) for each chip, chain by chain. A committed set is written to the chips.
    dimming : 8 bits, on DM137 at depth 1
        EN is low for this many 256ths of the time; 255 is all of it.
    jobs : stream of Job
        Job.RESTART, or the job of one of `timing.program.methods`. `working` is high until it is done.
    findings : stream of Finding
        What a diagnosis finds. The picture goes on while this stalls.
    blank
        Drops the frame at the next refresh. The display is then dark, and `showing` low, until a new one.
    refresh
        Pulses as each refresh begins.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self.display = display
        self.timing = timing = timing or Timing(display)
        self.sequencer = Sequencer(timing.program)
        self.frames = Banks(frame_shape(display), memory or BlockMemory)
        members = {
            "levels": In(LoadSignature(display.depth)),
            "jobs": In(stream.Signature(Job)),
            "findings": Out(stream.Signature(Finding(display))),
            "blank": In(1),
            "working": Out(1),
            "showing": Out(1),
            "refresh": Out(1),
            "pins": Out(PinSignature(display)),
        }
        if display.chip.gbc:
            members["settings"] = In(LoadSignature(display.chip.gbc.word_bits))
        if timing.program.dim_shift is not None:
            members["dimming"] = In(8, init=UNDIMMED)
        super().__init__(members)

    levels: Any
    settings: Any
    dimming: Signal
    jobs: Any
    findings: Any
    blank: Signal
    working: Signal
    showing: Signal
    refresh: Signal
    pins: Any

    def elaborate(self, platform: Any) -> Module:
        return _Datapath(self).m


class _Datapath:
    """Gives each of the sequencer's actions its effect. All take effect on `advance`."""

    def __init__(self, core: Controller) -> None:
        self.m = m = Module()
        self.core, self.display, self.program = core, core.display, core.timing.program
        m.submodules.metronome = metronome = Metronome(core.timing.divider)
        m.submodules.sequencer = self.sequencer = core.sequencer
        self.beat: Any = metronome.beat
        self.do, self.facts = self.sequencer.do, self.sequencer.facts
        m.d.comb += self.sequencer.beat.eq(self.beat)

        m.submodules.chain = self.chain = Counter(self.display.count)
        m.submodules.row = self.row = Counter(self.display.scan_rows)
        m.submodules.position = self.position = Counter(self.display.length * OUTPUTS)
        m.submodules.bit = self.bit = Counter(self.display.chip.bits, down=True)
        m.d.comb += [
            self.chain.step.eq(self.now(self.do.NEXT_CHAIN)),
            self.row.step.eq(self.now(self.do.NEXT_ROW)),
            self.bit.step.eq(self.now(self.do.STEP)),
            self.position.step.eq(self.bit.step & self.bit.last),
            self.facts.LAST_CHAIN.eq(self.chain.last),
            self.facts.FIRST_ROW.eq(self.row.value == 0),
            self.facts.LAST_OUTPUT.eq(self.position.last),
        ]

        self.mode = self.modes()
        self.shift(self.frames() | self.settings())
        self.light()
        if self.display.scan_rows > 1:
            self.rows()
        if Do.REPORT in self.program.uses:
            self.readback()

    def now(self, action: Any) -> Any:
        return action & self.beat.advance

    def held(self, value: Any, name: str) -> Signal:
        """`value` as it was on `advance`, for a whole beat."""
        register = Signal(len(value), name=name)
        with self.m.If(self.beat.advance):
            self.m.d.sync += register.eq(value)
        return register

    def modes(self) -> Any:
        m, operand = self.m, self.sequencer.operand
        used = reduce(or_, (step.operand for step in self.program.steps if Do.SET in step.do), 0)
        mode: Any = Signal(data.StructLayout({str(flag.name): 1 for flag in Mode}))
        for n, flag in enumerate(Mode):
            if flag & used:
                with m.If(self.now((self.do.SET | self.do.CLEAR) & operand[n])):
                    m.d.sync += mode[flag.name].eq(self.do.SET)
        m.d.comb += self.facts.LEARNT.eq(mode.LEARNT)
        return mode

    def frames(self) -> Any:
        m, core = self.m, self.core
        m.submodules.frames = frames = core.frames
        wiring.connect(m, wiring.flipped(core.levels), frames.load)
        m.d.comb += [
            frames.beat.eq(self.beat),
            frames.swap.eq(self.now(self.do.SWAP)),
            frames.blank.eq(core.blank),
            frames.read.eq(self.do.FRAME),
            frames.row.eq(self.row.value),
            frames.position.eq(self.position.value),
            frames.plane.eq(self.bit.value if self.display.chip.pwm else self.sequencer.plane),
            self.facts.FRAME.eq(frames.valid | core.levels.waiting),
            core.showing.eq(frames.valid),
            core.refresh.eq(frames.swap),
        ]
        return frames.bits

    def settings(self) -> Any:
        m, core, jobs, gbc = self.m, self.core, self.sequencer.jobs, self.display.chip.gbc
        waiting = core.settings.waiting if gbc else Const(0)
        m.d.comb += [
            jobs.valid.eq(waiting | core.jobs.valid),
            jobs.payload.eq(Mux(waiting, Job.SETTINGS, core.jobs.payload)),
            core.working.eq(waiting | ~jobs.ready),
            core.jobs.ready.eq(~core.working),
        ]
        if not gbc:
            return 0

        default = gbc.word(gbc.default if self.display.gbc is None else self.display.gbc)
        m.submodules.settings = settings = Banks(settings_shape(self.display), BlockMemory, default)
        m.submodules.settings_bit = bit = Counter(gbc.word_bits, down=True)
        m.submodules.settings_chip = chip = Counter(self.display.length)
        wiring.connect(m, wiring.flipped(core.settings), settings.load)
        m.d.comb += [
            settings.load.words.payload.eq(core.settings.words.payload & ~gbc.zero_mask),
            bit.step.eq(self.now(self.do.SETTINGS)),
            chip.step.eq(bit.step & bit.last),
            settings.beat.eq(self.beat),
            settings.swap.eq(jobs.ready),
            settings.read.eq(self.do.SETTINGS),
            settings.position.eq(chip.value),
            settings.plane.eq(bit.value),
        ]
        if not gbc.aux_bit:
            return settings.bits
        aux = self.do.SETTINGS & self.mode.AUX & (bit.value == gbc.aux_bit.bit_length() - 1)
        return settings.bits | self.held(aux, "aux_bit").replicate(self.display.count)

    def shift(self, bits: Any) -> None:
        m, do, mode, pins, chip = self.m, self.do, self.mode, self.core.pins, self.display.chip
        test_clk = mode.WATCH & (do.TEST_CLK | do.SHORT_CLK & mode.AUX)
        rise = self.held(do.CLK | do.CLK_HIGH | test_clk, "rise")
        stay = self.held(do.CLK_HIGH, "stay")
        one = self.held(do.ONE, "one")
        m.d.sync += [
            pins.clk.eq(rise & self.beat.late | stay & pins.clk),
            pins.lat.eq(self.held(do.LAT | do.TEST_LAT & mode.WATCH, "lat")),
            pins.dai.eq(bits | Cat(one & (self.chain.value == n) for n in range(self.display.count))),
        ]
        if chip.aux_pin:
            m.d.sync += getattr(pins, chip.aux_pin).eq(mode.AUX ^ chip.aux_idle)
        if self.display.short_sense:
            m.d.sync += pins.sense.eq(mode.SENSE)

    def light(self) -> None:
        m, pins, chip, dim_shift = self.m, self.core.pins, self.display.chip, self.program.dim_shift
        external = self.display.pwm_clock == "external"
        lit = Const(0)
        if counts := [step.operand for step in self.program.steps if Do.SHINE in step.do]:
            width = chip.bits if external else max(counts).bit_length()
            every_cycle = not chip.pwm and self.core.timing.divider == 1
            m.submodules.timer = timer = Timer(width, every_cycle=every_cycle)
            m.d.comb += [
                timer.start.eq(self.now(self.do.SHINE)),
                timer.counts.eq(self.sequencer.operand),
                timer.count.eq(self.beat.advance if chip.pwm else self.beat.tick),
                timer.repeat.eq(external & self.mode.ENABLE),
                self.facts.SHINING.eq(timer.running),
                self.facts.NEW_PERIOD.eq(timer.wrapped),
            ]
            lit = timer.running
            if dim_shift is not None:
                dimmed = Signal(reset_less=True)
                m.d.sync += dimmed.eq(self.core.dimming != UNDIMMED)
                m.d.comb += self.facts.DIMMED.eq(dimmed)
                # `left` counts down from 255 steps, so this sum carries during the first `dimming` of them.
                lit &= ~dimmed | (timer.left[dim_shift:] + self.core.dimming)[8]
        if external:
            m.d.sync += pins.gck.eq(lit & self.beat.late)
        elif not chip.pwm:
            m.d.sync += pins.en_n.eq(~(lit | self.mode.ENABLE))

    def rows(self) -> None:
        m, pins, rows = self.m, self.core.pins, self.display.scan_rows
        selected = Signal(range(rows))
        with m.If(self.row.step):
            m.d.sync += selected.eq(self.row.value)
        off = self.display.row_active == "low"
        if self.display.row_select == "binary":
            m.d.sync += [pins.row.eq(selected), pins.row_en.eq(self.mode.ROW ^ off)]
        else:
            m.d.sync += pins.row_lines.eq(Cat((self.mode.ROW & (selected == n)) ^ off for n in range(rows)))

    def readback(self) -> None:
        m, do, pins, chip = self.m, self.do, self.core.pins, self.display.chip
        m.submodules.record = record = Record(self.display, notes=Do.NOTE in self.program.uses)
        m.submodules.sampler = sampler = Sampler(self.core.timing.divider)
        wiring.connect(m, record.findings, wiring.flipped(self.core.findings))

        armed, first_bit = Signal(), Signal(init=1)
        with m.If(self.now(do.SHINE)):
            m.d.sync += armed.eq(do.ARM & self.mode.WATCH)
        with m.If(self.bit.step):
            m.d.sync += first_bit.eq(self.bit.last)
        m.d.comb += [
            sampler.beat.eq(self.beat),
            sampler.listen.eq(self.now(do.LISTEN)),
            sampler.read.eq((do.READ | do.READ_ARMED & armed) & self.bit.last | do.READ_FIRST & first_bit),
        ]
        if self.display.readback:
            m.d.comb += [
                sampler.dao.eq(pins.dao.bit_select(self.chain.value, 1)),
                sampler.dao_early.eq(pins.dao_early.bit_select(self.chain.value, 1)),
            ]
        level = sampler.level
        if chip.alarm:
            alarm_n = Signal()
            m.submodules.alarm = FFSynchronizer(pins.alarm_n, alarm_n)
            level = Mux(do.ALARM, alarm_n, level)

        m.d.sync += [
            record.mark.eq(sampler.valid | self.now(do.SAMPLE)),
            record.marked.eq(Mux(do.SAMPLE, level, sampler.bit ^ chip.records_low)),
        ]
        m.d.comb += [
            self.facts.HIGH.eq(level),
            record.chain.eq(self.chain.value),
            record.partial.eq(self.mode.PARTIAL),
            record.distrust.eq(sampler.missed | self.now(do.DISTRUST)),
            record.report.eq(self.now(do.REPORT)),
            record.subject.eq(self.sequencer.operand),
            self.sequencer.stall.eq(record.reporting),
        ]

        # An output is noted as lit if it stays on for long enough to be tested.
        noting, long_enough = Signal(), self.bit.value >= self.program.floor_bits
        if self.program.dim_shift is not None:
            long_enough = self.core.dimming >= self.program.floor_dimming
        replace = self.held(first_bit & ~do.MERGE, "replace")
        lit = self.held(long_enough, "long_enough") & self.core.frames.bits.bit_select(self.chain.value, 1)
        # A PWM chip's word outlasts this pipeline; a single bit has moved on.
        position = self.position.value if chip.pwm else self.held(self.position.value, "noted")
        m.d.sync += [
            noting.eq(self.now(do.NOTE) & self.mode.WATCH),
            record.note.eq(noting & (lit | replace)),
            record.lit.eq(lit),
        ]
        m.d.comb += record.note_addr.eq(Cat(position, self.row.value))
