import numpy as np
import pytest

from dmchain.sim import Readings

BITS = {"DM631": 12, "DM633": 12, "DM634": 16}
each = pytest.mark.parametrize(("chip", "top"), [(chip, 2**bits - 1) for chip, bits in BITS.items()])
with_gbc = pytest.mark.parametrize("chip", ["DM633", "DM634"])
EXTERNAL, INTERNAL, GBC = "C LlLlL cCcC cl", "C LlLlLlL cCcCcC cl", "C LlLlLlLl c"


def pulse_gck(bench, count):
    for _ in range(count):
        bench.move(gck=1)
        bench.move(gck=0)
    bench.edges(".")


def set_gbc(bench, words, bits=8):
    bench.edges(GBC)
    bench.show(words, bits)
    bench.edges(".")


def report(bench, levels):
    """Latch `levels` once they are in effect, early in a period, and return what comes out."""
    bench.send(levels)
    while not bench.outputs[0][0] & 1 and bench.seconds < 20e-3:
        bench.run_cycles(100)
    bench.send(levels)
    return bench.send(levels)


@each
@pytest.mark.parametrize("oscillator_hz", [14.4e6, 18e6, 22e6])
def test_on_time_is_the_level_over_two_to_the_n(hand, chip, top, oscillator_hz):
    bench = hand(chip, oscillator_hz=oscillator_hz, seed=3)
    levels = [0, 1, 2, top - 1, top, *np.random.default_rng(1).integers(0, top, 11).tolist()]
    bench.send(levels)
    assert bench.levels() == levels
    bench.exposure()
    bench.run((top + 1) / oscillator_hz)
    assert bench.exposure().lit_s == pytest.approx(np.array(levels) / oscillator_hz, abs=100e-9)


@each
def test_new_data_wait_for_the_periods_end_and_make_one_pulse(hand, chip, top):
    bench, period_s = hand(chip), (top + 1) / 18e6
    bench.send([top // 2] * 16)
    for periods, lit in (0.99, False), (1.01, True), (1.49, True), (1.51, False), (1.99, False), (2.01, True):
        bench.run(periods * period_s - bench.seconds)
        assert bench.out == 0xFFFF * lit


@each
def test_a_mode_command_clears_everything_at_once(hand, chip, top):
    bench = hand(chip, seed=1)
    for edges, mode in (EXTERNAL, "external"), (INTERNAL, "internal"):
        bench.shift(2**256 - 1, 256)
        bench.edges(edges + ".")
        assert (bench.pwm_clock, bench.out, bench.latched.any()) == (mode, 0, False)
        assert bench.send([0] * 16) == [0] * 16
    assert not bench.violations


@pytest.mark.parametrize("edges", ["C LlL cCcC cl", "C LlLlL cC cl", "C LlLlLlL cCcC cl", "LlLlL CcCc l"])
def test_a_pulse_more_or_fewer_is_no_mode_command(hand, edges):
    bench = hand("DM631")
    bench.edges(edges + ".")
    assert bench.pwm_clock == "internal"
    assert "unknown-command" in [violation.rule for violation in bench.violations]


def test_outputs_start_4096_gck_pulses_after_the_command(hand):
    bench = hand("DM631", seed=1)
    bench.edges(EXTERNAL)
    bench.send([3] * 16)
    for pulses, lit in (4095, False), (1, True), (2, True), (1, False):
        pulse_gck(bench, pulses)
        assert bench.out == 0xFFFF * lit


@each
def test_each_lsb_comes_back_as_its_outputs_result(hand, chip, top):
    bench = hand(chip)
    for spec in "open:0:0:3", "gnd:0:0:4", "short:0:0:5", "open:0:0:6":
        bench.inject(spec)
    levels = [top - 1] * 6 + [0] + [top - 1] * 9
    assert report(bench, levels) == [top] * 3 + [top - 1] * 2 + [top, 1] + [top] * 9


@each
def test_a_second_latch_shows_the_report(hand, chip, top):
    bench = hand(chip)
    bench.send([0] * 16)
    bench.edges(".")
    assert not bench.latched.any()
    bench.edges("Ll.")
    assert bench.latched.tolist() == [1] * 15 + [1 if chip == "DM631" else top // 2 + 2]


@with_gbc
def test_o_s_chooses_the_short_test(hand, chip):
    bench = hand(chip)
    bench.inject("open:0:0:3")
    bench.inject("short:0:0:5")
    set_gbc(bench, 95 << 1 | 1)
    assert [level & 1 for level in report(bench, [2 ** BITS[chip] - 1] * 16)] == [1] * 5 + [0] + [1] * 10


@with_gbc
def test_the_default_gbc_is_75_percent_of_the_most(hand, chip):
    bench = hand(chip, 2)
    assert bench.gbc == [[0b1011111] * 2]
    default = bench.currents[0, 0]
    set_gbc(bench, 127 << 9 | 47 << 1, 16)
    assert (default, default / bench.currents[0, 1], bench.currents[0, 0]) == pytest.approx((1, 0.75, 0.5))
    assert not bench.violations


@with_gbc
def test_gbc_can_power_up_at_random(hand, chip):
    assert len(set(hand(chip, 8, seed=1).gbc[0])) > 4


@with_gbc
def test_the_gbc_command_latches_the_frame_one_bit_on(hand, chip):
    bench = hand(chip)
    bench.shift(0x0120 << BITS[chip], 16 * BITS[chip])
    set_gbc(bench, 0)
    assert bench.latched.tolist() == [1, 0x0241] + [1] * 13 + [2 ** (BITS[chip] - 1) + 1]


def test_dm631_has_no_gbc_command(hand):
    bench = hand("DM631")
    bench.edges(GBC)
    bench.send(range(16))
    bench.edges(".")
    assert (bench.gbc, bench.latched.tolist()) == (None, list(range(16)))


@pytest.mark.parametrize(("resets", "code"), [(False, 20), (True, 95)])
@with_gbc
def test_the_reading_decides_whether_a_mode_command_resets_gbc(hand, chip, resets, code):
    bench = hand(chip, readings=Readings(**{f"{chip.lower()}_mode_resets_gbc": resets}))
    set_gbc(bench, 20 << 1)
    bench.edges(INTERNAL + ".")
    assert bench.gbc == [[code]]


@pytest.mark.parametrize(("o_s", "threshold"), [(0, 110), (1, 180)])
@with_gbc
def test_thf_is_on_dao_before_the_first_clock(hand, chip, o_s, threshold):
    bench = hand(chip)
    set_gbc(bench, 95 << 1 | o_s)
    for celsius, thf in (threshold - 1, 1), (threshold, 0):
        bench.set_temperature(0, 0, celsius)
        bench.shift((1 - thf) << 16 * BITS[chip] - 1, 16 * BITS[chip])
        bench.edges("L.")
        assert bench.pin("dao") == thf
        bench.edges("l")
        assert bench.shift(0, 1) == thf


@with_gbc
def test_it_shuts_down_at_180_and_restarts_below_110(hand, chip):
    bench = hand(chip)
    bench.send([2 ** BITS[chip] - 1] * 16)
    bench.run(4e-3)
    for celsius, lit in (179, True), (180, False), (110, False), (109, True):
        bench.set_temperature(0, 0, celsius)
        bench.edges(".")
        assert bench.out == 0xFFFF * lit


@pytest.mark.slow
def test_dm634_may_start_4096_pulses_after_the_mode_command(hand):
    for pulses, lit in (4096, 1), (65536, 0):
        bench = hand("DM634", readings=Readings(dm634_gck_start=pulses))
        bench.edges("CLlLlLcCcCcl")
        bench.send([9] + [0] * 15)
        for count, out in (4095, 0), (1, lit):
            for level in [1, 0] * count:
                bench.move(gck=level)
            assert bench.out == out
