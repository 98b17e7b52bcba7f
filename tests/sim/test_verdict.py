"""What a simulation refuses to look for, and what it excuses."""

import numpy as np
import pytest

from dmchain.chips import CHIPS
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.sim import Measurement
from dmchain.sim.circuit.faults import Injection
from dmchain.sim.verdict import check_findable, judge_light

UNTESTABLE = [name for name, chip in CHIPS.items() if not chip.methods]


def make_display(chip):
    return Display(chip=chip, length=1, width=1, height=1)


@pytest.mark.parametrize("chip", UNTESTABLE)
def test_a_chip_with_no_tests_cannot_be_diagnosed(chip):
    with pytest.raises(InputError, match=f"{chip} has no fault detection, so nothing can be tested"):
        check_findable(make_display(chip), [])


def test_a_refusal_names_the_chips_that_have_the_test():
    with pytest.raises(InputError, match=r"DM631 does not have a test for 'gnd'.*DM13H") as refusal:
        check_findable(make_display("DM631"), [Injection("gnd", 0, 0)])
    assert not any(chip in str(refusal.value) for chip in UNTESTABLE)


def test_noise_excuses_only_the_chips_behind_it():
    display = Display(chip="DM137", length=2, width=8, height=4, colors="W")
    sent, noise = np.zeros(32, int), [Injection("noisy", 0, 0)]
    for output, problems in (15, 1), (16, 0):
        spoilt = np.arange(32) == output
        for levels in spoilt.astype(int), sent:  # a wrong level, and one that is only unsteady
            seen = Measurement(levels, False, 100, 1, inexact=spoilt)
            assert len(list(judge_light(display, sent, seen, noise))) == problems
