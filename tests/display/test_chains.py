"""Keys that differ by chain, chip or colour, and the currents that follow from them."""

import numpy as np
import pytest

from dmchain.display import Display, Layout, Panels, Power, Timing, power, review
from dmchain.display.read.loader import parse
from dmchain.errors import InputError
from dmchain.host.pictures.levels import LevelMaker, to_levels
from dmchain.platforms.fit.figures import figures_of
from dmchain.protocol.build import digest

BY_CHIP = Layout(color_by="chip")


def line(width, chip="DM634", **keys):
    return Display(chip=chip, width=width, height=1, **keys)


def chips_of(display):
    """The chain and chip of each pixel's first colour."""
    outputs = [np.flatnonzero(display.pixel_map == n * len(display.colors))[0] for n in range(display.width)]
    return [divmod(int(output) // 16, display.length) for output in outputs]


def test_the_layout_skips_the_chips_that_are_not_there(tmp_path):
    display = line(96, length=[1, 3, 2], colors="W")
    assert (display.length, display.count, display.lengths, display.outputs) == (3, 3, (1, 3, 2), 144)
    assert chips_of(display)[::16] == [(0, 0), (1, 0), (1, 1), (1, 2), (2, 0), (2, 1)]
    assert chips_of(line(48, length=[3, 6], layout=BY_CHIP))[::16] == [(0, 0), (1, 0), (1, 3)]
    panels = line(30, length=[1, 2], colors="W", panels=Panels(width=10, height=1))
    assert chips_of(panels)[::10] == [(0, 0), (1, 0), (1, 1)]
    digits = Display(
        chip="DM13H", length=[1, 2], width=24, height=5, colors="W", layout=Layout(segments="abcdefg.")
    )
    assert np.flatnonzero(digits.pixel_map >= 0).tolist() == [*range(16), *range(32, 64)]
    (tmp_path / "m.json").write_text(str({"map": list(range(48))}).replace("'", '"'))
    text = "[chain]\nchip='DM13H'\nlength=[1,2]\n[display]\nwidth=48\nheight=1\ncolors='W'\n"
    text += "[layout]\nmap='m.json'"
    assert chips_of(parse(text, tmp_path / "d.toml"))[::16] == [(0, 0), (1, 0), (1, 1)]


def test_equal_lengths_are_one_length_and_unequal_ones_another_bitstream():
    even, listed, first, second = (line(1, length=n, count=2) for n in (2, [2, 2], [2, 1], [1, 2]))
    assert even == listed and len({even, first, second}) == len(set(map(digest, (even, first, second)))) == 3
    codes = [line(1, length=2, gbc=gbc) for gbc in (70, [70, 70], [[70, 50]], [[50, 70]])]
    assert [*map(digest, codes)].count(digest(codes[0])) == 2 and len(set(map(digest, codes))) == 3


@pytest.mark.parametrize(
    ("chain", "rest", "words"),
    [
        ("length = [2, 1]\ncount = 1", "", "set count = 2"),
        ("length = [2, 0]", "", "from 1 to 1023"),
        ("length = []", "", "whole number"),
        ("length = [1, 1]\ngbc = [[1], [2, 3]]", "", "a value for each chip"),
        ("length = 3\ngbc = { R = 95, G = 70 }", "", "chip 0 of chain 0 drives R, G and B.*color_by"),
        ("length = 3\ngbc = { W = 95 }", "", "names W"),
        ("length = 3\ngbc = [[1, 2, 300]]", "", r"\] has a value that must be .* from 0 to 127"),
        ("length = 1\ngbc = [[]]", "", "a value for each chip"),
        ("length = [1, 1]\nrext_ohms = [[], [2000]]", "", "a value for each chip"),
        ("length = 3\nrext_ohms = { R = '2k2' }", "[layout]\ncolor_by = 'chip'", "no value for G and B"),
        ("length = [3, 2]", "[layout]\ncolor_by = 'chip'", "multiple of 3 colours, not 2"),
        ("length = 3", "[power]\nled_volts = [4, 5]", "table by colour"),
        ("length = [1, 2]", "[layout]\nmap = 'm.csv'", "line 2.*its last is chip 0"),
    ],
)
def test_a_key_that_does_not_fit_the_chains_is_refused(tmp_path, chain, rest, words):
    (tmp_path / "m.csv").write_text("chain,chip,output,x,y,color\n0,1,0,0,0,R")
    with pytest.raises(InputError, match=words):
        parse(
            f"[chain]\nchip = 'DM634'\n{chain}\n[display]\nwidth = 4\nheight = 1\n{rest}", tmp_path / "d.toml"
        )


@pytest.mark.parametrize(
    "text",
    ["[chain]\nchip = ['DM634', 'DM13H']", "[chain]\nchip = 'dm634, dm13h'", "[[chain]]\nchip = 'DM634'"],
)
def test_two_kinds_of_chip_are_sent_to_the_example(tmp_path, text):
    with pytest.raises(InputError, match="examples/two_chips"):
        parse(f"{text}\nlength = 1\n[display]\nwidth = 1\nheight = 1", tmp_path / "d.toml")


def test_the_limits_and_the_heat_follow_each_chips_own_figures():
    # The datasheet's table has 20 mA at M = 36.78 and 70 mA at M = 30.09, with 1.23 V on REXT.
    ohms = {"R": 1230 * 36.78 / 20, "G": 1230 * 30.09 / 70, "B": 1230 * 36.78 / 20}
    supply = Power(led_volts={"R": 3, "G": 4, "B": 5}, max_amps=0.648)
    display = line(16, length=3, layout=BY_CHIP, rext_ohms=ohms, gbc={"G": 47, "B": 23}, power=supply)
    figures = figures_of(display)
    assert figures["led_ma"] == pytest.approx({"R": 20, "G": 35, "B": 5})
    assert figures["output_volts"] == pytest.approx({"R": 1.3, "G": 1, "B": 2})
    assert figures["dissipation_w"] == pytest.approx(16 * 0.035 + 5 * 0.01761, rel=1e-3)
    assert power.highest_gbc(display).tolist() == [[127, 122, 127]]  # 70 mA * 123 / 96 is the last under 90
    green = to_levels(display, np.tile([0, 255, 0], (1, 16, 1)))
    white = to_levels(display, np.full((1, 16, 3), 255))
    assert green.max() == 65535 and white.max() / 65535 == pytest.approx(0.648 / 0.96, rel=1e-3)


@pytest.mark.parametrize(("ohms", "led_ma", "worse_ma"), [(570, 10, 66), (4700, 40, 40)])
def test_two_currents_that_disagree_are_a_warning_and_the_higher_counts(ohms, led_ma, worse_ma):
    supply = Power(led_ma=dict.fromkeys("RGB", led_ma), package="SSOP24", led_volts=4.2)
    figures = figures_of(line(16, length=3, rext_ohms=ohms, power=supply))
    assert any("disagree" in words for words in figures["warnings"])
    assert figures["led_ma"]["R"] == pytest.approx(worse_ma, abs=0.5)
    assert ohms != 570 or round(figures["junction_c"]["SSOP24"]) == 154


E96 = {100, 102, 105, 107, 110, 113, 115, 118, 121, 124, 127, 130, 133, 137, 140, 143, 147, 150, 154, 158}
E96 |= {162, 165, 169, 174, 178, 182, 187, 191, 196, 200, 205, 210, 215, 221, 226, 232, 237, 243, 249, 255}
E96 |= {261, 267, 274, 280, 287, 294, 301, 309, 316, 324, 332, 340, 348, 357, 365, 374, 383, 392, 402, 412}
E96 |= {422, 432, 442, 453, 464, 475, 487, 499, 511, 523, 536, 549, 562, 576, 590, 604, 619, 634, 649, 665}
E96 |= {681, 698, 715, 732, 750, 768, 787, 806, 825, 845, 866, 887, 909, 931, 953, 976}
TABLE_MA = 5, 10, 20, 30, 40, 50, 60, 70
DATASHEETS = {  # the volts on REXT, M at each current of TABLE_MA, and GBC's share
    "DM133": (1.2, [49.5] * 8, lambda code: code / 64),
    "DM137": (0.6, [99.7, 98.1, 96.0, 94.2, 92.5, 90.8, 89.1, 87.1], lambda code: 1),
    "DM631": (1.23, [50.40, 49.38, 49.16, 48.40, 47.60, 46.72, 45.03, 44.32], lambda code: 1),
    "DM634": (1.23, [41.13, 39.35, 36.78, 35.09, 33.75, 32.53, 31.35, 30.09], lambda code: (code + 1) / 96),
}


@pytest.mark.parametrize("chip", DATASHEETS)
def test_each_suggested_resistor_is_of_e96_and_gives_the_current_within_2_percent(chip):
    volts, multipliers, share = DATASHEETS[chip]
    for wanted_ma in np.arange(5, 60.1, 0.5):
        display = line(1, chip, length=1, colors="W", power=Power(led_ma={"W": wanted_ma}))
        found, base_ma = power.suggested(display)["W"], 20
        for _ in range(20):  # M depends on the current that it gives
            base_ma = 1000 * volts / found["rext_ohms"] * np.interp(base_ma, TABLE_MA, multipliers)
        assert int(str(found["rext_ohms"])[:3]) in E96
        assert base_ma * share(found["gbc"]) == pytest.approx(wanted_ma, rel=0.02)
        assert found["ma"] == pytest.approx(wanted_ma, rel=0.02)


@pytest.mark.parametrize(("chip", "led_ma"), [("DM13H", 20), ("DM13A", 20), ("DM633", 20), ("DM634", 2)])
def test_no_resistor_is_suggested_without_a_formula(chip, led_ma):
    assert figures_of(line(1, chip, length=1, power=Power(led_ma={"R": led_ma})))["suggested"] is None


MIXED = Layout(
    map=((0, 0, 0, "R"), (1, 0, 0, "G"), (2, 0, 0, "B"), (4, 1, 0, "R"), (5, 1, 0, "W"), (15, 2, 0, "W"))
)


def test_white_is_taken_from_a_pixels_colours_only_where_it_has_a_white_led():
    levels = to_levels(line(3, "DM633", length=1, colors="RGBW", layout=MIXED), np.full((1, 3, 3), 255))
    assert np.flatnonzero(levels).tolist() == [0, 1, 2, 5, 15] and set(levels) == {0, 4095}


def test_max_amps_that_leaves_few_levels_names_dither():
    supply, said = Power(led_ma={"W": 20}, max_amps=0.04), []
    LevelMaker(line(16, "DM13H", length=1, colors="W", depth=4, power=supply), said.append)(np.ones((1, 16)))
    assert len(said) == 1 and "21.3 of the 40 mA" in said[0] and "dither" in said[0]


@pytest.mark.parametrize(("chip", "vcc"), [("DM631", 5), ("DM634", 3.3)])
def test_a_thin_setup_margin_is_a_warning_whose_cure_works(chip, vcc):
    (words,) = review.warnings(Timing(line(1, chip, length=2, vcc=vcc)))
    cured = line(1, chip, length=2, vcc=vcc, clock_mhz=words.partition("clock_mhz = ")[2].partition(",")[0])
    assert "setup margin" in words and not review.warnings(Timing(cured))


@pytest.mark.parametrize(
    ("keys", "cures"),
    [
        ({"pwm_clock": "external", "refresh_hz": 2000}, "less, or take DM631, whose PWM period is shorter$"),
        ({"refresh_hz": 300}, "or set pwm_clock = 'external'"),
        ({"pwm_clock": "external", "clock_mhz": 10, "refresh_hz": 300}, "or leave clock_mhz out"),
        ({"pwm_clock": "external", "refresh_hz": 10_000}, "ask for less$"),
    ],
)
def test_only_cures_that_reach_a_refresh_rate_are_named(keys, cures):
    with pytest.raises(InputError, match=cures):
        Timing(line(5, length=1, **keys))


def test_more_digits_than_fit_are_refused_before_their_picture_is_made(monkeypatch):
    monkeypatch.setattr(
        "dmchain.display.layout._wired_panels", lambda *_: pytest.fail("the picture was made")
    )
    with pytest.raises(InputError, match="there is room for 4;"):
        Display(
            chip="DM13H", length=2, width=65532, height=65535, colors="W", layout=Layout(segments="abcdefg.")
        )
