"""Every cure that a refusal names is followed, as a user would, and must make `check` pass."""

import json
import random
import re
from pathlib import Path

import pytest

from dmchain import platforms, toolchain
from dmchain.chips import CHIPS
from dmchain.display import Display, Show
from dmchain.display.read.loader import KEYS, parse
from dmchain.errors import DmchainError, InputError
from dmchain.platforms.fit.figures import figures_of

PICTURE = Path(__file__).parents[2] / "examples" / "show" / "border.png"
HUB75 = "[layout]\ncolor_by = 'chain'\nbands = 2\ninterleave = true\n[panels]\nwidth = 64\nheight = 32\n"


def check(keys, rest="", link=True):
    """The figures of a display.toml that has these keys, each in its table."""
    tables = (
        f"[{table}]\n"
        + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items() if k in KEYS[table] and v is not None)
        for table in ("chain", "display", "board")
    )
    return figures_of(parse("".join(tables) + rest, Path("display.toml")), link=link)


def cures(message):
    """The changes that a message names, each as keys of display.toml."""
    for way in filter(None, message.partition("it would fit with ")[2].split(", or ")):
        if boards := re.match(r"another board \((.*?)\)", way):
            yield from ({"name": name} for name in boards[1].split(", "))
        else:
            changes = (
                re.sub(r"^no (\w+)", r"\1 = null", change).split(" = ") for change in way.split(" and ")
            )
            yield {key: json.loads(value.replace("'", '"')) for key, value in changes}


def random_description(rng):
    chip, rest = rng.choice(list(CHIPS.values())), ""
    keys = {"chip": chip.name, "name": rng.choice(list(platforms.BOARDS)), "readback": rng.random() < 0.6}
    if not chip.pwm and rng.random() < 0.3:
        across, down, rest = rng.randint(1, 5), rng.randint(1, 4), HUB75
        keys |= dict(length=4 * across * down, count=6, scan_rows=16, width=64 * across, height=32 * down)
    else:
        length, count, rows = (
            rng.choice(values) for values in ((3, 24, 60, 150), (1, 3, 8, 12, 16), (1, 1, 8, 16))
        )
        colors, share = rng.choice(["W", "RGB"]), rng.choice([1, 1, 3])
        keys |= dict(length=length, count=count, scan_rows=rows, colors=colors, height=count * rows)
        keys |= dict(width=16 * length // len(colors) // share, row_select=rng.choice(["binary", "one-hot"]))
        rest = "[layout]\ncolor_by = 'chip'" * (rng.random() < 0.3)
    keys |= rng.choice(
        [{}, {}, {"link": "spi"}, {"dither": True}, {"frame_bits": 8, "depth": 12}][: 5 - chip.pwm]
    )
    return ({"pwm_clock": "external"} if chip.pwm else {"depth": rng.choice([4, 8, 12])}) | keys, rest


@pytest.mark.slow
def test_each_cure_for_a_refused_size_makes_check_pass(exhaustive):
    rng, named = random.Random(1), []
    while len(named) < (100 if exhaustive else 3):
        keys, rest = random_description(rng)
        try:
            check(keys, rest)
        except InputError as error:
            assert re.match(r"the display needs \d+ (block RAMs|pins)", str(error))
            named.append(list(cures(str(error))))
            for cure in named[-1]:
                assert check(keys | cure, rest)["memory"], (keys, cure)
    assert sum(map(bool, named)) >= 0.6 * len(named)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # 16 DAI, 16 DAO, CLK and LAT are 34 pins. On 8 chains they are 18, and the iCEBreaker has 24.
        (dict(length=1, count=16, width=16, height=16), [{"readback": False}, {"length": 2, "count": 8}]),
        # With a picture of one chain, 11 chains take the 24 pins.
        (dict(length=1, count=16, width=16, height=1), [{"readback": False}, {"count": 11}]),
    ],
)
def test_the_cures_for_too_few_pins_keep_the_picture(keys, expected):
    with pytest.raises(InputError) as refusal:
        check(keys | dict(chip="DM634", colors="W", name="icebreaker"))
    assert [cure for cure in cures(str(refusal.value)) if "name" not in cure] == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # Two frames of 49,152 outputs fit the SPRAMs' 1,048,576 bits at 8 bits each, and not at 12.
        ({}, {"frame_bits": 8}),
        ({"dither": True}, {"frame_bits": 8, "dither": False}),
        ({"frame_bits": 8, "length": 16}, {"length": 8}),
        ({"frame_bits": 8, "length": 16, "width": 256}, {"depth": 4, "frame_bits": None}),
    ],
)
def test_frame_bits_is_named_with_its_cost_where_it_helps(keys, expected):
    wall = dict(chip="DM13A", length=8, count=12, scan_rows=32, depth=12, width=128, height=128)
    keys = wall | {"name": "icebreaker", "link": "spi"} | keys
    with pytest.raises(InputError) as refusal:
        check(keys)
    named = list(cures(str(refusal.value)))
    assert named[0] == expected
    assert ("rules out dither and makes calibration coarser" in str(refusal.value)) == (
        "frame_bits" not in keys
    )
    for cure in named:
        assert check(keys | cure)["memory"]


@pytest.mark.parametrize("board", ["icestick", "tinyfpga_bx", "nandland_go"])
@pytest.mark.parametrize("link", [True, False])
def test_the_highest_refresh_that_is_named_is_possible_on_the_board(board, link):
    keys = dict(chip="DM137", length=3, width=4, height=4, depth=12, name=board)
    with pytest.raises(InputError, match="refresh_hz = 5000 is out of reach") as refusal:
        check(keys | {"refresh_hz": 5000}, link=link)
    highest_hz = int(re.search(r"highest possible is (\d+) Hz", str(refusal.value))[1])
    assert check(keys | {"refresh_hz": highest_hz}, link=link)["refresh_hz"] >= highest_hz


def crowded(**keys):
    show = dict(boot="show", show=Show(files=PICTURE), timeout_s=600, board="icestick")
    return Display(chip="DM13H", length=2, count=8, depth=12, width=4, height=4, **show | keys)


def test_check_warns_of_a_nearly_full_fpga_and_not_after_a_cure():
    [warning] = [words for words in figures_of(crowded())["warnings"] if "logic cells" in words]
    assert re.search(r"about 1\d\d0 of icestick's 1280", warning)
    assert any(cure.get("boot") == "dark" for cure in cures(warning))
    for cure in cures(warning):
        cure["board"] = cure.pop("name", "icestick")
        assert "logic cells" not in str(figures_of(crowded(**cure))["warnings"])


@pytest.mark.slow
def test_build_names_the_cures_for_a_design_that_finds_no_placement(tmp_path, monkeypatch):
    def run(tool, args, work):
        if tool == "nextpnr-ice40":
            (work / "top.tim").write_text("ICESTORM_LC:  1154/ 1280\nERROR: Unable to find legal placement")
            raise DmchainError("nextpnr-ice40 failed")

    monkeypatch.setattr(toolchain, "run", run)
    with pytest.raises(DmchainError, match=r"needs 1154 logic cells, .* boot = 'dark'.* \(icebreaker"):
        platforms.build(crowded(), tmp_path)


@pytest.mark.slow
def test_a_nearly_full_fpga_builds_after_each_cure(tmp_path):
    for cure in cures(figures_of(crowded())["warnings"][-1]):
        if "name" not in cure:
            estimate = figures_of(crowded(**cure))["logic_cells"]["estimate"]
            assert platforms.build(crowded(**cure), tmp_path).logic_cells == pytest.approx(estimate, rel=0.1)


@pytest.mark.slow
def test_a_tight_design_that_check_does_not_warn_of_is_placed(tmp_path):
    keys = dict(depth=12, scan_rows=4, row_select="shift", link="spi", boot="test", timeout_s=5, dither=True)
    display = Display(
        chip="DM133", length=2, count=3, width=4, height=4, colors="W", board="icestick", **keys
    )
    assert "logic cells" not in str(figures_of(display)["warnings"])
    assert platforms.build(display, tmp_path, tries=1).logic_cells > 0.7 * 1280
