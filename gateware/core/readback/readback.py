"""The top of the readback path."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ....chips.assembler.program import REPORT_INVERTED, Do
from ....display import Display, Timing
from ...lib.counter import delayed
from ...lib.part import Part
from ..clock_divider import BEAT, held
from ..sequencer import ACTIONS, MODES, cursor_layout
from .fault_map import TEST_ID, FaultMap, Finding
from .sampler import PrbsTester, Sampler


class Readback(Part):
    """The unit that carries out the actions from Do.LISTEN to Do.REPORT, on the cursor's chain."""

    def __init__(self, display: Display, timing: Timing) -> None:
        self._display = display
        self._timing = timing
        super().__init__(
            {
                # beat, do, mode and cursor: as on PinDriver.
                "beat": In(BEAT),
                "do": In(ACTIONS),
                "test_id": In(TEST_ID),  # the operand of Do.REPORT
                "mode": In(MODES),
                "cursor": In(cursor_layout(display)),
                # The frame's bits of the previous beat, `timing.pin_latency` cycles late.
                "sent": In(display.count),
                "steady": In(1),  # an output that this step lights stays on for long enough to be tested
                # dao, dao_early and alarm_n: the pins, at the chips' own levels.
                "dao": In(display.count),
                "dao_early": In(display.count),
                "alarm_n": In(1),
                "high": Out(1),  # the level of DAO, or with Do.ALARM that of ALARM
                "pattern": Out(1),  # the test pattern's next bit
                # reporting and findings: as on FaultMap.
                "reporting": Out(1),
                "findings": Out(stream.Signature(Finding(display))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, do, cursor, chip = self.beat, self.do, self.cursor, self._display.chip
        m.submodules.sampler = sampler = Sampler(self._timing.divider)
        m.submodules.fault_map = fault_map = FaultMap(
            self._display, live=Do.NOTE in self._timing.program.uses
        )
        wiring.connect(m, fault_map.findings, wiring.flipped(self.findings))

        armed = Signal()
        with m.If(beat.advance & do.SHINE):
            m.d.sync += armed.eq(do.ARM & self.mode.WATCH)
        reads = do.READ | do.READ_ARMED & armed
        m.d.comb += [
            sampler.beat.eq(beat),
            sampler.dao.eq(self.dao.bit_select(cursor.chain, 1)),
            sampler.dao_early.eq(self.dao_early.bit_select(cursor.chain, 1)),
            sampler.listen.eq(beat.advance & do.LISTEN),
            sampler.read.eq(reads & cursor.last_bit | do.READ_FIRST & cursor.first_bit),
        ]

        alarm_n = Signal()
        m.submodules.alarm = FFSynchronizer(self.alarm_n, alarm_n)
        m.d.sync += [
            fault_map.result_en.eq(sampler.valid | beat.advance & do.SAMPLE),
            fault_map.result.eq(Mux(do.SAMPLE, self.high, sampler.bit ^ chip.records_low ^ self.mode.LOW)),
        ]
        m.d.comb += [
            self.high.eq(Mux(do.ALARM, alarm_n, sampler.level)),
            self.reporting.eq(fault_map.reporting),
            fault_map.chain.eq(cursor.chain),
            fault_map.partial.eq(self.mode.PARTIAL),
            fault_map.distrust.eq(sampler.missed | beat.advance & do.DISTRUST),
            fault_map.report.eq(beat.advance & do.REPORT),
            fault_map.test_id.eq(self.test_id ^ Mux(self.mode.LOW, REPORT_INVERTED, 0)),
        ]
        if Do.PATTERN in self._timing.program.uses:
            self._count_noise(m, sampler, fault_map)
        self._record_lit(m, fault_map)
        return m

    def _count_noise(self, m: Module, sampler: Sampler, fault_map: FaultMap) -> None:
        m.submodules.noise = noise = PrbsTester()
        m.d.comb += [
            noise.step.eq(self.beat.advance & self.do.PATTERN),
            noise.valid.eq(sampler.strobe),
            noise.bit.eq(sampler.bit),
            noise.counting.eq(held(m, self.beat, self.do.COUNT, "counting")),
            noise.clear.eq(sampler.listen),
            fault_map.noise_stats.eq(Cat(noise.mismatches, sampler.delay, noise.alive & ~fault_map.trusted)),
            self.pattern.eq(noise.pattern),
        ]

    def _record_lit(self, m: Module, fault_map: FaultMap) -> None:
        """Record which outputs are lit. A word's first bit overwrites the entry, and any later 1 sets it."""
        beat, do, cursor, chip = self.beat, self.do, self.cursor, self._display.chip
        # A PWM chip's word outlasts this pipeline. After a single bit, the cursor has moved on.
        # A shorter chain's results come out earlier.
        position = (cursor.position - cursor.missing)[: len(cursor.position)]
        position = (
            position if chip.pwm and not self._display.is_uneven else held(m, beat, position, "lit_position")
        )

        def late(value: Any) -> Any:
            return delayed(m, value, self._timing.pin_latency)  # as `sent` is

        recording = late(delayed(m, beat.advance & do.NOTE & self.mode.WATCH, 1))
        replaces = late(held(m, beat, cursor.first_bit & ~do.MERGE, "replaces"))
        lit = late(held(m, beat, self.steady, "was_steady")) & self.sent.bit_select(cursor.chain, 1)
        m.d.sync += [fault_map.lit_en.eq(recording & (lit | replaces)), fault_map.lit.eq(lit)]
        m.d.comb += fault_map.lit_addr.eq(late(Cat(position, cursor.row)))
