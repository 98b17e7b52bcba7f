"""The refresh of on/off chips: grey levels by binary-coded modulation of EN, and scanned rows."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import cached_property, partial
from itertools import accumulate, count, pairwise, takewhile
from math import ceil
from operator import add, sub
from typing import Self

from ..assembler.program import Do, Is, Method, Mode
from ..assembler.script import Script
from ..families.sequences import NOISE_PIECE_BITS, SEND_FRAME, Sequences
from .planes import Slot, Visits, arrange_slots, choose_tested_slots, enumerate_slots, worst_error_lsb
from .schedule import VISIT_COUNTS, Schedule, best_schedule, require_refresh, until_targets_met

EmitEnable = Callable[[Do], None]
"""A callback that emits the step that turns the outputs on. Its argument is that step's other actions."""

_JOB_BEATS = 64 + NOISE_PIECE_BITS  # the length of a monitor's pass, without its shift
_LOOP_BEATS = 2  # from the end of one refresh to the first shift of the next
_DIMMING_STEPS = 256
_LONGEST_COUNT = 1 << 24


class Greyscale(Sequences):
    """The refresh of an on/off chip.

    Each slot is lit while the next one is shifted. Every row gets one visit before any row gets its next.
    """

    def latch_and_test(self, light: EmitEnable) -> None:
        """Latch, and light the outputs. While Mode.WATCH, also load test results into the shift register."""
        self.s.step(Do.LAT)
        light(Do.NOTHING)

    @property
    def longest_test_ns(self) -> float:
        """The longest time for which a test keeps one row on, after its switch has settled."""
        return 2 * (self.chip.output_ns + self.chip.detect_ns + self.pulse_ns) + 16 * self.setup.beat_ns

    @property
    def pulse_ns(self) -> float:
        assert self.chip.pulse_ns
        return self.chip.pulse_ns

    @property
    def steady(self) -> bool:
        """Whether EN can simply stay low."""
        return self.setup.depth == 1 and not self.scanned

    @property
    def dimmable(self) -> bool:
        return self.chip.dims and self.setup.depth == 1

    @property
    def monitored(self) -> bool:
        return Method.MONITOR in self.methods

    def swap(self) -> None:
        if self.steady and self.dimmable:
            self.s.jump("pulses", Do.SWAP, when=Is.DIMMED)
        else:
            super().swap()

    def make_room(self) -> None:
        if self.scanned and not self.monitored:  # only the monitor has a gap reserved for its shifts
            self.pause()

    def refresh(self) -> None:
        if self.steady:
            self.repeat_frames(enable=True)
            self.refresh_beats = self.frame_beats
            if self.dimmable:
                self.s.label("pulses")
                self.s.clear(Mode.ENABLE)
                self._emit_refresh(self._best_schedule())
            elif self.setup.refresh_hz:
                require_refresh(self.setup.refresh_hz, self.rate_hz(self.frame_beats))
        else:
            self.swap()
            self._emit_refresh(schedule := self._best_schedule())
            self.frame_beats = self.chain_bits + sum(self._overheads[True, False])
            self.refresh_beats = schedule.refresh_beats
            self.flash_beats, self.lit_share = schedule.flash_beats, schedule.lit_share
            self.unit_ns, self.light_error = schedule.unit_ns, schedule.error

    # Emitting a refresh.

    def _emit_refresh(self, schedule: Schedule) -> None:
        too_slow = schedule.refresh_beats * self.setup.beat_ns > self.setup.swap_ns
        swaps_early = too_slow and self.scanned and schedule.visit_beats < schedule.refresh_beats
        self.swap_beats = schedule.visit_beats if swaps_early else schedule.refresh_beats
        self.fine_timer = schedule.count_cycles < self.setup.divider
        untested = set(range(self.setup.depth)) - {schedule.visits[at][n].plane for at, n in schedule.tested}
        self.floor_plane = max(untested, default=-1) + 1
        merge = Do.NOTHING
        for number, visit in enumerate(schedule.visits):
            with self.each_row(Do.EARLY_SWAP if swaps_early else Do.NOTHING):
                for n, slot in enumerate(visit):
                    tested = (number, n) in schedule.tested
                    self._emit_slot(slot, first=n == 0, last=n == len(visit) - 1, tested=tested, merge=merge)
                    merge |= Do.MERGE if tested else Do.NOTHING
        if self._needs_gap(schedule.visits):
            self._emit_gap()
        self.again()
        if self.dimmable:
            step_ticks = schedule.visits[0][0].cycles // self.setup.divider // _DIMMING_STEPS
            self.dim_shift = step_ticks.bit_length() - 1
            self.floor_dimming = 1 << (self._test_ticks >> self.dim_shift).bit_length()

    def _shine_operand(self, cycles: int) -> int:
        return (cycles if self.fine_timer else cycles // self.setup.divider) - 1

    def _emit_slot(self, slot: Slot, *, first: bool, last: bool, tested: bool, merge: Do = Do.NOTHING) -> int:
        """Emit one slot. Returns the beats from the end of its shift to its SHINE, if it need not wait."""
        s, lead = self.s, 0
        note, arm = (Do.NOTE | merge, Do.ARM) if tested else (Do.NOTHING, Do.NOTHING)
        onward = Do.NEXT_ROW if last and self.scanned else Do.NOTHING

        def light(pins: Do) -> None:
            nonlocal lead
            lead = s.elapsed - shifted
            s.step(Do.SHINE | arm | onward | pins, self._shine_operand(slot.cycles - self._lag_cycles))

        self.shift(SEND_FRAME | note | (Do.READ_ARMED if self.monitored else Do.NOTHING), slot.plane)
        shifted = s.elapsed
        s.wait_while(Is.SHINING)
        if first and self.scanned:
            self.row_off()
            self.next_row(onward=False)
            self.row_on(spent=2)  # this step and the latch's
        else:
            self.wait_for_dark()  # or the new bits would cut the old ones' light short
        (self.latch_and_test if tested else partial(Greyscale.latch_and_test, self))(light)
        return lead

    def _needs_gap(self, visits: Visits) -> bool:
        return self.monitored and visits[-1][-1].cycles - self._lag_cycles < self._gap_cycles

    def _emit_gap(self) -> None:
        """Emit a dark gap of fixed length, in which a monitor's pass can run without changing the light."""
        self.s.wait_while(Is.SHINING)
        self.row_off()
        self.s.step(Do.SHINE | Do.DARK, self._shine_operand(self._gap_cycles))

    # Evaluating schedules.

    def _best_schedule(self) -> Schedule:
        """Choose a schedule.

        One that counts system clock cycles needs a wider timer. So it is considered only if no schedule that
        counts ticks is adequate.
        """
        min_hz, schedules = self.setup.refresh_hz, self._candidates(self.setup.divider)
        # A chip's own SHINE steps are written in ticks, and so is dimming.
        may_count_cycles = self.setup.divider > 1 and not self.dimmable and not self.s.uses(Do.SHINE)
        if may_count_cycles and not any(schedule.is_adequate(min_hz) for schedule in schedules):
            finer = self._candidates(1)
            out_of_reach = min_hz and all(schedule.refresh_hz < min_hz for schedule in schedules)
            if out_of_reach or any(schedule.is_adequate(min_hz) for schedule in finer):
                schedules += finer
        return best_schedule(schedules, min_hz)

    def _candidates(self, count_cycles: int) -> list[Schedule]:
        """List the schedules that are worth comparing, for a timer whose counts last `count_cycles`."""
        # The monitor cannot test the last slot, and dimming needs slots whose length is a power of two.
        counts = (
            (2,)
            if self.dimmable
            else [n for n in VISIT_COUNTS[self.monitored :] if n <= self.setup.most_visits]
        )
        return [schedule for n in counts for schedule in until_targets_met(self._schedules(n, count_cycles))]

    def _schedules(self, visit_count: int, count_cycles: int) -> Iterator[Schedule]:
        """Yield the valid schedules with this many visits, in order of growing unit."""
        setup, settled_ns = self.setup, self.test_settle_ns + self.longest_test_ns
        min_row_beats = self.s.beats(settled_ns) if self.scanned and self.methods else 0
        shift_cycles = 2 * self.chain_bits * setup.divider
        gap_cycles = self._gap_cycles // setup.rows if self.monitored else 0
        # The timer cannot make an EN pulse of one count.
        shortest = max(2 * count_cycles, ceil(self.pulse_ns / self._cycle_ns)) + self._lag_cycles
        for counts in takewhile(_LONGEST_COUNT.__gt__, self._units(visit_count)):
            visits = arrange_slots(setup.depth, counts * count_cycles, visit_count, shift_cycles, gap_cycles)
            if visits and min(slot.cycles for _, slot in enumerate_slots(visits)) >= shortest:
                schedule = self._evaluate(visits, count_cycles)
                # No row may stay on for longer than its share of a refresh, in a test either.
                if schedule.refresh_beats >= min_row_beats * setup.rows:
                    yield schedule

    def _units(self, visit_count: int) -> Iterator[int]:
        """Yield the units to try, in counts of the timer, in increasing order."""
        if self.dimmable:
            # Four ticks a step keep the gap between slots from skewing the duty.
            pieces = (_DIMMING_STEPS << shift for shift in count(2))
            gap_ticks = self._gap_cycles // self.setup.divider if self.monitored else 0
            yield from (visit_count * ticks for ticks in pieces if ticks >= gap_ticks)
        unit = granularity = max(1, visit_count >> (self.setup.depth - 1))
        while True:
            yield unit
            unit += granularity * (1 + unit // granularity // 32)

    def _evaluate(self, visits: Visits, count_cycles: int) -> Schedule:
        """Work out the timing of a refresh with these visits."""
        setup, rows = self.setup, self.setup.rows
        tested = choose_tested_slots(visits, self._testable, scanned=self.scanned)

        # A slot lasts from its SHINE until the light is over and the next slot has been shifted.
        lengths, flashes, tails = ([0] * len(visits) for _ in range(3))
        after = shine = 0
        for (number, n), slot in enumerate_slots(visits):
            lead, after = self._overheads[n == 0, (number, n) in tested]
            after += self.scanned and n == len(visits[number]) - 1  # the jump to the next row
            shine = self._timer_beats(slot.cycles - self._lag_cycles)
            flashes[number] = lengths[number] + lead
            lengths[number] += lead + max(after + self.chain_bits, shine)
            tails[number] = lengths[number] - flashes[number] - after  # what follows the visit's last step

        loop_beats = _LOOP_BEATS + self.chain_bits
        if self._needs_gap(visits):
            dry = self._dry_run()
            dry._emit_gap()
            gap_beats = max(1 + loop_beats, self._timer_beats(self._gap_cycles))
            ending = max(after, shine) + dry.s.elapsed - 1 + gap_beats
        else:
            ending = max(after + loop_beats, shine)
        ending -= max(after + self.chain_bits, shine)
        refresh_beats = rows * sum(lengths) + ending

        def longest_gap(offsets: Iterable[int]) -> int:
            """The longest time between events, of which each visit has one at this offset from its start."""
            times = list(map(add, accumulate((rows * length for length in lengths), initial=0), offsets))
            return max(later - earlier for earlier, later in pairwise([*times, times[0] + refresh_beats]))

        def row_starts(row: int) -> list[int]:
            return [row * length for length in lengths]

        slots = [slot for _, slot in enumerate_slots(visits)]
        gain_cycles = setup.en_lag_ns / self._cycle_ns - self._lag_cycles
        return Schedule(
            visits=visits,
            tested=tested,
            count_cycles=count_cycles,
            refresh_beats=refresh_beats,
            visit_beats=longest_gap(map(sub, row_starts(rows), tails)),
            flash_beats=max(longest_gap(map(add, row_starts(row), flashes)) for row in (0, rows - 1)),
            beat_ns=setup.beat_ns,
            lit_share=sum(slot.cycles for slot in slots) * rows / (2 * setup.divider * refresh_beats),
            unit_ns=sum(slot.cycles + gain_cycles for slot in slots if slot.plane == 0) * self._cycle_ns,
            error=round(worst_error_lsb(slots, gain_cycles), 6),
        )

    def _dry_run(self) -> Self:
        """Return a copy that emits into a script of its own, to measure a sequence's length."""
        dry = copy(self)
        dry.s = Script(self.setup.beat_ns)
        return dry

    @cached_property
    def _overheads(self) -> dict[tuple[bool, bool], tuple[int, int]]:
        """A slot's beats before SHINE and from SHINE on, keyed by (first of its visit, tested)."""
        overheads, any_slot = {}, Slot(0, self._lag_cycles + self.setup.divider)
        for first, tested in (False, False), (False, True), (True, False), (True, True):
            dry = self._dry_run()
            lead = dry._emit_slot(any_slot, first=first, last=False, tested=tested)
            overheads[first, tested] = lead, dry.s.elapsed - self.chain_bits - lead
        return overheads

    @property
    def _cycle_ns(self) -> float:
        return self.setup.beat_ns / (2 * self.setup.divider)

    @cached_property
    def _lag_cycles(self) -> int:
        """The cycles cut from each EN pulse for the light's lag, rounded to whole ticks. 0 at depth 1."""
        ticks = round(2 * self.setup.en_lag_ns / self.setup.beat_ns) if self.setup.depth > 1 else 0
        return ticks * self.setup.divider

    @property
    def _gap_cycles(self) -> int:
        """The time needed between refreshes, for a monitor's pass and the next refresh's first shift."""
        return 2 * self.setup.divider * (2 * self.chain_bits + _JOB_BEATS)

    @cached_property
    def _test_ticks(self) -> int:
        """How long a tested slot must be: from its latch, through the test, to the next clock."""
        dry = self._dry_run()
        dry.latch_and_test(dry.s.step)
        return 2 * (dry.s.elapsed + 2)

    def _testable(self, slot: Slot) -> bool:
        return self.monitored and slot.cycles - self._lag_cycles >= self._test_ticks * self.setup.divider
