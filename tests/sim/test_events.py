"""The bench says what the chips received, what is likely a mistake, and why a result is wrong."""

import re

import numpy as np
import pytest

from dmchain.errors import InputError
from dmchain.sim import Mismatch

LEVELS = np.random.default_rng(5).integers(0, 2**16, 32)
GBC_COMMAND = "CLlLlLlLlc"


def rules(found):
    return [each.rule for each in found]


@pytest.fixture
def pwm(hand):
    return hand("DM634", 2, engine="amaranth")


def test_each_event_has_its_time_its_name_and_its_bits(pwm):
    start_ns = pwm.seconds * 1e9
    pwm.edges(GBC_COMMAND)
    pwm.show(70 << 9 | 50 << 1, 16)
    pwm.send(LEVELS)
    assert [(each.command, each.bits) for each in pwm.events] == [
        ("command mode", 0),
        ("settings", 16),
        ("latch", 512),
    ]
    assert [each.time_ns - start_ns for each in pwm.events[:2]] == pytest.approx([0, 400 + 16 * 120])
    assert str(pwm.events[1]).endswith("us  settings of 16 bits: GBC 50 70")
    assert f"frame 1: 512 bits, levels {LEVELS[0]} {LEVELS[1]} " in str(pwm.events[2])
    pwm.expect(levels=LEVELS, gbc=[50, 70])
    assert pwm.violations == pwm.warnings == []


def test_a_short_frame_and_short_settings_are_warned_of_with_both_counts(pwm):
    pwm.show(0, 511)
    pwm.edges(GBC_COMMAND)
    pwm.show((70 << 9 | 50 << 1) >> 1, 15)
    frame, settings = pwm.warnings
    assert (rules(pwm.warnings), pwm.violations) == (["short-frame", "short-settings"], [])
    assert "511 bits" in str(frame) and "takes 512" in str(frame)
    assert "15 bits" in str(settings) and "takes 16" in str(settings)
    with pytest.raises(Mismatch, match="shifted by 1 bit, as if the latch came early; chip 0 has 25, not 50"):
        pwm.expect(gbc=[50, 70])


@pytest.mark.parametrize(
    ("chip", "bits", "warned"), [("DM137", 0, 0), ("DM13A", 1, 1), ("DM133", 1, 0), ("DM631", 1, 1)]
)
def test_a_frame_may_be_latched_again_and_walked_where_alarm_reports(hand, chip, bits, warned):
    bench = hand(chip, engine="amaranth")
    bench.send([1] * 16)
    bench.show(0, bits)
    assert rules(bench.warnings) == ["short-frame"] * warned


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        (
            "CLlLlLlc",
            "saw 3 LAT pulses and 1 clock pulse.*'command mode' for settings.*has 4 LAT",
        ),
        ("CLlLlLcCcl", "saw 3 LAT pulses and 2 clock.*'external PWM clock', has 3 LAT pulses and 3 clock"),
        ("CLlLlLlLcl", "LAT up, clk down, LAT down; the nearest.*LAT up, LAT down, clk down$"),
    ],
)
def test_an_unknown_command_stands_beside_the_nearest(pwm, edges, words):
    pwm.edges(edges)
    (violation,) = pwm.violations
    assert violation.rule == "unknown-command"
    assert re.search(words, str(violation))


@pytest.mark.parametrize(
    ("word", "en_n", "test", "rule"),
    [
        (1, 0, "LCcl", None),
        (1, 1, "LCcl", "dark-test"),
        (0, 0, "LCcCcCcl", "dark-test"),
        (0, 0, "LCcCcl", "lit-test"),
        (0, 1, "LCcCcl", None),
        (0, 1, "LClLlc", None),
    ],
)
def test_a_test_that_can_find_nothing_is_warned_of(hand, word, en_n, test, rule):
    bench = hand("DM13H")
    bench.show(word)
    bench.move(en_n=en_n)
    bench.edges(f".{test}.")
    assert rules(bench.warnings) == [rule] * bool(rule)


def test_a_fault_that_was_dark_at_every_test_is_warned_of_until_one_sees_it(hand):
    bench = hand("DM137")
    bench.inject("open:0:0:3")
    for word, warned in (0xFFF7, True), (0xFFFF, False):
        bench.show(word)
        bench.show(word)
        assert ["open:0:0:3" in str(each) for each in bench.warnings] == [True] * warned


def test_light_before_the_set_up_is_warned_of(hand):
    garbage, unwritten, unscaled = (
        hand("DM13A", seed=1),
        hand("FM6126A"),
        hand("DM633", seed=1, engine="amaranth"),
    )
    for bench in garbage, unwritten, unscaled:
        bench.send([1] * 16)
        assert rules(bench.warnings) == ["not-set-up"]
    assert "'write register 1'" in str(unwritten.warnings[0])


def reverse_bits(levels):
    return np.array([int(f"{level:016b}"[::-1], 2) for level in levels])


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (reverse_bits(LEVELS), "bit-order"),
        (LEVELS.astype("<u2").byteswap(), "bit-order"),
        (LEVELS.reshape(2, 16)[:, ::-1].ravel(), "output-order"),
        (LEVELS.reshape(2, 16)[::-1].ravel(), "chip-order"),
        (65535 - LEVELS, "inverted"),
        (np.roll(LEVELS, 1), "shifted"),
        (LEVELS // 3, None),
    ],
)
@pytest.mark.slow
def test_expect_names_the_cause_the_first_wrong_output_and_the_latch(pwm, sent, cause):
    pwm.send(sent)
    with pytest.raises(Mismatch) as caught:
        pwm.expect(levels=LEVELS)
    assert caught.value.cause == cause
    assert f"output 0 (OUT0 of chip 0) has {sent[0]}, not {LEVELS[0]}" in str(caught.value)
    assert f"latched at {pwm.events[-1].time_ns / 1000:.3f} us" in str(caught.value)


def test_a_frame_that_is_still_in_the_register_was_never_latched(hand):
    bench = hand("DM137")
    bench.show(0x1234)
    bench.shift(0x00F1, 16)
    with pytest.raises(Mismatch) as caught:
        bench.expect(levels=[0x00F1 >> n & 1 for n in range(16)])
    assert caught.value.cause == "never-latched"


def test_returned_bits_are_compared_with_what_dao_carried(hand):
    bench, bits = hand("DM13A"), [int(bit) for bit in f"{0xC59B:016b}"]
    bench.show(0xC59B)
    bench.show(0)
    bench.expect(returned=bits)
    for read, words in (
        ([*bits[1:], 0], "sampled late"),
        ([0, *bits[:-1]], "sampled early"),
        (bits[1:], "there are 15"),
    ):
        with pytest.raises(Mismatch, match=words):
            bench.expect(returned=read)


@pytest.mark.parametrize(
    "given", [{}, {"levels": [1] * 15}, {"levels": 2}, {"levels": ["1"] * 16}, {"gbc": 1}]
)
def test_an_expectation_that_cannot_be_met_is_refused(hand, given):
    with pytest.raises(InputError):
        hand("DM137").expect(**given)
