"""The choice of a refresh. benchmarks/wall.py reads the same figures from the light."""

import random
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from dmchain.chips import CHIPS, DM137, Do, OnOff
from dmchain.chips.bcm.planes import (
    Slot,
    arrange_slots,
    choose_tested_slots,
    enumerate_slots,
    worst_error_lsb,
)
from dmchain.display import Display, Timing, load
from dmchain.errors import InputError

WALL = load(Path(__file__).parents[2] / "examples" / "wall.toml")
ICEBREAKER_HZ = 49.5e6


def chain(chip, length=1, **settings):
    return Display(chip=chip, length=length, width=1, height=1, **settings)


@pytest.mark.parametrize(("depth", "unit", "count"), [(1, 600, 2), (2, 304, 16), (10, 12, 16), (12, 3, 1)])
def test_the_slots_of_a_plane_add_up_to_its_weight(depth, unit, count):
    visits, cycles = arrange_slots(depth, unit, count, 384), Counter()
    for _, slot in enumerate_slots(visits):
        cycles[slot.plane] += slot.cycles
    assert cycles == {plane: unit * 2**plane for plane in range(depth)}
    assert [visit[-1].plane for visit in visits] == [depth - 1] * count


def test_the_monitor_tests_each_plane_once_and_each_visit_at_most_once():
    visits = arrange_slots(10, 12, 16, 384)
    tested = choose_tested_slots(visits, lambda slot: slot.cycles >= 40, scanned=True)
    assert sorted(visits[visit][n].plane for visit, n in tested) == list(range(2, 10))
    assert len({visit for visit, _ in tested}) == 8
    assert enumerate_slots(visits)[-1][0] not in tested


def test_the_error_is_that_of_the_worst_level():
    # Each pulse gains a cycle, so the planes give 11 and 21 of 32, where a step is 32/3.
    assert worst_error_lsb([Slot(0, 10), Slot(1, 20)], 1) == pytest.approx(11 / (32 / 3) - 1)


@pytest.mark.parametrize(
    ("display", "flicker_hz", "unit_ns"),
    [
        (WALL, 3840, 200),
        (replace(WALL, depth=12), 3840, 50),
        (chain("DM13H", 4, count=6, scan_rows=32, depth=10), 2000, 80),
        (chain("DM13A", 4, count=6, scan_rows=32, depth=10), 2000, 80),
    ],
)
def test_the_default_schedule_is_bright_and_does_not_flicker(display, flicker_hz, unit_ns):
    timing = Timing(display, ICEBREAKER_HZ)
    assert timing.flicker_hz >= flicker_hz
    assert timing.lit_share >= 0.75
    assert timing.unit_ns >= unit_ns
    assert timing.light_error_lsb < 0.5


def panel(length, **settings):
    """HUB75 panels with 32 rows."""
    settings = {"count": 6, "clock_mhz": 12, "baud": 12_000_000} | settings
    return chain("DM13A", length, scan_rows=32, row_enable=False, **settings)


LARGE_WALL = panel(8, count=12, clock_mhz=None, depth=12)


@pytest.mark.parametrize(
    "display",
    [
        chain("DM137", 4, depth=16),
        panel(8, depth=11),
        panel(4, depth=12),
        panel(4, depth=12, refresh_hz=100),
        LARGE_WALL,
    ],
)
def test_a_deep_display_is_bright_and_exact_and_repeats_a_hundred_times_a_second(display):
    timing = Timing(display, 48e6 if display.clock_mhz else ICEBREAKER_HZ)
    assert timing.refresh_hz >= 100 and timing.lit_share >= 0.75 and timing.light_error_lsb < 0.5


def test_the_timer_counts_cycles_only_where_ticks_are_too_coarse():
    assert [Timing(panel(8, depth=depth)).program.fine_timer for depth in (10, 11, 12)] == [
        False,
        True,
        False,
    ]


def test_a_chips_own_pulses_keep_their_length_in_ticks():
    class Pulsing(OnOff):
        def write_settings(self):
            self.s.step(Do.SHINE | Do.DARK, 9)

    display = panel(8, depth=11)
    assert not Timing(replace(display, chip=replace(display.chip, sequences=Pulsing))).program.fine_timer


@pytest.mark.parametrize(
    ("display", "early"),
    [
        (WALL, False),
        (panel(8, depth=8), False),
        (panel(4, depth=11), True),
        (panel(4, depth=11, baud=1_000_000), True),  # the link has no say
        (panel(8, depth=11), True),
    ],
)
def test_a_frame_waits_for_the_whole_refresh_unless_that_is_long_and_the_display_deep(display, early):
    timing = Timing(display)
    refreshes = timing.swap_s * timing.refresh_hz
    assert refreshes < 0.3 if early else refreshes == pytest.approx(1)
    assert timing.wire_frame_hz == timing.refresh_hz


def test_a_quicker_refresh_can_be_asked_for():
    timing = Timing(replace(WALL, refresh_hz=800), ICEBREAKER_HZ)
    assert timing.refresh_hz >= 800 > Timing(WALL, ICEBREAKER_HZ).refresh_hz
    assert timing.lit_share >= 0.65


@pytest.mark.parametrize(
    "display",
    [WALL, chain("DM137", 50), chain("DM133", 50), chain("DM634"), chain("DM631", pwm_clock="external")],
)
@pytest.mark.slow
def test_a_refresh_out_of_reach_is_refused_with_the_highest_that_is_not(display):
    with pytest.raises(InputError, match="out of reach") as refusal:
        Timing(replace(display, refresh_hz=1e6))
    highest_hz = int(re.search(r"highest possible is (\d+) Hz", str(refusal.value))[1])
    assert Timing(replace(display, refresh_hz=highest_hz)).refresh_hz >= highest_hz
    with pytest.raises(InputError, match="out of reach"):
        Timing(replace(display, refresh_hz=highest_hz + 1))


@pytest.mark.slow
def test_at_any_system_clock_every_plane_gets_its_weight_in_pulses_that_the_timer_can_make():
    draw = random.Random(10)
    for chip in (chip for chip in CHIPS.values() if not chip.pwm):
        for depth in range(2, 17):
            display = chain(chip, draw.randint(1, 9), depth=depth, scan_rows=draw.choice([1, 5]))
            timing = Timing(display, draw.choice([6e6, 12e6, draw.uniform(6e6, 150e6)]), link=False)
            lag_ticks, light, plane = round(display.lag_ns * 2e-9 * timing.clock_hz), Counter(), None
            tick_counts = timing.divider if timing.program.fine_timer else 1
            for step in timing.program.steps[timing.program.labels["refresh"] :]:
                plane = step.plane if Do.FRAME in step.do else plane
                if Do.SHINE in step.do and Do.DARK not in step.do:
                    assert step.operand >= 1
                    light[plane] += step.operand + 1 + lag_ticks * tick_counts
            assert light == {plane: light[0] << plane for plane in range(depth)}


@pytest.mark.parametrize("operand", [-1, 0])
def test_an_operand_out_of_range_does_not_assemble(operand):
    class Wrong(OnOff):
        def write_settings(self):
            self.s.step(Do.SHINE, operand)

    with pytest.raises(InputError, match=r"negative operand|timer for 1 counts"):
        _ = Timing(chain(replace(DM137, sequences=Wrong, methods=()))).program
