import gzip
import random
import unicodedata
from contextlib import suppress

import numpy as np
import pytest
from pcffont import PcfFontBuilder, PcfGlyph
from PIL import ImageFont, features

from dmchain.chips import DM13H
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.pictures.clips import from_text
from dmchain.host.text.built_in import built_in

BDF = """STARTFONT 2.1
FONTBOUNDINGBOX 3 4 0 -1
CHARSET_REGISTRY "ISO10646"
CHARSET_ENCODING "1"
STARTCHAR Euro
ENCODING 8364
DWIDTH 4 0
BBX 3 3 0 0
BITMAP
60
C0
60
ENDCHAR
STARTCHAR comma
ENCODING 44
DWIDTH 2 0
BBX 1 2 1 -1
BITMAP
80
80
ENDCHAR
ENDFONT
"""


def sign(width, height):
    return Display(chip=DM13H, length=width * height // 16 + 1, width=width, height=height, colors="W")


def drawing(clip, step=0):
    return ["".join({0: ".", 255: "#"}[v] for v in row) for row in np.asarray(clip.frame(step))[..., 0]]


@pytest.mark.parametrize("height", [5, 7, 8])
def test_each_character_has_a_glyph_of_its_own(height):
    font, characters = built_in(height), [*map(chr, range(32, 127)), "°"]
    drawn = font.draw(characters)
    assert len({(mask.size, mask.tobytes()) for mask in drawn}) == len(characters)
    assert {mask.height for mask in drawn} == {height}
    assert len({font.glyphs[digit].advance for digit in "0123456789"}) == 1


def test_text_that_fits_stands_in_the_middle():
    clip = from_text("T:L", sign(13, 5))
    assert len(list(clip.play())) == 1
    assert drawing(clip) == [
        "..###...#....",
        "...#..#.#....",
        "...#....#....",
        "...#..#.#....",
        "...#....###..",
    ]


@pytest.mark.parametrize(("width", "scroll"), [(8, False), (13, True)])
def test_text_scrolls_if_it_is_too_long_or_is_told_to(width, scroll):
    clip = from_text("T:L", sign(width, 5), scroll=scroll)
    tops = [drawing(clip, step)[0] for step in range(len(clip.durations_s))]
    line = "." * width + "###...#.." + "." * width
    assert tops == [line[step : step + width] for step in range(1, 10 + width)]
    assert tops[clip.poster].startswith("###")


def test_a_tall_display_takes_the_largest_whole_size_that_fits():
    small = np.asarray(from_text("9:30", sign(21, 8)).frame(0))
    large = np.asarray(from_text("9:30", sign(42, 16)).frame(0))
    assert np.array_equal(large, small.repeat(2, 0).repeat(2, 1))
    assert np.array_equal(np.asarray(from_text("9:30", sign(21, 16)).frame(0))[4:12], small)


@pytest.mark.parametrize(
    "content",
    [
        BDF.encode(),
        BDF.replace("\n", "\r\n").encode("utf-16"),
        BDF.replace("ISO10646", "ISO8859").replace('"1"', '"15"').replace("8364", "164").encode(),
    ],
    ids=["plain", "UTF-16", "Latin-9"],
)
def test_a_bdf_font_is_drawn_pixel_for_pixel(tmp_path, content):
    (tmp_path / "f.BDF").write_bytes(content)
    clip = from_text("€,", sign(8, 4), font=str(tmp_path / "f.BDF"))
    assert drawing(clip) == ["..##....", ".##.....", "..##..#.", "......#."]


@pytest.mark.parametrize(
    ("content", "text", "words"),
    [
        ("hello", "€", "not a BDF font"),
        (BDF, "€x", "no glyph for 'x'"),
        (BDF, "€,", "4 pixels high"),
        (BDF.replace("C0", "ZZ"), "€", "hexadecimal"),
        (BDF[: BDF.index("C0")], "€", "BITMAP does not hold"),
        (BDF.replace("BBX 3 3", "BBX 99999 3"), "€", "limit of 256"),
        (BDF.replace("FONTBOUNDINGBOX", "COMMENT"), "€", "FONTBOUNDINGBOX is missing"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bdf_font_that_will_not_do_is_refused(tmp_path, content, text, words):
    (tmp_path / "f.bdf").write_text(content)
    with pytest.raises(InputError, match=words):
        from_text(text, sign(8, 3), font=str(tmp_path / "f.bdf"))


def test_an_outline_font_has_whole_strokes_on_an_on_off_sign():
    assert "#" in "".join(drawing(from_text("H", sign(8, 4))))


def lit(clip):
    return np.asarray(clip.frame(clip.poster))[..., 0] > 0


@pytest.mark.parametrize(("align", "column"), [("left", 0), ("center", 3), ("right", 6)])
@pytest.mark.parametrize("text", ["LL\nT", "\nLL \r\n T\r\n"])
def test_lines_stand_above_each_other(text, align, column):
    rows = drawing(from_text(text, sign(9, 11), align=align))
    assert [row.strip(".") for row in rows] == ["#...#"] * 4 + ["###.###", "", "###"] + ["#"] * 4
    assert rows[6].index("#") == column


@pytest.mark.parametrize(("side", "capital"), [(11, 5), (16, 7), (22, 10), (32, 14)])
def test_lines_take_the_largest_size_that_fits(side, capital):
    assert lit(from_text("HE\nTE", sign(side, side))).any(axis=1).sum() == 2 * capital


def test_lines_that_cannot_fit_are_joined_with_a_warning():
    clip = from_text("T\nL", sign(16, 8))
    assert drawing(clip) == drawing(from_text("T L", sign(16, 8)))
    assert "2 lines do not fit" in clip.warnings[0]


@pytest.mark.parametrize("height", [7, 8, 16])
@pytest.mark.parametrize(("plain", "accented"), [("Senor", "Señor"), ("ETE", "E\u0301TE"), ("cava", "çava")])
def test_an_accent_changes_only_its_letter(height, plain, accented):
    differ = lit(from_text(plain, sign(26, height))) != lit(from_text(accented, sign(26, height)))
    assert 0 < differ.any(axis=0).sum() <= 5


@pytest.mark.parametrize("height", [5, 7, 8])
def test_the_built_in_font_has_the_latin_letters_quotes_dashes_and_currencies(height):
    letters = {chr(code) for code in range(0xC0, 0x17F)} - set("÷ĲĳĿŀŉ")
    glyphs = built_in(height).glyphs
    assert letters | set("ȘșȚțếộữ\u2018\u2019“”„\u2013—€£¥¢₹₽₩") <= glyphs.keys()
    assert {glyph.ink.height for name, glyph in glyphs.items() if name != " "} == {height}
    assert len({(glyphs[name].ink.size, glyphs[name].ink.tobytes()) for name in "eèéêëēĕėęě"}) == 10


@pytest.mark.parametrize("height", [5, 7, 8])
def test_no_accented_letter_looks_like_a_plain_character(height):
    shapes = {name: (glyph.ink.size, glyph.ink.tobytes()) for name, glyph in built_in(height).glyphs.items()}
    plain = {shape for name, shape in shapes.items() if name.isascii()}
    accented = [name for name in shapes if name.isalpha() and len(unicodedata.normalize("NFD", name)) > 1]
    assert len(accented) > 400
    assert [name for name in accented if shapes[name] in plain] == []


def write_bdf(path, charset, codes):
    """A font of 2x2 glyphs. Glyph n, from 1, has the bits of n."""
    registry, encoding = charset.rsplit("-", 1)
    glyphs = (
        f"STARTCHAR x\nENCODING {code}\nBBX 2 2 0 0\nBITMAP\n{n >> 2 << 6:02X}\n{(n & 3) << 6:02X}\nENDCHAR\n"
        for n, code in enumerate(codes, 1)
    )
    header = f'CHARSET_REGISTRY "{registry}"\nCHARSET_ENCODING "{encoding}"\n'
    path.write_text(f"STARTFONT 2.1\nFONTBOUNDINGBOX 2 2 0 0\n{header}{''.join(glyphs)}ENDFONT\n")
    return str(path)


def glyph_numbers(tmp_path, text, codes, charset="ISO10646-1"):
    """The glyphs that a text draws, from the left. Each has its top row lit, so that none is trimmed."""
    font = write_bdf(tmp_path / "f.bdf", charset, [*range(9_000_000, 9_000_011), *codes])
    clip = from_text(text, sign(16, 2), font=font, align="left")
    top, bottom = lit(clip).reshape(2, -1, 2)
    return [int(low @ (2, 1)) for high, low in zip(top, bottom, strict=True) if high.any()], clip.warnings


@pytest.mark.parametrize(
    ("charset", "text", "code"),
    [
        ("GB2312.1980-0", "啊", 0x3021),
        ("gb2312.1980-1", "啊", 0xB0A1),
        ("GB2312.1980-0", "A", 0x2341),
        ("JISX0208.1983-0", "あ", 0x2422),
        ("JISX0212.1990-0", "丂", 0x3021),
        ("JISX0201.1976-0", "ｱ", 0xB1),
        ("KSC5601.1987-0", "가", 0x3021),
        ("Big5.ETen-0", "一", 0xA440),
        ("JISX0208.1983-0", "-", 0x215D),
        ("JISX0208.1983-0", "\uff5e", 0x2141),
        ("JISX0208.1983-0", "¥", 0x216F),
        ("GB2312.1980-0", "·", 0x2124),
        ("KSC5601.1987-0", "₩", 0x235C),
        ("KOI8-R", "ю", 0xC0),
        ("Microsoft-CP1251", "Я", 0xDF),
        ("TIS620.2533-0", "ก", 0xA1),
    ],
)
def test_a_legacy_character_set_draws_the_character_that_was_typed(tmp_path, charset, text, code):
    assert glyph_numbers(tmp_path, text, [ord(text), code], charset) == ([1], [])


def test_a_big5_font_draws_a_digit_at_full_width_if_it_has_no_other(tmp_path):
    assert glyph_numbers(tmp_path, "9", [0xA2B8, 0x39], "Big5-0")[0] == [1]
    assert glyph_numbers(tmp_path, "9", [0xA2B8], "Big5-0")[0] == [0]


@pytest.mark.parametrize(("text", "characters"), [("x\u0301y", "x\u0301y"), ("בא\u05b8", "א\u05b8ב")])
def test_a_mark_with_a_cell_of_its_own_is_put_on_its_letter(tmp_path, text, characters):
    # The letter's bottom row is 01 and the mark's 10. The other letter's is 11.
    assert glyph_numbers(tmp_path, text, [1, *map(ord, characters)]) == ([3, 3], [])


def test_an_unknown_character_set_is_warned_of(tmp_path):
    assert "'CNS11643-1'" in glyph_numbers(tmp_path, "一", [0x4E00], "CNS11643-1")[1][0]


@pytest.mark.parametrize(
    ("text", "characters", "drawn"),
    [
        ("שלם", "שלם", [2, 1, 0]),
        ("ש12", "ש12", [1, 2, 0]),
        ("ש(ל)", "של()", [2, 1, 3, 0]),
        ("\u2067של\u2069", "של", [1, 0]),
        ("\u2068a!\u2069ש", "a!ש", [2, 0, 1]),
        ("\u2067של\u2069-1", "של-1", [1, 0, 2, 3]),
        ("\u2067ש\u2066a!\u2069ל", "שa!ל", [3, 1, 2, 0]),
        ("ببب", "\ufe91\ufe92\ufe90", [2, 1, 0]),  # the initial, medial and final forms
        ("\ufeffa\u200d\xad\x07b\ufe0f", "ab", [0, 1]),
    ],
)
def test_a_bitmap_font_draws_the_visible_characters_in_reading_order(tmp_path, text, characters, drawn):
    assert glyph_numbers(tmp_path, text, map(ord, characters)) == (drawn, [])


def test_a_font_that_cannot_join_arabic_says_so(tmp_path):
    drawn, (warning,) = glyph_numbers(tmp_path, "بت", map(ord, "بت"))
    assert drawn == [1, 0] and "cannot join Arabic" in warning


def pcf(**config):
    """The glyphs of BDF as a PCF file, written by another project."""
    builder = PcfFontBuilder()
    builder.config.font_ascent, builder.config.font_descent = 3, 1
    for name, value in config.items():
        setattr(builder.config, name, value)
    builder.properties.charset_registry, builder.properties.charset_encoding = "ISO8859", "15"
    for code, advance, offset, rows in (164, 4, (0, 0), ["011", "110", "011"]), (44, 2, (1, -1), ["1", "1"]):
        bitmap = [[int(bit) for bit in row] for row in rows]
        size = len(rows[0]), len(rows)
        builder.glyphs.append(
            PcfGlyph(
                str(code), {code}, character_width=advance, dimensions=size, offset=offset, bitmap=bitmap
            )
        )
    return builder.build().dump_to_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("byte", "bit"), [(False, False), (False, True), (True, False), (True, True)])
def test_a_pcf_font_draws_as_its_bdf_does(tmp_path, pack, byte, bit):
    (tmp_path / "f").write_bytes(pack(pcf(ms_byte_first=byte, ms_bit_first=bit, glyph_pad=4, scan_unit=2)))
    clip = from_text("€,", sign(8, 4), font=str(tmp_path / "f"))
    assert drawing(clip) == ["..##....", ".##.....", "..##..#.", "......#."]


@pytest.mark.slow
def test_a_damaged_pcf_font_is_drawn_or_refused(tmp_path):
    draw, good, drawn = random.Random(1), pcf(), 0
    for _ in range(300):
        data = bytearray(good[: draw.choice([len(good), draw.randrange(8, len(good))])])
        data[draw.randrange(4, len(data))] = draw.choice([0, 1, 0x7F, 0x80, 0xFF])
        (tmp_path / "f.pcf").write_bytes(data)
        with suppress(InputError):
            drawn += bool(from_text("€,", sign(8, 4), font=str(tmp_path / "f.pcf")))
    assert 50 < drawn < 250


@pytest.fixture
def outline_font(tmp_path):
    (path := tmp_path / "f.ttf").write_bytes(ImageFont.load_default(10).font_bytes)
    return str(path)


def test_an_outline_font_shrinks_to_fit_unless_it_would_be_illegible(outline_font):
    clip = from_text("OPEN", sign(32, 24), font=outline_font)
    assert len(clip.durations_s) == 1 and 27 <= np.ptp(np.flatnonzero(lit(clip).any(axis=0))) < 32
    clip = from_text("OPEN ALL NIGHT", sign(32, 24), font=outline_font)
    assert len(clip.durations_s) > 1 and lit(clip).any(axis=1).sum() > 20
    rows = lit(from_text("HE\nHE", sign(32, 24), font=outline_font)).any(axis=1)
    assert np.diff(rows, prepend=False, append=False).sum() == 4


@pytest.mark.parametrize("mark", "\u200d\u3164\u115f\uffa0\ufff9\U0001bca0\U000e0041")
def test_an_invisible_mark_draws_nothing_in_an_outline_font(outline_font, mark):
    plain, marked = (lit(from_text(text, sign(32, 12), font=outline_font)) for text in ("HH", f"H{mark}H"))
    assert np.array_equal(plain, marked)


def test_a_character_that_no_font_has_is_refused_by_name(outline_font):
    with pytest.raises(InputError, match=r"no glyph for '한' \(U\+D55C HANGUL"):
        from_text("a한", sign(32, 8), font=outline_font)
    for character in "\U00013000", "\udc80", "\u05ff":
        with pytest.raises(InputError, match=f"no font here has .*U\\+{ord(character):04X}"):
            from_text("é" + character, sign(32, 8))


@pytest.mark.parametrize("raqm", [True, False])
def test_right_to_left_text_runs_the_right_way_in_an_outline_font(monkeypatch, raqm):
    try:
        ImageFont.truetype("DejaVuSans.ttf")
    except OSError:
        pytest.skip("needs DejaVu Sans")
    if raqm and not features.check("raqm"):
        pytest.skip("needs Raqm")
    monkeypatch.setattr(ImageFont.core, "HAVE_RAQM", raqm)
    heights = lit(from_text("\u05d9\u05d5", sign(32, 16))).sum(axis=0)  # a short stroke, then a long one
    assert heights[:16].max() > 1.3 * heights[16:].max()
    joined = from_text("\u0628" * 3, sign(32, 16))
    assert not joined.warnings and np.diff(lit(joined).any(axis=0), prepend=False, append=False).sum() == 2
