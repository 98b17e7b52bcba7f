"""Every rule passes at its limit and fires just past it."""

from collections import defaultdict
from math import inf

import numpy as np
import pytest

from dmchain.display import Display, Timing
from dmchain.sim import MODELS, Panel, Violation
from dmchain.sim.circuit.batch import NO_EDGES, Batch, Edges
from dmchain.sim.instruments.rules import RuleChecker


def check(panel, script, *, row_limit_ns=inf, batch=100, **levels):
    """`script` is like "0 clk=1, 20 clk=0". It is fed in batches of this many instants."""
    checker = RuleChecker(panel, {"clk": 0, "lat": 0} | levels, row_limit_ns)
    steps = [step.split() for step in script.split(",")]
    for start in range(0, len(steps), batch):
        pins = defaultdict(list)
        for time, *changes in steps[start : start + batch]:
            for pin, level in (change.split("=") for change in changes):
                pins[pin].append((float(time), int(level)))
        edges = {pin: Edges(*map(np.array, zip(*rows, strict=True))) for pin, rows in pins.items()}
        checker.watch(Batch.of_pins({"clk": NO_EDGES, "lat": NO_EDGES} | edges, float(time)))
    return checker.violations


SMART = "-99 lat=1, -80 clk=1, -60 lat=0, -30 lat=1, 0 lat=0, 20 clk=0, {} clk=1"
PERIOD = "0 clk=1, 16 clk=0, {} clk=1"


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize(
    ("panel", "rule", "limit", "script"),
    [
        (Panel("DM634"), "clock-period", 40, PERIOD),
        (Panel("DM633"), "clock-period", 40, PERIOD),
        (Panel("DM13A"), "clock-period", 40, PERIOD),
        (Panel("DM13H", 2), "clock-period", 40, PERIOD),
        (Panel("DM13H", 1), "clock-period", 33.333, PERIOD),
        (Panel("DM137", 2, dao_edge="falling"), "clock-period", 66.667, PERIOD),
        (Panel("DM133", 2, dao_edge="falling"), "clock-period", 66.667, PERIOD),
        (Panel("DM137", 1, dao_edge="falling"), "clock-period", 40, PERIOD),
        (Panel("DM631", 2), "hop-setup", 10, "-37.16 clk=1, -17 clk=0, {} clk=1"),
        (Panel("DM631", 2, dao_edge="falling"), "hop-setup", 10, "-50 clk=1, -14.4 clk=0, {} clk=1"),
        (Panel("DM631"), "clock-high", 15, "0 clk=1, {} clk=0"),
        (Panel("DM631"), "clock-low", 15, "-50 clk=1, 0 clk=0, {} clk=1"),
        (Panel("DM631"), "lat-high", 15, "0 lat=1, {} lat=0"),
        (Panel("DM631"), "lat-low", 15, "-50 lat=1, 0 lat=0, {} lat=1"),
        (Panel("DM634"), "dai-setup", 10, "0 dai=2, {} clk=1"),
        (Panel("DM634"), "dai-hold", 10, "0 clk=1, {} dai=1"),
        (Panel("DM137"), "lat-setup", 10, "-50 clk=1, 0 clk=0, {} lat=1"),
        (Panel("DM133"), "lat-setup", 15, "-50 clk=1, 0 clk=0, {} lat=1"),
        (Panel("DM137"), "lat-hold", 10, "-50 lat=1, 0 lat=0, {} clk=1"),
        (Panel("DM137"), "en-low", 15, "0 en_n=0, {} en_n=1"),
        (Panel("DM137"), "en-high", 15, "0 en_n=1, {} en_n=0"),
        (Panel("DM13H"), "en-low", 50, "0 en_n=0, {} en_n=1"),
        (Panel("DM13H"), "en-high", 50, "0 en_n=1, {} en_n=0"),
        (Panel("DM133"), "en-low", 130, "0 en_n=0, {} en_n=1"),
        (Panel("DM133", vcc=3.3), "en-low", 160, "0 en_n=0, {} en_n=1"),
        (Panel("DM137"), "os-pulse", 15, "0 os=1, {} os=0"),
        (Panel("DM137"), "os-setup", 25, "0 os=1, {} clk=1"),
        (Panel("DM137"), "os-setup", 25, "0 os=1, {} lat=1"),
        (Panel("DM133"), "datasel-setup", 10, "0 datasel=0, {} clk=1"),
        (Panel("DM133"), "datasel-setup", 10, "0 datasel=0, {} lat=1"),
        (Panel("DM133"), "datasel-hold", 10, "-50 lat=1, 0 lat=0, {} datasel=1"),
        (Panel("DM634"), "gck-period", 40, "0 gck=1, 20 gck=0, {} gck=1"),
        (Panel("DM13H"), "detection-time", 100, SMART),
        (Panel("DM634", scan_rows=2, blank_ns=500), "row-blanking", 500, "-9 rows=1, 0 rows=0, {} rows=2"),
        (
            Panel("DM137", scan_rows=2, blank_ns=500),
            "row-blanking",
            500,
            "-9 rows=1, 0 en_n=1 rows=2, {} en_n=0",
        ),
    ],
)
def test_a_gap_passes_at_its_limit_and_fires_below_it(panel, rule, limit, script, batch):
    assert check(panel, script.format(limit), batch=batch) == []
    short = round(limit - 1, 3)
    assert check(panel, script.format(short), batch=batch) == [Violation(rule, short, short, limit)]


def test_data_that_change_on_the_clocks_rise_have_no_setup():
    assert Violation("dai-setup", 5, 0, 10) in check(Panel("DM137"), "5 clk=1 dai=1")


@pytest.mark.parametrize("ending", ["rows=0", "clk=1"])
def test_a_row_may_not_outstay_its_share_even_if_it_never_goes_off(ending):
    panel = Panel("DM137", scan_rows=2)
    assert check(panel, f"10 rows=1, 1010 {ending}", row_limit_ns=1000) == []
    assert check(panel, f"10 rows=1, 1011 {ending}", row_limit_ns=1000) == [
        Violation("row-share", 1011, 1001, 1000)
    ]


def test_two_rows_may_not_be_on_together():
    assert check(Panel("DM137", scan_rows=2), "10 rows=3") == [Violation("row-overlap", 10)]


@pytest.mark.parametrize("batch", [1, 3, 100])
@pytest.mark.parametrize(
    ("letters", "known_to"),
    [
        ("CcLlCc", set(MODELS)),
        ("CLcl", set()),
        ("CLlc", set()),
        ("LCcl", {"DM133", "DM13H"}),
        ("LCcCcCcCcCcl", {"DM133"}),
        ("LCcCcClLlc", {"DM13H"}),
        ("CLlLlLcCcCcl", {"DM631", "DM633", "DM634"}),
        ("CLlLlLlLcCcCcCcl", {"DM631", "DM633", "DM634"}),
        ("CLlLlLlLlc", {"DM633", "DM634"}),
    ],
)
def test_clock_and_lat_may_overlap_only_in_the_chips_commands(letters, known_to, batch):
    moves = {"C": "clk=1", "c": "clk=0", "L": "lat=1", "l": "lat=0"}
    script = ", ".join(f"{200 * n} {moves[letter]}" for n, letter in enumerate(letters))
    for chip in MODELS:
        assert check(Panel(chip), script, batch=batch) == [Violation("unknown-command", 0)] * (
            chip not in known_to
        )


def test_a_command_that_began_before_the_capture_is_not_judged():
    assert check(Panel("DM634"), "100 lat=0, 200 clk=0, 300 lat=1, 400 lat=0", clk=1, lat=1) == []


def test_only_the_first_hundred_of_a_rule_are_kept():
    script = ", ".join(f"{n * 16} clk={1 - n % 2}" for n in range(1000))
    assert [violation.time_ns for violation in check(Panel("DM634"), script, batch=33)] == [
        *range(32, 3201, 32)
    ]


def clocked(panel, clock_hz):
    script = ", ".join(f"{n * 0.5e9 / clock_hz} clk={1 - n % 2}" for n in range(4))
    return {violation.rule for violation in check(panel, script)}


def test_dm631_at_25_mhz_misses_its_setup_only_in_a_cascade():
    assert (clocked(Panel("DM631", 1), 25e6), clocked(Panel("DM631", 2), 25e6)) == (set(), {"hop-setup"})


def test_a_dao_that_changes_too_soon_misses_its_hold(monkeypatch):
    monkeypatch.setattr(MODELS["DM13H"], "dao_ns", {"rising": (9.9, 10)})
    assert [clocked(Panel("DM13H", 2, vcc=vcc), 1e6) for vcc in (5, 3.3)] == [{"hop-hold"}, set()]


@pytest.mark.parametrize("vcc", [3.3, 4.0, 4.5, 5.0])
@pytest.mark.parametrize(("chip", "edge"), [(name, edge) for name in MODELS for edge in MODELS[name].dao_ns])
def test_every_default_clock_makes_its_hops(chip, edge, vcc):
    display = Display(chip=chip, length=2, width=1, height=1, vcc=vcc, dao_edge=edge)
    assert not clocked(Panel.of(display), Timing(display).clock_hz)


BARE = Panel("DM13H", scan_rows=3, blank_ns=500, row_enable=False)


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize(
    ("script", "broken"),
    [
        ("9000 en_n=0, 10000 en_n=1, 10100 rows=2, 10500 en_n=0, 11500 en_n=1, 99000 dai=1", []),
        ("0 en_n=0, 1001 en_n=1", ["row-share"]),
        ("0 en_n=0, 2000 dai=1, 4000 dai=0", ["row-share"]),
        ("0 en_n=0, 600 en_n=1, 800 en_n=0, 1301 en_n=1", ["row-share"]),
        ("0 en_n=0, 1000 en_n=1, 3000 en_n=0, 4000 en_n=1", []),  # the other two rows' turns have passed
        ("0 en_n=0, 100 rows=2", ["row-blanking", "row-change"]),
        ("0 en_n=0, 100 rows=2 en_n=1", ["row-change"]),
        ("0 en_n=0, 100 en_n=1, 300 rows=2, 599 en_n=0", ["row-blanking"]),
        ("0 rows=7, 100 rows=4, 200 en_n=0", []),
        ("0 rows=6, 200 en_n=0", ["row-overlap"]),
    ],
)
def test_rows_with_no_enable_are_judged_by_their_light(script, broken, batch):
    assert [v.rule for v in check(BARE, script, row_limit_ns=1000, batch=batch, rows=1, en_n=1)] == broken


@pytest.mark.parametrize(
    ("rule", "script"),
    [
        ("row-data-setup", "0 row_data=1, {} row_clk=1"),
        ("row-data-hold", "0 row_clk=1, {} row_data=1"),
        ("row-clock-high", "0 row_clk=1, {} row_clk=0"),
        ("row-clock-low", "-200 row_clk=1, 0 row_clk=0, {} row_clk=1"),
    ],
)
def test_the_rows_shift_register_has_its_limits(rule, script):
    panel = Panel("DM13H", scan_rows=3, row_select="shift")
    assert check(panel, script.format(100), row_clk=0) == []
    assert check(panel, script.format(99), row_clk=0) == [Violation(rule, 99, 99, 100)]
