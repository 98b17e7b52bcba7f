"""The refresh of on/off chips: grey levels by binary-coded modulation of EN, and scanned rows."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from itertools import count, pairwise, takewhile
from math import ceil
from typing import Self

from ..assembler.planes import (
    Slot,
    Visits,
    arrange_slots,
    choose_tested_slots,
    enumerate_slots,
    worst_error_lsb,
)
from ..assembler.program import Do, Is, Method, Mode
from ..assembler.schedule import VISIT_COUNTS, Schedule, best_schedule, require_refresh, until_targets_met
from ..assembler.script import Script
from .sequences import NOISE_PIECE_BITS, SEND_FRAME, Sequences

EmitEnable = Callable[[Do], None]
"""A callback that emits the step that turns the outputs on. Its argument is that step's other actions."""

_JOB_BEATS = 64 + NOISE_PIECE_BITS  # the length of a monitor's pass, without its shift
_LOOP_BEATS = 2  # from the end of one refresh to the first shift of the next
_DIMMING_STEPS = 256
_LONGEST_TICKS = 1 << 24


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
                self.swap_beats = self._emit_refresh(self._best_schedule()).refresh_beats
            elif self.setup.refresh_hz:
                require_refresh(self.setup.refresh_hz, self.rate_hz(self.frame_beats), "shorten the chains")
        else:
            self.swap()
            schedule = self._emit_refresh(self._best_schedule())
            self.frame_beats = self.chain_bits + sum(self._overheads[True, False])
            self.refresh_beats = self.swap_beats = schedule.refresh_beats
            self.flash_beats, self.lit_share = schedule.flash_beats, schedule.lit_share
            self.unit_ns, self.light_error = schedule.unit_ns, schedule.error

    # Emitting a refresh.

    def _emit_refresh(self, schedule: Schedule) -> Schedule:
        merge = Do.NOTHING
        for number, visit in enumerate(schedule.visits):
            with self.each_row():
                for n, slot in enumerate(visit):
                    tested = (number, n) in schedule.tested
                    self._emit_slot(slot, first=n == 0, last=n == len(visit) - 1, tested=tested, merge=merge)
                    merge |= Do.MERGE if tested else Do.NOTHING
        if self._needs_gap(schedule.visits):
            self._emit_gap()
        self.again()
        if self.dimmable:
            self.dim_shift = (schedule.visits[0][0].ticks // _DIMMING_STEPS).bit_length() - 1
            self.floor_dimming = 1 << (self._test_ticks >> self.dim_shift).bit_length()
        return schedule

    def _emit_slot(self, slot: Slot, *, first: bool, last: bool, tested: bool, merge: Do = Do.NOTHING) -> int:
        """Emit one slot. Returns the beats from the end of its shift to its SHINE, if it need not wait."""
        s, lead = self.s, 0
        note, arm = (Do.NOTE | merge, Do.ARM) if tested else (Do.NOTHING, Do.NOTHING)
        onward = Do.NEXT_ROW if last and self.scanned else Do.NOTHING

        def light(pins: Do) -> None:
            nonlocal lead
            lead = s.elapsed - shifted
            s.step(Do.SHINE | arm | onward | pins, slot.ticks - self._lag_ticks - 1)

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
        return self.monitored and visits[-1][-1].ticks - self._lag_ticks < self._gap_ticks

    def _emit_gap(self) -> None:
        """Emit a dark gap of fixed length, in which a monitor's pass can run without changing the light."""
        self.s.wait_while(Is.SHINING)
        self.row_off()
        self.s.step(Do.SHINE | Do.DARK, self._gap_ticks - 1)

    # Evaluating schedules.

    def _best_schedule(self) -> Schedule:
        # The monitor cannot test the last slot, and dimming needs slots whose length is a power of two.
        counts = (
            (2,)
            if self.dimmable
            else [n for n in VISIT_COUNTS[self.monitored :] if n <= self.setup.most_visits]
        )
        schedules = (schedule for visits in counts for schedule in until_targets_met(self._schedules(visits)))
        return best_schedule(schedules, self.setup.refresh_hz)

    def _schedules(self, visit_count: int) -> Iterator[Schedule]:
        """Yield the valid schedules with this many visits, in order of growing unit."""
        settled_ns = self.test_settle_ns + self.longest_test_ns
        min_row_beats = self.s.beats(settled_ns) if self.scanned and self.methods else 0
        gap_ticks = self._gap_ticks // self.setup.rows if self.monitored else 0
        for unit in takewhile(_LONGEST_TICKS.__gt__, self._units(visit_count)):
            visits = arrange_slots(self.setup.depth, unit, visit_count, 2 * self.chain_bits, gap_ticks)
            if visits and min(slot.ticks for _, slot in enumerate_slots(visits)) >= self._shortest_ticks:
                schedule = self._evaluate(visits, unit)
                # No row may stay on for longer than its share of a refresh, in a test either.
                if schedule.refresh_beats >= min_row_beats * self.setup.rows:
                    yield schedule

    def _units(self, visit_count: int) -> Iterator[int]:
        """Yield the units to try, in ticks, in increasing order."""
        if self.dimmable:
            # Four ticks a step keep the gap between slots from skewing the duty.
            pieces = (_DIMMING_STEPS << shift for shift in count(2))
            yield from (visit_count * ticks for ticks in pieces if ticks >= self._gap_ticks * self.monitored)
        unit = granularity = max(1, visit_count >> (self.setup.depth - 1))
        while True:
            yield unit
            unit += granularity * (1 + unit // granularity // 32)

    def _evaluate(self, visits: Visits, unit: int) -> Schedule:
        """Work out the timing of a refresh with these visits."""
        setup, rows, tick_ns = self.setup, self.setup.rows, self.setup.beat_ns / 2
        tested = choose_tested_slots(visits, self._testable, scanned=self.scanned)

        # A slot lasts from its SHINE until the light is over and the next slot has been shifted.
        lengths, flashes, after, shine = [0] * len(visits), [0] * len(visits), 0, 0
        for (number, n), slot in enumerate_slots(visits):
            lead, after = self._overheads[n == 0, (number, n) in tested]
            after += self.scanned and n == len(visits[number]) - 1  # the jump to the next row
            shine = self.shine_beats(slot.ticks - self._lag_ticks)
            flashes[number] = lengths[number] + lead
            lengths[number] += lead + max(after + self.chain_bits, shine)

        loop_beats = _LOOP_BEATS + self.chain_bits
        if self._needs_gap(visits):
            dry = self._dry_run()
            dry._emit_gap()
            ending = (
                max(after, shine) + dry.s.elapsed - 1 + max(1 + loop_beats, self.shine_beats(self._gap_ticks))
            )
        else:
            ending = max(after + loop_beats, shine)
        ending -= max(after + self.chain_bits, shine)
        refresh_beats = rows * sum(lengths) + ending

        def gaps(row: int) -> list[int]:
            times = [rows * sum(lengths[:n]) + row * lengths[n] + flashes[n] for n in range(len(visits))]
            return [later - earlier for earlier, later in pairwise([*times, times[0] + refresh_beats])]

        slots = [slot for _, slot in enumerate_slots(visits)]
        gain_ticks = setup.en_lag_ns / tick_ns - self._lag_ticks
        return Schedule(
            visits=visits,
            tested=tested,
            refresh_beats=refresh_beats,
            flash_beats=max(*gaps(0), *gaps(rows - 1)),
            beat_ns=setup.beat_ns,
            lit_share=sum(slot.ticks for slot in slots) * rows / (2 * refresh_beats),
            unit_ns=(unit + gain_ticks * sum(slot.plane == 0 for slot in slots)) * tick_ns,
            error=round(worst_error_lsb(slots, gain_ticks), 6),
        )

    def _dry_run(self) -> Self:
        """Return a copy that emits into a script of its own, to measure a sequence's length."""
        dry = copy(self)
        dry.s = Script(self.setup.beat_ns)
        return dry

    @cached_property
    def _overheads(self) -> dict[tuple[bool, bool], tuple[int, int]]:
        """A slot's beats before SHINE and from SHINE on, keyed by (first of its visit, tested)."""
        overheads = {}
        for first, tested in (False, False), (False, True), (True, False), (True, True):
            dry = self._dry_run()
            lead = dry._emit_slot(Slot(0, self._shortest_ticks), first=first, last=False, tested=tested)
            overheads[first, tested] = lead, dry.s.elapsed - self.chain_bits - lead
        return overheads

    @cached_property
    def _lag_ticks(self) -> int:
        """How much each EN pulse is shortened to make up for the light's lag. Depth 1 needs none."""
        return round(2 * self.setup.en_lag_ns / self.setup.beat_ns) if self.setup.depth > 1 else 0

    @cached_property
    def _shortest_ticks(self) -> int:
        """The shortest possible slot. The timer cannot make an EN pulse of one tick."""
        return max(1, max(2, ceil(2 * self.pulse_ns / self.setup.beat_ns)) + self._lag_ticks)

    @property
    def _gap_ticks(self) -> int:
        """The time needed between refreshes, for a monitor's pass and the next refresh's first shift."""
        return 2 * (2 * self.chain_bits + _JOB_BEATS)

    @cached_property
    def _test_ticks(self) -> int:
        """How long a tested slot must be: from its latch, through the test, to the next clock."""
        dry = self._dry_run()
        dry.latch_and_test(dry.s.step)
        return 2 * (dry.s.elapsed + 2)

    def _testable(self, slot: Slot) -> bool:
        return self.monitored and slot.ticks - self._lag_ticks >= self._test_ticks
