"""Seven-segment signs: their wiring, their text, their drawings and their faults."""

import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from dmchain.cli import dmchain
from dmchain.display import Display, Layout, Panels, load
from dmchain.display.read.loader import parse
from dmchain.errors import InputError
from dmchain.host.diagnosis.bringup import patterns
from dmchain.host.pictures.clips import from_text
from dmchain.host.pictures.drawing import draw_wiring
from dmchain.host.pictures.levels import to_levels
from dmchain.protocol.build import digest

# The table of every seven-segment datasheet: bit 0 is a, and bit 7 the point.
CODES = [0x3F, 0x06, 0x5B, 0x4F, 0x66, 0x6D, 0x7D, 0x07, 0x7F, 0x6F]
POINT = 0x80
SOURCE = """
[chain]
chip = "DM13A"
length = 2
[display]
width = 12
height = 5
[layout]
segments = "abcdefg."
"""


def sign(digits=3, segments="abcdefg.", layout=None, **keys):
    keys = {"chip": "DM13A", "length": 2, "width": 4 * digits, "height": 5, "colors": "W"} | keys
    return Display(layout=Layout(segments=segments, **layout or {}), **keys)


def frames(display, text, **options):
    """Each frame's outputs, eight to a byte."""
    clip = from_text(text, display, **options)
    lit = (to_levels(display, clip.frame(n)) > 0 for n in range(len(clip.durations_s)))
    return [np.packbits(outputs, bitorder="little").tolist() for outputs in lit]


def test_a_price_lights_the_usual_segments_in_any_wiring_order():
    price = [CODES[1] | POINT, CODES[5], CODES[9], 0]
    assert frames(sign(), "1.59") == frames(sign(), "1,59") == frames(sign(), "1.59 ") == [price]
    assert frames(sign(segments=".GFEDCBA"), "1.59") == [[int(f"{code:08b}"[::-1], 2) for code in price]]
    # Outputs 0 to 7 are e, d, c, the point, b, a, f and g.
    assert frames(sign(segments="edc.bafg"), "1.59") == [[0b00011100, 0b11100110, 0b11110110, 0]]
    assert frames(sign(10, length=5), "0123456789") == [CODES]


def test_a_sender_finds_each_segment_at_its_documented_pixel():
    cell = [" a  ", "f b ", " g  ", "e c ", " d ."]
    assert "".join(cell[y][x - 4] for x, y, _ in map(sign().locate, range(8, 16))) == "abcdefg."


ONE, TWO, THREE = CODES[1:4]


@pytest.mark.parametrize(
    ("display", "text", "expected"),
    [
        (sign(layout={"start": "top-right"}), "123", [THREE, TWO, ONE, 0]),
        (sign(2, layout={"unused": [*range(8, 16)]}), "12", [ONE, 0, TWO, 0]),
        (sign(segments="-abcdefg"), "123", [ONE << 1, TWO << 1, THREE << 1, 0]),
        (sign(segments="abcdefg", length=1, count=2), "881", [0xFF, 0x3F, ONE, 0]),
        (sign(length=1, scan_rows=3), "123", [ONE, 0, TWO, 0, THREE, 0]),
        (sign(length=1, scan_rows=2), "123", [ONE, TWO, THREE, 0]),
        (sign(length=1, scan_rows=2, layout={"interleave": True}), "123", [ONE, THREE, TWO, 0]),
        (sign(2, panels=Panels(width=4, height=5)), "12", [ONE, 0, TWO, 0]),
        (sign(2, height=10), "12\n3", [ONE, TWO, 0, THREE]),
        (sign(1, colors="GR", length=1), "1", [0b00101000, 0]),
        (sign(2, colors="GR", layout={"color_by": "chip"}), "12", [0, 0, ONE, TWO]),
        (sign(2, colors="RG", length=1, count=2, layout={"color_by": "chain"}), "12", [ONE, TWO, 0, 0]),
    ],
)
def test_the_other_keys_place_the_digits(display, text, expected):
    assert frames(display, text, color=(255, 0, 0)) == [expected]


@pytest.mark.parametrize(
    ("text", "align", "expected"),
    [
        ("1", None, [0, 0, ONE]),
        ("1", "left", [ONE, 0, 0]),
        ("1.", "center", [0, ONE | POINT, 0]),
        (".1..", None, [POINT, ONE | POINT, POINT]),
        ("1  ", None, [ONE, 0, 0]),
        ("-1\ufe0f°\n", None, [0x40, ONE, 0x63]),
        ("eRr", None, [0x79, 0x50, 0x50]),
    ],
)
def test_text_stands_on_whole_digits(text, align, expected):
    assert frames(sign(), text, align=align) == [[*expected, 0]]


def test_long_text_scrolls_by_whole_digits():
    steps = [[0, ONE], [ONE, TWO | POINT], [TWO | POINT, THREE], [THREE, 0], [0, 0]]
    assert frames(sign(2, length=1), "12.3") == steps
    clip = from_text("12.3", sign(2), speed=8)
    assert (clip.poster, clip.durations_s[0]) == (1, 0.5)


def test_what_segments_cannot_show_is_refused_by_name():
    with pytest.raises(InputError, match=r"cannot show 'W' \(U\+0057.*'€'"):
        from_text("W 5€", sign())
    with pytest.raises(InputError, match=r"no decimal point to show '\.'"):
        from_text("1.5", sign(segments="abcdefg"))
    with pytest.raises(InputError, match="--font"):
        from_text("1", sign(), font="any.bdf")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("abcdefg.", "abcdeff.", "segments = 'abcdeff.' must have each of a to g once"),
        ("abcdefg.", "abcdefg..", "must have each"),
        ("= 12", "= 3", "width = 3 does not suit segments"),
        ("= 5", "= 7", "height = 7 does not suit segments"),
        ("= 12", "= 20", "room for 4; raise length"),
        ("[layout]", "[layout]\nfold = 2", "fold is for a grid"),
        ("[layout]", "[layout]\nbands = 2", "bands is for a grid"),
        ("[layout]", "[layout]\nmap = 'map.csv'", "both map and segments"),
        ("[layout]", "[panels]\nwidth = 12\nheight = 5\nrotate = 180\n[layout]", "rotate is for a grid"),
    ],
)
def test_a_key_that_contradicts_segments_is_refused_by_name(old, new, words):
    assert parse(SOURCE, Path("display.toml")) == sign()
    with pytest.raises(InputError, match=re.escape(words)):
        parse(SOURCE.replace(old, new), Path("display.toml"))


def test_segments_are_no_part_of_the_bitstream():
    assert digest(sign()) == digest(replace(sign(), layout=Layout(), height=1))


def test_the_wiring_drawing_tints_each_segment_by_its_chip():
    picture = draw_wiring(sign())
    tops = [picture.getpixel((picture.width * (10 * digit + 3) // 30, 70)) for digit in range(3)]
    assert tops[0] == tops[1] != tops[2] and (255, 255, 255) not in tops


def test_bringup_asks_for_each_segment_and_then_the_first_digit():
    lit, asked = [], []
    context = SimpleNamespace(
        display=sign(2, "gfedcba-", length=1),
        wired=np.arange(16) % 8 < 7,
        device=SimpleNamespace(light_fully=lambda outputs: lit.append(np.flatnonzero(outputs).tolist())),
        ask=lambda name, words, *choices: asked.append(words) or "yes",
    )
    patterns.layout(context)
    assert lit == [[6 - n, 14 - n] for n in range(7)] + [[*range(7)]]
    assert "top segment" in asked[0] and "middle segment" in asked[6]


def run(*args):
    result = CliRunner().invoke(dmchain, args)
    return result.output + str(result.exception or "")


def test_init_writes_digits_and_refuses_what_contradicts_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "6 W digits on 1 x 1" in run(
        "init", "--chip=DM13A", "--digits=6", "--scan-rows=3", "--segments=-GFEDCBA"
    )
    display = load("display.toml")
    assert (display.width, display.height, display.layout.segments) == (24, 5, "-gfedcba")
    for option in "--width=8", "--length=1", "--panel=hub75", "--segments=abc":
        assert option.split("=")[0] in run("init", "--chip=DM13A", "--digits=3", "--out=new.toml", option)
    assert not Path("new.toml").exists()


@pytest.mark.slow
def test_simulate_draws_segments_and_a_fault_names_its_digit_and_segment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("display.toml").write_text(SOURCE.replace("DM13A", "DM631").replace("= 2", "= 1").replace("12", "8"))
    faults = "--fault=open:0:0:12", "--fault=open:0:0:15"
    said = run("simulate", "display.toml", "--text=7.1", *faults, "--diagnose", "--no-trace", "--out=.")
    assert "OUT12 (digit 1, segment e, W): open LED" in said and "digit 1, decimal point" in said
    report = json.loads(Path("report.json").read_text())
    assert np.packbits(np.array(report["levels"]) > 0, bitorder="little").tolist() == [CODES[7] | POINT, ONE]
    assert [(fault["digit"], fault["segment"], fault["x"]) for fault in report["faults"]] == [
        (1, "e", 4),
        (1, ".", 7),
    ]
    picture = Image.open("display.png")
    pitch = picture.width // 8
    # The top segment is one bar, far longer than its pixel. The middle one is dark.
    assert {picture.getpixel((x, pitch // 2)) for x in range(pitch, 7 * pitch // 3)} == {(255, 255, 255)}
    assert picture.getpixel((3 * pitch // 2, 5 * pitch // 2)) == (24, 24, 24)
