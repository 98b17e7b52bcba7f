"""Random displays on random system clocks are refused, or work."""

from random import Random

import pytest
from hypothesis import Phase, given, reject, settings
from hypothesis import strategies as st

from dmchain.chips import CHIPS
from dmchain.errors import InputError

from . import descriptions
from .descriptions import check_program, describe, insist, try_out

SEEDS = st.integers(0, 2**32).map(Random)


def quick(draw):
    """The other chips, and deep greys, are left to the long run."""
    return insist(draw, CHIPS["DM137"], draw.randint(1, 6))


@settings(max_examples=25)
@given(SEEDS)
@pytest.mark.slow
def test_a_description_of_any_size_assembles_within_its_limits(draw):
    try:
        timing = describe(draw, small=False)
    except InputError:
        reject()
    check_program(timing)


@settings(max_examples=2, phases=[Phase.generate])  # each step of shrinking would be a compile
@given(SEEDS)
def test_a_description_shines_exactly_and_finds_a_fault(draw):
    try_out(quick(draw), draw)


@pytest.mark.slow
def test_the_trial_fails_when_the_controller_is_shown_no_fault(monkeypatch):
    monkeypatch.setattr(descriptions.Simulation, "inject", lambda *_: None)
    with pytest.raises(AssertionError, match="missed the fault"):
        try_out(quick(draw := Random(0)), draw)
