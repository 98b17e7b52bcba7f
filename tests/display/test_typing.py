"""display.toml as people type it: units, Windows paths, and text that would be slow to parse."""

import tomllib

import pytest

from dmchain.display.read.keys import KEYS
from dmchain.display.read.syntax import read_toml
from dmchain.errors import InputError

MAP = "chip,output,x,y,color\n0,5,0,0,R\n"


def toml(**given):
    tables = {"chain": {"chip": "DM13H", "length": 3}, "display": {"width": 4, "height": 4, "depth": 8}}
    for key, value in given.items():
        tables.setdefault(next(name for name in KEYS if key in KEYS[name]), {})[key] = value
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, value in table.items())
        for name, table in tables.items()
    )


@pytest.mark.parametrize(
    ("key", "bare", "spellings"),
    [
        ("clock_mhz", 12.5, "12.5 MHz|12,5MHz|12500 kHz|12.5M|12M5|12.5 mhz|1.25e7 Hz"),
        ("rext_ohms", 4700, "4.7k|4k7|4K7|4.7 k\u03a9|4.7 k\u2126|4700R|4.7 kOhm|4 700 ohms"),
        ("baud", 2_000_000, "2M|2 Mbaud|2000 kBd|2 Mbps|2,000,000"),
        ("blank_ns", 700, "700 ns|0.7 us|0.7 \xb5s|.7\u03bcs|700 NS"),
        ("en_lag_ns", -30, "-30 ns|\u221230ns"),
        ("timeout_s", 0.007, "7 ms|7 MS|0.007 s|7000 us"),
        ("refresh_hz", 2000, "2 kHz|2k|2000 Hz"),
        ("vcc", 3.3, "3.3V|3V3|3,3 v|3300 mV"),
        ("ambient_c", 40, "40 C|40\xb0C|40 \u2103"),
        ("width", 3, "3 px"),
    ],
)
def test_a_unit_gives_exactly_what_the_bare_number_does(from_files, key, bare, spellings):
    expected = from_files(toml(**{key: bare}))
    for spelling in spellings.split("|"):
        for value in spelling, f'"{spelling}"', f"{spelling} # a comment":
            assert from_files(toml(**{key: value})) == expected, value


def test_units_are_read_in_tables_and_lists(from_files):
    display = from_files(
        toml(
            led_ma="{ R = 20 mA, G = 0,015 A,B = '10mA' }",
            forward_volts="{ R = [1.8 V,\n 2200mV] }",
            white_balance="{ B = 80% }",
        )
    )
    assert display.power.led_ma == (("R", 20), ("G", 15), ("B", 10))
    assert display.power.forward_volts == (("R", (1.8, 2.2)),)
    assert display.white_balance == (("B", 0.8),)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("clock_mhz", "10 ns", "unit 'ns', but must be in Hz"),
        ("clock_mhz", "10 mHz", "is 1e-08 MHz"),
        ("baud", "3m", "is 0.003 baud"),
        ("rext_ohms", "2,200 ohms", "thousands separator"),
        ("ambient_c", "77 F", "unit 'F'"),
        ("ambient_c", "0 K", "unit 'K'"),
        ("width", "4k", "unit 'k'"),
        ("count", "2 V", "'V', but must be a number with no unit"),
        ("led_ma", "{ R = 2 V }", "unit 'V', but must be in A"),
        ("count", "9" * 5000, "from 1 to 16"),
        ("chip", "0x" + "f" * 5000, "not a known chip"),
        ("map", r'"C:\Users\me\map.csv"', "C:/Users/me/map.csv.*backslash"),
        ("map", '"maps\\"', "backslash"),
        ("map", r'"""maps\table.csv"""', "backslash"),
        ("map", '"~no-such-user/map.csv"', "home folder"),
        ("map", '"."', "cannot read"),
        ("map", "x" * 5000, "longer than a file"),
    ],
    ids=lambda value: value[:20],
)
def test_the_cause_is_named(from_files, key, value, words):
    with pytest.raises(InputError, match=words):
        from_files(toml(**{key: value}))


@pytest.mark.parametrize("form", [r'"maps\{}"', r'"maps\\{}"', r"'maps\{}'", r"maps\{}", r'".\maps\{}"'])
@pytest.mark.parametrize("name", ["table.csv", "led.csv", "ring.csv", "upper.csv"])
def test_a_windows_path_is_read(from_files, tmp_path, form, name):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / name).write_text(MAP)
    assert from_files(toml(map=form.format(name))).locate(5) == (0, 0, "R")


def test_windows_paths_are_read_in_a_list():
    assert read_toml(r'files = ["a\new.png", "C:\Users\b.gif"]') == {
        "files": [r"a\new.png", r"C:\Users\b.gif"]
    }


def test_valid_toml_keeps_its_meaning():
    source = "\n".join(
        [
            r'a."b.c".d = "caf\u00e9 \"#\" \\n" # it' + "'s [[[[[[[[[[ ..........",
            "e = [ # first\n  1_000, -2.5e3, 0x1f,\n  [true, 'x,y'], { f = 1,2 = { g = [] } },\n]",
            'h = """\nk = 1 V\n""""',
            "[[i . j]]\nk = '''it's'''",
        ]
    )
    assert read_toml(source) == tomllib.loads(source)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("a." * 100_000 + "a = 1", "line 1 has a dotted key"),
        ("\n[" + '"a" . ' * 30_000 + "a]", "line 2 has a dotted key"),
        ("x = [{ y = 1, " + "a." * 100_000 + "a = 1 }]", "dotted key"),
        ("x = " + "{ a = " * 30_000, "nested"),
        ("".join(f"[t{n}]\n" for n in range(100_001)), "limit of 100,000"),
    ],
    ids=["key", "heading", "inline", "nesting", "tables"],
)
@pytest.mark.slow(unless=["heading", "inline"])
def test_what_would_be_slow_to_parse_is_refused_unparsed(monkeypatch, source, words):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=words):
        read_toml(source)
