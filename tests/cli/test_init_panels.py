"""`init --panel`."""

import re
from pathlib import Path

import pytest

from dmchain.cli.design.init import command
from dmchain.display import load
from dmchain.errors import InputError
from dmchain.platforms.fit.figures import figures_of

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def init(tmp_path):
    def init(options):
        command.main([*options.split(), "--out", str(tmp_path / "display.toml")], standalone_mode=False)
        return tmp_path / "display.toml"

    return init


def sent(display, row, chain):
    """The LEDs of one chain in the order that their bits are sent."""
    return [display.locate(output) for output in display.output_numbers[row, chain].ravel()[::-1]]


@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("hub75", "--panel hub75"),
        ("hub75-outdoor", "--panel hub75 --width 32 --height 16 --scan-rows 4 --fold 8"),
        ("hub12", "--panel HUB12 --width 64 --height 32"),
    ],
)
@pytest.mark.slow
def test_the_examples_are_what_init_writes(init, example, options):
    assert init(options).read_text() == (EXAMPLES / f"{example}.toml").read_text()


def test_daisy_chained_panels_are_sent_from_the_top_left(init):
    path = init("--panel hub75 --width 128 --height 64 --scan-rows 16 --depth 1")
    sign = load(path)
    assert (sign.threshold, figures_of(sign)["warnings"]) == (128, [])
    assert sent(sign, 3, 1) == [(x, y, "G") for y in (3, 35) for x in range(128)]
    assert sent(sign, 15, 5) == [(x, y, "B") for y in (31, 63) for x in range(128)]

    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    upside_down = [(x, 31, "R") for x in reversed(range(128))]
    assert sent(load(path), 0, 0) == upside_down + [(x, 32, "R") for x in range(128)]


@pytest.mark.parametrize(("fold", "group"), [("4", 4), ("8", 8), ("16", 16), ("line", 32)])
@pytest.mark.parametrize(("first", "lines"), [("upper", (9, 13)), ("lower", (13, 9))])
def test_every_fold_over_two_panels(init, fold, group, first, lines):
    size = "--width 64 --panel-width 32 --scan-rows 4 --depth 1"
    sign = load(init(f"--panel hub75 {size} --fold {fold} --fold-first {first}"))
    lefts = range(0, 64, group)
    assert sent(sign, 1, 3) == [(left + x, y, "R") for left in lefts for y in lines for x in range(group)]


@pytest.mark.parametrize("height", ["--panel-height 16", "--height 16", ""])
def test_a_panel_that_lights_eight_lines_at_once(init, height):
    sign = load(init(f"--panel hub75 --width 64 {height} --scan-rows 2 --fold 16 --depth 1"))
    assert (sign.count, sign.length, sign.height) == (6, 16, 16)
    lefts, lines = range(0, 64, 16), (15, 13, 11, 9)
    assert sent(sign, 1, 5) == [(left + x, y, "B") for left in lefts for y in lines for x in range(16)]


@pytest.mark.parametrize("fold", ["--scan-rows 12 --fold line", "--scan-rows 24"])
def test_a_sign_twice_as_wide_as_a_panel_is_high_is_one_panel(init, fold):
    assert load(init(f"--panel hub75 --width 96 --height 48 {fold} --depth 1")).panels.width == 96


def test_a_guessed_panel_fills_its_chips(init):
    sign = load(init("--panel hub75 --width 80 --height 20 --scan-rows 10 --depth 1"))
    assert sent(sign, 2, 3) == [(x, 12, "R") for x in range(80)]


@pytest.mark.parametrize(("more", "warns"), [("", True), ("--fold 8", False), ("--panel-height 8", False)])
def test_a_forgotten_fold_is_warned_of(init, capsys, more, warns):
    init(f"--panel hub75 --width 32 --height 16 --scan-rows 4 --depth 1 {more}")
    assert (
        "8 pixels high, which is unusual; for an outdoor panel give --fold" in capsys.readouterr().err
    ) == warns


def test_a_panel_with_a_set_up_and_sm5368_rows(init):
    sign = load(init("--panel hub75 --width 16 --height 16 --chip icn2038s --row-driver sm5368 --depth 2"))
    rows = [dict(sign.pins)[wire] for wire in ("row_clk", "row_en", "row_data")]
    assert (sign.chip.name, rows) == ("FM6126A", ["PMOD1B:1", "PMOD1B:2", "PMOD1B:3"])
    assert (sign.tie_low, sign.invert) == (("PMOD1B:4", "PMOD1B:10"), ("row_en",))
    assert not figures_of(sign)["warnings"]


@pytest.mark.parametrize(("width", "least_hz"), [(64, 120), (128, 100)])
@pytest.mark.slow
def test_a_panel_gets_eleven_bits_and_dither_and_is_told_so(init, capsys, width, least_hz):
    sign = load(init(f"--panel hub75 --width {width} --height 64"))
    assert (sign.depth, sign.dither) == (11, True)
    assert "depth = 11, because at 12 bits the light repeats at only" in capsys.readouterr().err
    assert figures_of(sign)["refresh_hz"] >= least_hz


@pytest.mark.parametrize(("chip", "dither"), [("DM631", True), ("DM634", False), ("DM13A", False)])
def test_chains_get_dither_if_they_have_greys_and_lose_them_at_night(init, chip, dither):
    assert load(init(f"--chip {chip} --width 8 --height 8")).dither == dither


@pytest.mark.slow
def test_two_ports_are_wired_as_the_large_wall_and_keep_their_depth_by_frame_bits(init, capsys):
    sign = load(init("--panel hub75 --ports 2 --width 128 --height 128 --link spi"))
    assert (sign.count, sign.length, sign.depth, sign.frame_bits, sign.link) == (12, 8, 11, 8, "spi")
    assert "rules out dither" in capsys.readouterr().err
    assert sent(sign, 3, 1) == [(x, 67, "G") for x in range(128)]
    assert sent(sign, 3, 11) == [(x, 35, "B") for x in range(128)]
    wall = load(EXAMPLES / "large-wall.toml")
    assert (dict(sign.pins), sign.pixel_map.tolist()) == (dict(wall.pins), wall.pixel_map.tolist())
    assert figures_of(sign)["warnings"] == []


@pytest.mark.parametrize(("board", "is_slowed"), [("icebreaker", False), ("nandland_go", True)])
def test_spi_gets_a_clock_that_the_board_can_take(init, board, is_slowed):
    display = load(init(f"--chip DM634 --link spi --board {board}"))
    assert bool(display.spi_mhz) == is_slowed
    assert "sck" in [pin["wire"] for pin in figures_of(display)["pins"]]


@pytest.mark.slow
def test_a_small_board_gets_a_depth_that_it_holds_and_is_told_why(init, capsys):
    sign = load(init("--panel hub75 --width 48 --height 32 --board icestick"))
    assert 1 <= sign.depth < 8
    assert f"depth = {sign.depth}, because at {sign.depth + 1} bits the " in capsys.readouterr().err
    assert figures_of(sign)["memory"]["block_rams"] <= 16


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "give --chip .* or --panel"),
        ("--chip DM13A --fold 8", "give --panel too"),
        ("--panel hub75 --length 4", "--length follows from the panels"),
        ("--panel hub75 --chip DM634", "leave out --chip"),
        ("--panel hub75 --width 50", "give --panel-width"),
        ("--panel hub75 --width 40 --panel-width 40", "does not fill its chips"),
        ("--panel hub75 --height 32 --scan-rows 32", "do not tile"),
        ("--panel hub75 --scan-rows 0", "from 1 to 32"),
        ("--panel hub75 --panel-height 16 --scan-rows 4", "give --fold"),
        ("--panel hub75 --width 160 --height 40 --scan-rows 10 --fold line", "give --panel-width"),
        ("--panel hub75 --chip SM5368", "--row-driver"),
        ("--panel hub75 --fold-first upper", "give --fold too"),
        ("--panel hub75 --depth 4 --board icestick", "block RAMs.* --depth "),
        ("--chip DM13A --ports 2", "give --panel too"),
        ("--panel hub75 --ports 2 --height 64", "equal numbers of panels"),
        ("--panel hub12 --colors RGB", "--colors"),
        ("--panel hub12 --width 6400 --height 64", "fewer panels"),
    ],
)
def test_what_cannot_be_built_is_refused_with_its_cure(init, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        init(options)
    assert not list(tmp_path.iterdir())
