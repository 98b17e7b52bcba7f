"""The filter that turns a diagnosis's raw findings into faults, as the host does."""

from math import ceil
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...chips import Job, Test
from ...chips.assembler.program import MISMATCH_BITS, MISTIMED_BIT, OUTPUTS
from ...display import Timing
from ...protocol.registers import FAULT_FIELDS, FaultKind
from ..core.readback.fault_map import MAP_WIDTH, Finding, heat_flags
from ..core.store.memory import BlockMemory
from ..lib.counter import Counter
from ..lib.map_table import LATENCY, NO_ENTRY, MapTable
from ..lib.part import Part
from ..lib.rom import lookup

FAULT = data.StructLayout(
    {name: FaultKind if name == "kind" else bits for name, bits in FAULT_FIELDS.items()}
)
"""One fault. A field that its kind does not have is 0."""

_LED_KINDS = {Test.OPEN: FaultKind.OPEN, Test.SHORT: FaultKind.SHORT, Test.GROUND: FaultKind.GND}


class ChainCheck(Part):
    """A checker of a chain's wiring. It decides whether the chain is noisy, cut or of the wrong length."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        inputs = {
            # finding and valid: each finding of the chain, at most every other cycle.
            "finding": In(Finding(timing.display)),
            "valid": In(1),
            "clear": In(1),  # begins a new chain
            "excused": In(1),  # findings that are not `trusted` do not count as a cut
        }
        # The verdict comes two cycles after a finding. At most one of its three is high.
        super().__init__(inputs | dict.fromkeys(("noisy", "cut", "length"), Out(1)))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        finding, display = self.finding, self._timing.display
        position, high = finding.position, finding.faulty
        # The probe's samples are 0 until a step comes back through the chain, and 1 from then on.
        stride = self._timing.program.probe_stride // display.chip.bits  # outputs between two samples
        first, beyond = (
            lookup([ceil((chips + more) * OUTPUTS / stride) for chips in display.lengths], finding.chain)
            for more in (0, 1)
        )
        after_whole_chips = [n for n in range(OUTPUTS) if n * stride % OUTPUTS < stride]

        flags = Signal(
            data.StructLayout(
                dict.fromkeys(
                    ("errors", "mistimed", "untrusted", "probed", "stepped", "unclean", "in_place", "whole"),
                    1,
                )
            )
        )
        with m.If(self.clear):
            m.d.sync += flags.eq(0)
        with m.Elif(self.valid):
            with m.If(~finding.trusted):
                m.d.sync += flags.untrusted.eq(1)
            with m.If((finding.test == Test.NOISE) & (position < MISMATCH_BITS) & high):
                m.d.sync += flags.errors.eq(1)
            with m.If((finding.test == Test.NOISE) & (position == MISTIMED_BIT) & high):
                m.d.sync += flags.mistimed.eq(1)
            with m.If(finding.test == Test.PROBE):
                m.d.sync += [
                    flags.probed.eq(1),
                    flags.stepped.eq(flags.stepped | high),
                    flags.unclean.eq(flags.unclean | Mux(high, ~flags.probed, flags.stepped)),
                ]
                with m.If(~flags.stepped):
                    m.d.sync += [
                        flags.in_place.eq((position >= first) & (position < beyond)),
                        flags.whole.eq(position[: ceil_log2(OUTPUTS)].matches(*after_whole_chips)),
                    ]

        clean = flags.stepped & ~flags.unclean
        other_length = Mux(flags.probed, clean & ~flags.in_place, flags.mistimed)
        # Another length spoils the sampling point too. But noise never moves the step by whole chips.
        noisy = flags.errors & ~(other_length & flags.whole)
        dead = flags.probed & ~clean | flags.untrusted & ~self.excused
        m.d.sync += [
            self.noisy.eq(noisy),
            self.length.eq(~noisy & other_length),
            self.cut.eq(~noisy & ~other_length & dead),
        ]
        return m


class FaultFilter(Part):
    """A filter from findings to faults. It collects one chain's findings, and then sends its faults.

    A chain that is cut, noisy or of another length gives that one fault, once in a job. An output with no LED
    is never open. An output that is shorted to ground is not also open. A chip that has shut down is not also
    hot, and its LEDs are not judged.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing, self._display, program = timing, (display := timing.display), timing.program
        self._jobs = {method.job: program.tests(method.job) for method in program.methods}
        self._tests = tests = set[Test]().union(*self._jobs.values())
        self._heat = heat_flags(display, tests - program.shared_tests)
        wired = display.pixel_map.reshape(display.scan_rows, display.count, -1) >= 0
        self._leds = MapTable(NO_ENTRY * ~wired, ("row", "chain", "output"), 0)
        super().__init__(
            {
                # start and job: `start` pulses as that job begins.
                "start": In(1),
                "job": In(Job),
                "running": In(1),  # the job is still running
                # The core's. They stall while faults are sent.
                "findings": In(stream.Signature(Finding(display))),
                # A stream of FAULT. It may stall for any time.
                "faults": Out(stream.Signature(FAULT)),
                "busy": Out(1),  # findings have been taken whose faults have not all been sent
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, findings, faults = self._display, self.findings, self.faults
        m.submodules.output = output = Counter(OUTPUTS)
        m.submodules.row = row = Counter(display.scan_rows)
        m.submodules.chip = chip = Counter(display.length)
        m.submodules.check = check = ChainCheck(self._timing)
        m.submodules.leds = leds = self._leds

        job = Signal(Job)
        finding = Signal(Finding(display), reset_less=True)
        taken = Signal()
        seen = Signal(len(Test))  # the tests of this chain that have come
        alarm = Signal()
        alarm_sent = Signal()
        condemned = Signal(display.count)
        is_alarm = finding.test.matches(*self._timing.program.shared_tests)
        m.d.sync += taken.eq(findings.valid & findings.ready)
        with m.If(findings.ready):
            m.d.sync += finding.eq(findings.payload)
        with m.If(taken):
            m.d.sync += [seen.bit_select(finding.test, 1).eq(1), alarm.eq(alarm | is_alarm & finding.faulty)]
        by_alarm = job.matches(*(method.job for method in self._timing.program.methods if method.by_alarm))
        m.d.comb += [
            check.finding.eq(finding),
            check.valid.eq(taken & ~is_alarm),
            check.excused.eq(alarm & by_alarm),
            leds.index.row.eq(row.value),
            leds.index.chain.eq(finding.chain),
            leds.index.output.eq(Cat(output.value, chip.value)),
        ]

        # What is wrong at the counters' place. A fault of a whole chip or chain is at its first output.
        led = self._store_led_results(
            m, finding, taken, by_alarm, seen, Cat(output.value, chip.value, row.value)
        )
        hot, shut_down = self._store_heat(m, finding, taken, job, seen, chip.value)
        chip_begins = Signal()
        chain_begins = Signal()
        m.d.sync += [
            chip_begins.eq(Cat(output.value, row.value) == 0),
            chain_begins.eq(chip_begins & (chip.value == 0)),
        ]
        judged = Signal()
        broken = check.noisy | check.cut | check.length
        is_new = ~condemned.bit_select(finding.chain, 1)
        m.d.sync += judged.eq(is_new & ~broken)
        is_fitted = chip.value < lookup(display.lengths, finding.chain) if display.is_uneven else 1
        found = {
            FaultKind.OPEN: judged & ~shut_down & led[Test.OPEN] & ~led[Test.GROUND] & leds.hit,
            FaultKind.SHORT: judged & ~shut_down & led[Test.SHORT],
            FaultKind.GND: judged & ~shut_down & led[Test.GROUND],
            FaultKind.HOT: chip_begins & judged & ~shut_down & hot,
            FaultKind.SHUTDOWN: chip_begins & judged & shut_down,
            FaultKind.CUT: chain_begins & is_new & check.cut,
            FaultKind.NOISY: chain_begins & is_new & check.noisy,
            FaultKind.LENGTH: chain_begins & is_new & check.length,
            FaultKind.ALARM: alarm & ~alarm_sent,
        }
        found |= {kind: found[kind] & is_fitted for kind in FaultKind if kind < FaultKind.CUT}
        pending = Signal(len(FaultKind))
        m.d.comb += [
            faults.payload.chain.eq(finding.chain),
            faults.payload.chip.eq(chip.value),
            faults.payload.output.eq(output.value),
            faults.payload.row.eq(row.value),
            row.step.eq(output.step & output.last),
            chip.step.eq(row.step & row.last),
        ]

        waited = Signal(range(LATENCY + 1))
        with m.If(self.start):
            m.d.sync += [job.eq(self.job), alarm.eq(0), alarm_sent.eq(0), condemned.eq(0)]
        with m.FSM() as fsm:
            with m.State("EMPTY"):
                m.d.comb += check.clear.eq(1)
                m.d.sync += seen.eq(0)
                with m.If(findings.valid):
                    m.next = "TAKE"
            with m.State("TAKE"):
                m.d.comb += findings.ready.eq(1)
                m.next = "COLLECT"
            with m.State("COLLECT"):
                with m.If(findings.valid & (findings.payload.chain == finding.chain)):
                    m.next = "TAKE"
                with m.Elif(~taken & (findings.valid | ~self.running)):
                    m.next = "READ"
            with m.State("READ"):
                m.d.sync += [waited.eq(waited + 1), pending.eq(Cat(found[kind] for kind in FaultKind))]
                with m.If(waited == LATENCY):
                    m.d.sync += [waited.eq(0), alarm_sent.eq(alarm)]
                    m.next = "CHOOSE"
            with m.State("CHOOSE"):
                for kind in FaultKind:
                    with (m.Elif if kind else m.If)(pending[kind]):
                        m.d.sync += [faults.payload.kind.eq(kind), pending[kind].eq(0)]
                        m.next = "SEND"
                with m.Else():
                    m.next = "STEP"
            with m.State("SEND"):
                m.d.comb += faults.valid.eq(1)
                with m.If(faults.ready):
                    m.next = "CHOOSE"
            with m.State("STEP"):
                m.d.comb += output.step.eq(1)
                with m.If(output.last & row.last & chip.last):
                    m.d.sync += condemned.bit_select(finding.chain, 1).eq(~judged)
                    m.next = "EMPTY"
                with m.Else():
                    m.next = "READ"
        m.d.comb += self.busy.eq(~fsm.ongoing("EMPTY"))
        return m

    def _store_led_results(
        self, m: Module, finding: Any, taken: Signal, by_alarm: Any, seen: Signal, read_addr: Any
    ) -> dict[Test, Any]:
        """Keep the chain's results by output. Returns each test's result at `read_addr`, a cycle later."""
        tests = [test for test in _LED_KINDS if test in self._tests]
        last = lookup([length * OUTPUTS - 1 for length in self._display.lengths], finding.chain)
        m.submodules.results = results = BlockMemory(1 << len(read_addr), len(tests), MAP_WIDTH)
        from_near_end = Mux(by_alarm, finding.position, last - finding.position)[: len(finding.position)]
        m.d.sync += [
            results.write.eq(taken),
            results.write_lanes.eq(Cat(finding.test == test for test in tests)),
            results.write_addr.eq(Cat(from_near_end, finding.row)),
            results.write_data.eq(finding.faulty.replicate(MAP_WIDTH)),
        ]
        m.d.comb += results.read_addr.eq(read_addr)
        stored = {test: seen[test] & results.read_data[MAP_WIDTH * n] for n, test in enumerate(tests)}
        return dict.fromkeys(_LED_KINDS, Const(0)) | stored

    def _store_heat(
        self, m: Module, finding: Any, taken: Signal, job: Signal, seen: Signal, chip: Any
    ) -> tuple[Any, Any]:
        """Store each chip's thermal flags. Returns `chip`'s hot flag and shutdown flag, a cycle later."""
        flags, display = {}, self._display
        length = lookup(display.lengths, finding.chain)
        for kind, (test, offset, stride) in self._heat.items():
            name, is_flag = kind.name.lower(), taken & (finding.test == test)
            m.submodules[f"{name}_bit"] = bit = Counter(stride)
            m.submodules[f"{name}_chip"] = source = Counter(display.length)  # from the far end
            m.submodules[name] = memory = BlockMemory(display.count << len(source.value), 1, MAP_WIDTH)
            m.d.comb += [
                bit.clear.eq(~seen[test] & ~is_flag),
                source.clear.eq(bit.clear),
                bit.step.eq(
                    is_flag
                    & (finding.position < lookup([stride * n for n in display.lengths], finding.chain))
                ),
                source.step.eq(bit.step & bit.last),
                memory.write.eq(bit.step & (bit.value == offset)),
                memory.write_lanes.eq(1),
                memory.write_addr.eq(Cat((length - 1 - source.value)[: len(source.value)], finding.chain)),
                memory.write_data.eq(finding.faulty.replicate(MAP_WIDTH)),
                memory.read_addr.eq(Cat(chip, finding.chain)),
            ]
            flags[kind] = (
                memory.read_data[0],
                test,
                job.matches(*(j for j in self._jobs if test in self._jobs[j])),
            )

        absent = Const(0), Test.HOT, Const(0)
        hot, hot_test, tests_hot = flags.get(FaultKind.HOT, absent)
        shut_down, shutdown_test, tests_shutdown = flags.get(FaultKind.SHUTDOWN, absent)
        # Some chips test for shutdown in a second pass over the chains. Their heat is reported only then.
        is_last_pass = Mux(tests_shutdown, seen[shutdown_test], seen[hot_test])
        return hot & tests_hot & is_last_pass, shut_down & tests_shutdown & is_last_pass
