"""The datasheets' own examples."""

from dataclasses import replace

import pytest

from dmchain.chips import DM13H, DM133, DM137, DM631, DM634
from dmchain.display import Display, Layout, Power, power


def display(chip, **keys):
    return Display(**{"chip": chip, "length": 1, "width": 16, "height": 1, "colors": "W", **keys})


def current_ma(chip, rext_ohms=2200, **keys):
    return power.output_current_ma(display(chip, rext_ohms=rext_ohms, **keys))


@pytest.mark.parametrize(
    ("chip", "low", "high"), [(DM137, 23.5, 26.5), (DM631, 25.79, 29.08), (DM634, 18.275, 20.607)]
)
def test_the_current_at_2200_ohms_is_in_the_stated_range(chip, low, high):
    assert low <= current_ma(chip) <= high


def test_a_point_of_the_multiplier_table_is_met_exactly():
    assert current_ma(DM137, 0.6 * 90.8 / 0.050) == pytest.approx(50)


def test_dm133_code_100101_gives_37_64ths():
    assert current_ma(DM133, 2400, gbc=0b100101) == pytest.approx(1.2 / 2.4 * 49.5 * 37 / 64)


def test_dm133_formula_may_hold_at_the_power_on_code():
    # The electrical table has 10.2 to 12.6 mA here, which only this reading meets at power-on.
    assert current_ma(DM133, 4800, vcc=3.3, current_at="power-on") == pytest.approx(1.2 / 4.8 * 46.6)
    assert current_ma(DM133, 4800, vcc=3.3) == pytest.approx(1.2 / 4.8 * 46.6 * 31 / 64)


def test_dm13h_code_1001011_gives_76_128ths_of_a_current_that_has_no_formula():
    assert DM13H.gbc.scale(0b1001011) == 76 / 128
    assert current_ma(DM13H) is None


def test_dm634_starts_at_75_percent_of_its_maximum():
    assert current_ma(DM634) / current_ma(DM634, gbc=127) == pytest.approx(0.75)


@pytest.mark.parametrize(("color", "led_ma", "ohms"), [("B", 10, 305), ("G", 15, 203), ("R", 20, 247)])
def test_dm133_sense_resistors(color, led_ma, ohms):
    assert round(power.sense_ohms(display(DM133), color, led_ma)) == ohms


@pytest.mark.parametrize(
    ("chip", "stated_w"),
    [
        (DM133, {"SSOP28": 1.1, "HSOP28": 2.11, "QFN32": 3.18}),
        (DM137, {"SSOP28": 1.1, "HSOP28": 2.11, "QFN32": 3.18}),
        (DM631, {"SSOP24": 1.79, "SOP24": 2.45, "TSSOP24E": 4.17, "QFN32": 4.46}),
        (DM634, {"SSOP24": 1.81, "SOP24": 2.5, "TSSOP24E": 4.31}),
    ],
)
def test_package_limits_at_25_c_are_the_stated_ones_but_for_the_alarm(chip, stated_w):
    limits_w = power.package_limits_w(display(replace(chip, alarm_c=None)))
    assert {name: limits_w[name] for name in stated_w} == pytest.approx(stated_w, abs=0.01)


def test_warm_air_lowers_the_limit():
    assert power.package_limits_w(display(DM634, power=Power(ambient_c=75)))["SOP24"] == (110 - 75) / 50


@pytest.mark.parametrize(
    ("chip", "limit_c"), [(DM133, 150), (DM137, 110), (DM13H, 130), (DM631, 150), (DM634, 110)]
)
def test_a_package_at_its_limit_reaches_the_alarm_temperature(chip, limit_c):
    package, resistance = chip.packages[0]
    assert 25 + power.package_limits_w(display(chip))[package] * resistance == pytest.approx(limit_c)


@pytest.mark.parametrize(
    ("chip", "keys", "highest"),
    [
        (DM634, {}, 127),
        (DM634, {"power": Power(led_ma={"W": 70})}, 122),  # 70 mA x 123 / 96 is 89.7 mA
        (DM634, {"rext_ohms": 200}, 95),
        (DM13H, {"power": Power(led_ma={"W": 65})}, 89),  # a milliampere a step
        (DM133, {"rext_ohms": 495}, 32),  # 120 mA at 64 / 64
        (DM133, {"rext_ohms": 495, "gbc": 0}, 32),
    ],
)
def test_the_highest_gbc_code_keeps_to_the_current_limit(chip, keys, highest):
    assert power.highest_gbc(display(chip, **keys)).tolist() == [[highest]]


def test_each_chip_has_the_gbc_limit_of_its_own_colour():
    leds = Power(led_ma={"R": 65, "G": 20})
    sign = display(DM13H, length=3, colors="RGB", layout=Layout(color_by="chip"), power=leds)
    assert power.highest_gbc(sign).tolist() == [[89, 127, 127]]


def test_the_hottest_chip_is_the_one_with_the_red_leds():
    sign = display(DM634, length=3, colors="GRB", rext_ohms=2200, layout=Layout(color_by="chip"))
    sign = replace(sign, rext_ohms=2210, power=Power(led_ma={"R": 21, "G": 22, "B": 23}))  # above REXT's
    assert power.dissipation_w(sign, 0.5) == pytest.approx(5 * 0.00827 + 16 * 3.3 * 0.021 * 0.5, rel=0.002)
    assert power.full_white_amps(sign, 0.5) == pytest.approx(16 * 0.066 * 0.5)
