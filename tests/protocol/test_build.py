"""The digest follows the keys that go into the bitstream, and no others."""

from dataclasses import replace

import pytest
from amaranth.back import rtlil

from dmchain.display import Display, Layout, Power, Show, Timing
from dmchain.gateware import SerialController
from dmchain.protocol.build import Build, digest

PINS = ("clk", "PMOD1A:2"), ("lat", "PMOD1A:1")
SIGN = Display(chip="DM13H", length=2, width=2, height=2, scan_rows=2, invert=("clk", "en"), pins=PINS)
SHOW = replace(SIGN, depth=6, boot="show", show=Show(files=("logo.png",)))


@pytest.mark.parametrize(
    "change",
    [
        {"invert": ("clk",)},
        {"pins": (("clk", "PMOD1A:1"), ("lat", "PMOD1A:2"))},
        {"gbc": 20},
        {"vcc": 3.3},  # which changes the lag of EN
        {"clock_mhz": 20},
        {"blank_ns": 501},
        {"row_active": "low"},
        {"short_threshold": "low"},
        {"board": "icestick"},
        {"boot": "test"},
        {"timeout_s": 1},
    ],
    ids=str,
)
def test_a_key_of_the_bitstream_changes_the_digest(change):
    assert digest(replace(SIGN, **change)) != digest(SIGN)


@pytest.mark.parametrize(
    "change",
    [
        {"gamma": 1.8, "width": 1, "colors": "BGR", "layout": Layout(serpentine=True), "rext_ohms": 900},
        {"gbc": 64, "clock_mhz": 25, "vcc": 4.9, "blank_ns": 500.0},
        {"invert": ("en_n", "clk"), "pins": (("lat", "pmod1a: 1"), ("clk", "PMOD1A:2"))},
    ],
    ids=["the host's keys", "the same in effect", "spelt otherwise"],
)
def test_the_same_bitstream_has_the_same_digest(change):
    assert digest(replace(SIGN, **change)) == digest(SIGN)


def test_dither_counts_only_where_a_show_is_dimmed_with_it():
    assert digest(replace(SHOW, dither=True)) != digest(SHOW)
    assert digest(replace(SIGN, dither=True)) == digest(SIGN)


@pytest.mark.parametrize("display", [SHOW, replace(SIGN, depth=12, boot="test")], ids=["show", "test"])
@pytest.mark.slow
def test_the_keys_that_the_digest_leaves_out_change_no_gateware(display):
    other = replace(
        display,
        width=1,
        height=3,
        colors="BG",
        gamma=1.8,
        fit="contain",
        rext_ohms=900,
        white_balance=(("G", 0.5),),
        calibration=(0.9,) * display.outputs,
        layout=Layout(serpentine=True),
        power=Power(max_amps=0.5, led_ma=(("B", 10), ("G", 10))),
        show=display.show and Show(files=("other.gif",), seconds=1),
    )
    assert digest(other) == digest(display)
    first, second = (rtlil.convert(SerialController(one), emit_src=False) for one in (display, other))
    assert first == second


def test_the_clock_that_is_told_gives_the_same_divider():
    timing = Timing(Display(chip="DM631", length=2, width=1, height=1))  # 42.4088 MHz
    assert Timing(timing.display, Build.of(timing).system_khz * 1e3).divider == timing.divider == 1
