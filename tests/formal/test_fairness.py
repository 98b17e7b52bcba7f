"""The proofs that no job starves, and that no frame is too bright."""

import pytest

from dmchain.display import Display

from .fairness import BrightnessProof, SchedulerProof

BY_GBC = Display(chip="DM13H", length=1, width=16, height=1, colors="W", readback=False)
BY_TABLES = Display(chip="DM137", length=1, width=16, height=1, colors="W", depth=9, frame_bits=8)


def test_no_source_of_jobs_starves_another(tmp_path):
    assert SchedulerProof().prove(tmp_path, depth=8) == "PASS"
    assert SchedulerProof().cover(tmp_path, depth=16) == "PASS"


@pytest.mark.parametrize(("name", "flag"), [("asked", "queue_was_passed"), ("round", "round_was_passed")])
@pytest.mark.slow
def test_a_fixed_priority_starves(name, flag, tmp_path):
    proof = SchedulerProof()
    proof.sabotage("", "sync", proof.inner(flag).eq(0))
    assert proof.search(tmp_path, name, 14) == "FAIL"


@pytest.mark.parametrize(
    "display", [BY_GBC, pytest.param(BY_TABLES, marks=pytest.mark.slow)], ids=["GBC", "tables"]
)
@pytest.mark.slow
def test_a_commit_waits_for_its_brightness(display, tmp_path):
    assert BrightnessProof(display).prove(tmp_path, depth=8) == "PASS"


@pytest.mark.slow
def test_a_commit_does_pass_and_one_that_does_not_wait_is_caught(tmp_path):
    assert BrightnessProof(BY_GBC).cover(tmp_path, depth=50) == "PASS"
    proof = BrightnessProof(BY_GBC)
    proof.sabotage("", "sync", proof.inner("settled").eq(1))
    assert proof.search(tmp_path, "brightness", 10) == "FAIL"
