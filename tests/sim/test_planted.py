"""The right drivers, and a few of the mistakes. benchmarks/planted.py plants them all."""

import sys
from pathlib import Path
from unittest import mock

import pytest

with mock.patch.object(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path]):
    import drivers
    import planted

SAMPLE = [
    "DM137: latches one clock early",
    "DM634: sends each level LSB first",
    "DM13H: sends the nearest of three chips first",
    "DM137: never latches",
    "DM13H: sends the flags before the code",
    "DM634: sends 15 bits for 16",
    "DM133: inverts the codes",
    "External: gives two LAT rises for three",
    "DM13H: never leaves command mode",
    "DM634: samples DAO one clock late",
    "DM13H: tests with EN high",
    "DM137: leaves OS high",
    "DM137: pulses OS after each latch",
    "DM13H: does not wait for the response",
    "DM631: pulses LAT twice",
    "DM634: gives three LAT pulses for four",
    "External: runs GCK, which is SOMODE, in free-running mode",
    "Smart: ends the test after 75 ns",
    "External: forwards a GCK of 40 MHz",
    "DM13H: changes DAI 5 ns after the clock's rise",
    "DM137: has a LAT pulse of one cycle at 100 MHz",
]


@pytest.mark.parametrize("driver", drivers.RIGHT)
def test_a_right_driver_draws_no_violation_and_no_warning(driver):
    # DM634's test waits for a PWM period of 180,000 cycles, and is DM631's in all else.
    planted.plain_test(driver(), jobs=("set_up", "frame") if driver.chip == "DM634" else drivers.JOBS)


@pytest.mark.parametrize("title", SAMPLE)
def test_a_mistake_fails_with_its_cause_in_the_first_line(title):
    (mistake,) = (mistake for mistake in planted.MISTAKES if mistake.title == title)
    line = planted.failure(mistake.driver)
    assert line is not None and mistake.named_by(line), line
