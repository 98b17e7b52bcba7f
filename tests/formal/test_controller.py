"""Proofs about the controller. docs/verification.md says what each one means."""

from dataclasses import replace
from pathlib import Path

import pytest

from dmchain.chips.assembler.program import Do
from dmchain.display import Display, Timing, load

from .controller import ControllerProof

DEPTH = 250  # cycles from reset, in which the shortest chain has shown a frame


def chain(chip, length=1, **settings):
    return Display(chip=chip, length=length, width=1, height=1, **settings)


DESIGNS = {
    "DM133": chain("DM133", 3, short_sense=True),
    "DM137": chain("DM137", 2, count=2),
    "DM13H-wall": load(Path(__file__).parents[2] / "examples" / "wall.toml"),
    "DM631-scanned": chain("DM631", 2, pwm_clock="external", scan_rows=3),
    "DM634": chain("DM634", 4),
    "DM13H-uneven": chain("DM13H", [1, 3, 2], gbc=[[1], [2, 3, 4], [5, 6]]),
    "DM13H-slow": chain("DM13H", clock_mhz=12.5),
    "DM137-deep": chain("DM137", readback=False, scan_rows=3, depth=16),  # swaps between visits
    "DM137-values": chain("DM137", count=9, readback=False, scan_rows=2, depth=9, frame_bits=8),  # packed
    "DM13H-shift": chain(
        "DM13H", readback=False, scan_rows=3, row_select="shift", invert=("dai", "en", "row_clk")
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow(unless=["DM13H-shift"])
def test_every_property_holds_for_all_time(name, tmp_path):
    timing = Timing(DESIGNS[name])
    depth = 6 + 4 * timing.divider + timing.pin_latency
    assert ControllerProof(DESIGNS[name], timing).prove(tmp_path, depth) == "PASS"


@pytest.mark.parametrize("chip", ["DM133", "DM13H"])
@pytest.mark.slow
def test_what_the_properties_speak_of_does_happen(chip, tmp_path):
    display = chain(chip, readback=False)
    assert ControllerProof(display, Timing(display)).stream_frames().cover(tmp_path, DEPTH) == "PASS"


SMALL = chain("DM137", readback=False)  # shows its first frame soonest


def with_a_wrong_step(distance, change):
    """The step at `distance` from the refresh's shift is changed."""
    timing = Timing(SMALL)
    steps, refresh = list(timing.program.steps), timing.program.labels["refresh"]
    pc = distance + next(pc for pc in range(refresh, len(steps)) if Do.FRAME in steps[pc].do)
    steps[pc] = change(steps[pc])
    timing.program = replace(timing.program, steps=tuple(steps))
    return ControllerProof(SMALL, timing)


def also(action):
    return lambda step: replace(step, do=step.do | action)


def a_bit_short():
    return with_a_wrong_step(0, lambda step: replace(step, operand=step.operand - 1))


def a_clock_after_the_frame():
    return with_a_wrong_step(1, also(Do.CLK))


def latch_at_the_clocks_fall():
    return with_a_wrong_step(1, also(Do.LAT))


def swap_in_mid_frame():
    return with_a_wrong_step(0, also(Do.SWAP))


def swap_within_a_row():
    return with_a_wrong_step(1, also(Do.EARLY_SWAP))


def write_to_the_shown_bank():
    proof = ControllerProof(SMALL, Timing(SMALL))
    frames = proof.core.store
    proof.sabotage("store", "comb", frames.memory.write_addr[-1].eq(frames.front))
    return proof


def clock_half_a_period_early():
    proof = ControllerProof(SMALL, Timing(SMALL))
    early = proof.inner("shift.rise") & proof.core.sequencer.beat.decide
    proof.sabotage("shift", "sync", proof.inner("shift.pins__clk").eq(early))
    return proof


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("bank", write_to_the_shown_bank),
        ("bank", swap_in_mid_frame),
        ("bank", swap_within_a_row),
        ("count", a_bit_short),
        ("count", a_clock_after_the_frame),
        ("dai", clock_half_a_period_early),
        ("command", latch_at_the_clocks_fall),
    ],
)
@pytest.mark.slow(unless=["count-a_bit_short"])
def test_a_mistake_breaks_its_property(name, mistake, tmp_path):
    assert mistake().stream_frames().search(tmp_path, name, DEPTH) == "FAIL"
