"""The monitor, which asks for rounds of tests by itself, and judges their findings."""

from typing import Any

import numpy as np
from amaranth import Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import MISMATCH_BITS, OUTPUTS, Job, Test
from ...display import Display, Timing
from ..lib.counter import Counter, Watchdog, delayed
from ..lib.map_table import LATENCY, NO_ENTRY, MapTable
from ..lib.part import Part
from ..lib.rom import lookup
from .readback.fault_map import Finding, heat_flags

MONITOR_FLAGS = data.StructLayout(dict.fromkeys(("fault", "hot", "darkened"), 1))

_EVIDENCE = data.StructLayout(
    {
        "failed": 1,  # an open LED, or a chain that does not answer
        "suspect": 1,  # a shorted LED or a low ALARM; a chip that is hot or asleep gives these too
        "hot": 1,
        "heat_unknown": 1,  # a chain did not answer the test of heat
        "asleep": 1,
    }
)


def _has_led(display: Display) -> np.ndarray:
    """A mask of the outputs that have an LED, indexed by [order, row, chain, position].

    Order 0 counts positions from the chain's far end, as DAO is read. Order 1 counts from the near end,
    as a walk does.
    """
    near = display.pixel_map.reshape(display.scan_rows, display.count, -1) >= 0
    far = np.zeros_like(near)
    for chain, length in enumerate(display.lengths):
        far[:, chain, : OUTPUTS * length] = near[:, chain, OUTPUTS * length - 1 :: -1]
    return np.stack([far, near])


class Monitor(Part):
    """The fault monitor: a timer that requests rounds of tests, and the `fault` and `hot` flags.

    It watches the findings of every job. A round raises or lowers `hot`, and can raise `fault`. `fault` is
    sticky: only a reset clears it, or a diagnosis of all LEDs that finds no fault and no heat.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing, self._display = timing, timing.display
        super().__init__(
            {
                "due": Out(1),  # asks for a round
                "running": In(1),  # a job runs; it is low for at least a cycle between two
                "unasked": In(1),  # that job is a round
                "job": In(Job),
                # finding and taken: the findings of every job, as they are handed on.
                "finding": In(Finding(timing.display)),
                "taken": In(1),
                "alarm": In(1),  # pulses if ALARM is low while the picture is lit
                "asleep": In(1),  # pulses if a chip is told to sleep
                "flags": Out(MONITOR_FLAGS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings = self._display.monitor
        assert settings
        flags, finding, methods = self.flags, self.finding, self._timing.program.methods

        cycles = round(settings.every_s * self._timing.system_hz)
        step_bits = cycles.bit_length() // 2
        m.submodules.timer = timer = Watchdog(cycles - (2 << step_bits), step_bits)
        was_running = delayed(m, self.running, 1)
        m.d.comb += [timer.kick.eq(self.unasked & self.running & ~was_running), self.due.eq(timer.expired)]

        is_heat, is_hot = self._heat(m)
        failed_led = self._failed_led(m)
        is_open = delayed(m, finding.test == Test.OPEN, LATENCY - 1)
        is_noise = (finding.test == Test.NOISE) & (finding.position < MISMATCH_BITS)
        news, evidence = Signal(_EVIDENCE, name="news"), Signal(_EVIDENCE, name="evidence")
        m.d.sync += [
            news.failed.eq(
                self.taken & (~finding.trusted | is_noise & finding.faulty) | failed_led & is_open
            ),
            news.suspect.eq(failed_led & ~is_open | self.alarm),
            news.hot.eq(self.taken & is_hot),
            news.heat_unknown.eq(self.taken & is_heat & ~finding.trusted),
            news.asleep.eq(self.asleep),
            evidence.eq(Mux(self.running, evidence.as_value() | news.as_value(), 0)),
        ]

        ends = was_running & ~self.running
        is_full = self.job.matches(*(method.job for method in methods if not method.live))
        is_excused = evidence.hot | flags.hot | evidence.asleep
        with m.If(self.unasked):
            m.d.sync += [
                flags.fault.eq(flags.fault | evidence.failed | ends & evidence.suspect & ~is_excused),
                flags.hot.eq(evidence.hot | flags.hot & (evidence.heat_unknown | ~ends)),
            ]
        with m.Elif(ends & is_full & ~evidence.failed & ~evidence.suspect & ~evidence.hot):
            m.d.sync += flags.fault.eq(0)
        m.d.comb += flags.darkened.eq(flags.hot & (settings.when_hot == "dark"))
        return m

    def _failed_led(self, m: Module) -> Any:
        """A pulse two cycles after a faulty finding is taken, if it is of an output that has an LED."""
        finding, has_led = self.finding, _has_led(self._display)
        failed = self.taken & finding.faulty & finding.test.matches(*(test for test in Test if test.by_row))
        failed = delayed(m, failed, LATENCY - 1)
        if has_led.all():
            return failed
        walks = [method.job for method in self._timing.program.methods if method.by_alarm]
        axes = "walks", "row", "chain", "position"
        m.submodules.leds = leds = MapTable(NO_ENTRY * ~has_led[: 1 + bool(walks)], axes, 0)
        m.d.comb += leds.index.walks.eq(self.job.matches(*walks))
        m.d.comb += [leds.index[axis].eq(finding[axis]) for axis in axes[1:]]
        return failed & leds.hit

    def _heat(self, m: Module) -> tuple[Any, Any]:
        """Whether the finding belongs to a test of heat, and whether it says that a chip is hot."""
        finding, display, program = self.finding, self._display, self._timing.program
        tests = program.tests(Job.MONITOR, unasked=True)
        is_heat = finding.test.matches(*program.shared_tests)
        is_flag = is_heat
        for kind, (test, offset, stride) in heat_flags(display, tests - program.shared_tests).items():
            m.submodules[f"{kind.name.lower()}_bit"] = bit = Counter(stride)
            in_words = Signal(name=f"{kind.name.lower()}_in_words")  # a position is a cycle old when taken
            m.d.sync += in_words.eq(
                (finding.test == test)
                & (finding.position < lookup([stride * n for n in display.lengths], finding.chain))
            )
            m.d.comb += bit.step.eq(self.taken & in_words)
            is_flag |= in_words & (bit.value == offset)
            is_heat |= finding.test == test
        return is_heat, is_flag & finding.faulty
