"""The readers of the files that describe a display, and of fonts."""

from pathlib import Path

from dmchain.display import Display, Layout, Panels, Timing, load
from dmchain.display.read.keys import KEYS
from dmchain.display.read.sheets import read_calibration, read_map
from dmchain.host.text.banner import banner

from .harness import Reader
from .mutation import NUMBERS, TEXT

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests/release/0.1.0/displays"
SHAPE = {"chip": "DM13H", "length": 2, "count": 2, "scan_rows": 2, "depth": 4, "width": 3, "height": 2}
PLAIN = Display(chip="DM631", length=2, width=3, height=2)
DISPLAYS = [PLAIN, PLAIN, Display(**SHAPE), Display(**SHAPE, panels=Panels(width=3, height=2))]
VALUES = [
    *NUMBERS,
    *b'true false [] {} [[]] [1,2] [0,1,2] [{}] ["en"] {R=1} {R=[1,2]} {R={}} {a.b=1} [[1,2]] "" 90'.split(),
    *b"1979-05-27 map.csv gains.csv columns chip chain shift one-hot external falling low W RGBW".split(),
]


def setting(draw, data, other):
    """Any key of any table, with a value of any type."""
    table = draw.choice(list(KEYS))
    heading, key = f"[{table}]\n".encode(), draw.choice(list(KEYS[table])).encode()
    lines = [line for line in data.split(b"\n") if not line.startswith(key + b" =")]
    data = b"\n".join(lines) + b"\n" + heading * (heading not in data)
    return data.replace(heading, heading + key + b" = " + draw.choice(VALUES) + b"\n", 1)


class Toml(Reader):
    samples = tuple(
        path.read_bytes()
        for path in [
            *sorted(RELEASED.glob("*.toml")),
            ROOT / "examples/hub12.toml",
            ROOT / "examples/dm133.toml",
        ]
    )
    changes = TEXT + 8 * [setting]

    def __init__(self, folder, draw):
        super().__init__(folder, draw)
        for path in RELEASED.glob("*.csv"):
            self.saved(path.name, path.read_bytes())

    def read(self, data):
        Timing(load(self.saved("display.toml", data), chain_only=self.draw.random() < 0.1))


class CsvMap(Reader):
    samples = (
        (RELEASED / "map.csv").read_bytes(),
        b"A title\nrow;chain;chip;out;x;y;colour;note\n"
        b'0;0;0;1;2;1;red;"a;b"\n# spare\n0;0;1;15;0;0;G;\n0;0;1;3;;\n',
        b"x\ty\tchip\toutput\tchain\trow\tcolor\tpanel\n0\t0\t0\t0\t0\t0\tR\t0\n2.0\t1\t1\t9\t0\t0\tB\t0\n",
    )

    def read(self, data):
        display = self.draw.choice(DISPLAYS)
        for output, x, y, color in read_map(self.saved("map", data), display, Layout()).map:
            assert 0 <= output < display.outputs and color in tuple(display.colors)
            assert 0 <= x < display.width and 0 <= y < display.height


class Wled(CsvMap):
    samples = (
        b'{"n": "sign", "width": 3, "height": 2, "map": [0, 1, 2,\n5, 4, 3]}',
        b'// from a generator\n{"map":[\n-1, 0, "1",\n4, -1, 2.0,\n]}\n',
    )


class Xlights(CsvMap):
    samples = (
        b'<?xml version="1.0" encoding="UTF-8"?>\n<custommodel name="a &amp; b" parm1="3" parm2="2"\n'
        b'Depth="1" CustomModel="1,2,3;6,,4">\n</custommodel>\n',
        b'<models>\n<model DisplayAs="Custom" CustomWidth="3" CustomHeight="2"\n'
        b'CustomModelCompressed="1,0,0;2,1,2,0;5,0,1"/>\n</models>',
    )


class Calibration(Reader):
    samples = (
        (RELEASED / "gains.csv").read_bytes(),
        b"row,chain,chip,output,color,gain,batch\n0,0,1,,,0.9,7\n,,0,15,,50%,\n,,,,red,1,\n",
        b"x|y|gain\n0||0.5\n|1|0.25\n2|1|1\n",
    )

    def read(self, data):
        display = self.draw.choice(DISPLAYS)
        gains = read_calibration(self.saved("gains.csv", data), display)
        assert len(gains) == display.outputs and all(0 <= gain <= 1 for gain in gains)


_FONT = b"""STARTFONT 2.1
FONTBOUNDINGBOX 4 5 0 -1
%b
CHARS 2
STARTCHAR A
ENCODING 65
DWIDTH 4 0
BBX 3 3 0 0
BITMAP
40
E0
A0
ENDCHAR
STARTCHAR j
ENCODING 106
BBX 2 2 1 -1
BITMAP
40
80
ENDCHAR
ENDFONT
"""
_CHARSETS = b"ISO10646 KOI8 hex idna punycode undefined unicode_escape utf_16 rot13 mbcs . 1".split()


def charset(draw, data, other):
    """Python has codecs that are not character sets."""
    return data.replace(b"CHARS ", b'CHARSET_REGISTRY "%b"\nCHARS ' % draw.choice(_CHARSETS))


class Bdf(Reader):
    samples = (
        _FONT % b"FONT_ASCENT 4\nFONT_DESCENT 1",
        _FONT % b'CHARSET_REGISTRY "ISO8859"\nCHARSET_ENCODING "1"\nDWIDTH 3 0',
    )
    changes = (*TEXT, charset)
    display = Display(chip="DM137", length=4, width=8, height=8, colors="W")

    def read(self, data):
        line = banner(self.draw.choice(["A", "Aj jA"]), self.display, str(self.saved("font.bdf", data)))
        assert line.picture(self.display, 0, (255, 255, 255)).size == (8, 8)
