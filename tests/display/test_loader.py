import codecs
from pathlib import Path

import pytest

from dmchain.chips import DM13H, DM634
from dmchain.display import Display, Layout, Panel, Panels, Power, load
from dmchain.errors import InputError

ROOT = Path(__file__).parents[2]
PLAIN = '[chain]\nchip = "DM634"  # café\nlength = 3\n[display]\nwidth = 4\nheight = 4\ngamma = 1.8\n'


def toml(chip="DM634", chain="", display="", rest=""):
    return (
        f'[chain]\nchip = "{chip}"\nlength = 3\n{chain}\n[display]\nwidth = 4\nheight = 4\n{display}\n{rest}'
    )


def test_four_keys_are_enough(from_files):
    display = from_files(toml())
    assert (display.count, display.vcc, display.colors, display.gamma, display.depth) == (
        1,
        5,
        "RGB",
        2.2,
        16,
    )
    assert (display.board, display.baud, display.readback) == (None, 3_000_000, True)


def test_a_file_gives_the_same_display_as_python(from_files):
    rest = """
        [layout]
        serpentine = true
        unused = [15]
        [panels]
        width = 2
        height = 4
        [panels.1]
        rotate = 180
        [power]
        led_ma = { R = 20, G = 15, B = 10 }
        [board]
        name = "icebreaker"
        pins = { clk = "PMOD1A:1", dai = [47, "B2"] }
    """
    display = from_files(toml("DM13H", "count = 2", "depth = 8\nwhite_balance = { B = 0.5 }", rest))
    expected = Display(
        chip=DM13H,
        length=3,
        count=2,
        width=4,
        height=4,
        depth=8,
        white_balance=(("B", 0.5),),
        layout=Layout(serpentine=True, unused=(15,)),
        panels=Panels(width=2, height=4, exceptions=(Panel(number=1, rotate=180),)),
        power=Power(led_ma=(("R", 20), ("G", 15), ("B", 10))),
        board="icebreaker",
        pins=(("clk", "PMOD1A:1"), ("dai0", "47"), ("dai1", "B2")),
    )
    assert display == expected
    assert hash(display) == hash(expected)


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("café", "恒流").encode("gbk"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.upper(),
        PLAIN.replace(" ", "\xa0"),
        PLAIN.lower(),
        PLAIN.replace("1.8", "1,8"),
        PLAIN.replace("= 3", '= "3"'),
        PLAIN.replace("= 3", "= 3.0"),
        PLAIN.replace('"DM634"', "DM634"),
        PLAIN.replace('"DM634"', "\u201cDM634\u201d"),
        PLAIN + "Colours = 'rgb'",
    ],
)
def test_files_as_people_save_them(from_files, variant):
    assert from_files(variant) == Display(chip=DM634, length=3, width=4, height=4, gamma=1.8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (toml("DM643"), "did you mean DM634"),
        (toml("TLC5940"), "use DM133, DM137, DM13A, DM13H, DM631, DM633, DM634 or FM6126A"),
        (toml(chain="cuont = 2"), "unknown key 'cuont' in .chain.; did you mean count"),
        (toml(chain="baud = 115200"), "belongs under .board."),
        (toml(rest="[bord]"), r"did you mean \[board\]"),
        ('chip = "DM634"', "belongs under .chain."),
        ("", "needs chip and length"),
        ("```toml\n" + toml(), "line 1.* in '```toml'"),
        ("[chain\n", "not valid TOML.*line 1"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (toml(chain="Length = 4"), "given twice"),
        (toml(chain="count = 17"), "from 1 to 16"),
        (toml(chain="count = true"), "from 1 to 16"),
        (toml(chain="count = 1.5"), "whole number"),
        (toml(chain="vcc = nan"), "from 3 to 5.5"),
        (toml(chain="rext_ohms = 2,200"), "thousands separator"),
        (toml().replace("= 3", "= 1024"), "from 1 to 1023"),
        (toml(rest="[board]\nbaud = 9600"), "from 115200 to 12000000"),
        (toml(rest="[board]\nbaud = 12000001"), "from 115200 to 12000000"),
        (toml(display="colors = 'RGG'"), "each at most once"),
        (toml(display="depth = 8"), "own 16-bit PWM.*DM133, DM137, DM13A, DM13H and FM6126A"),
        (toml("DM137", display="depth = 17"), "from 1 to 16"),
        (toml("DM137", display="depth = 0"), "depth = 0"),
        (toml("DM137", display="scan_rows = 33"), "from 1 to 32"),
        (toml(display="scan_rows = 2"), "pwm_clock = 'external'"),
        (toml("DM137", "pwm_clock = 'external'"), "for DM631, DM633 and DM634"),
        (toml("DM137", "gbc = 3"), "for DM133, DM13H, DM633 and DM634"),
        (toml("DM133", "gbc = 64"), "from 0 to 63"),
        (toml(chain="short_sense = true"), "for DM133$"),
        (toml(chain="current_at = 'power-on'"), "for DM133$"),
        (toml(chain="thermal_bits = [7, 8, 9]"), "for DM13H$"),
        (toml("DM13H", "thermal_bits = [1, 1, 2]"), "three different"),
        (toml("DM13H", display="white_balance = { R = 0.5 }"), "raise depth"),
        (toml(display="white_balance = { W = 0.5 }"), "names W"),
        (toml(display="white_balance = [1, 1, 1]"), "table by colour"),
        (toml(rest="[power]\nmax_amps = 1"), "led_ma"),
        (toml(rest="[power]\npackage = 'DIP8'"), "SSOP24"),
        (toml(rest="[layout]\nmap = 'absent.csv'"), "cannot read .*absent.csv"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        pytest.param("#" * (2 << 20), "limit of 1 MiB", id="too large"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals_name_the_file_and_the_cure_on_one_line(from_files, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        from_files(text)
    assert "display.toml" in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_chain_alone_stands_for_a_line_of_leds(tmp_path):
    path = tmp_path / "chain.toml"
    path.write_text('[chain]\nchip = "DM631"\nlength = 2\ncount = 3')
    display = load(path, chain_only=True)
    assert (display.width, display.height, display.colors) == (32, 3, "W")
    with pytest.raises(InputError, match="needs width and height"):
        load(path)
