"""The character sets of X11 fonts, which say what a glyph's code means."""

import re
from dataclasses import dataclass

#: Python's codec for each name that is not already a codec's own.
_CODECS = {
    r"(iso10646|unicode|-$).*": "utf-32-be",
    r"(iso646|ascii).*": "ascii",
    r"gb2312.*": "gb2312",
    r"gbk.*": "gbk",
    r"gb18030.*-0": "gb18030",
    r"(ksc5601.1987|ksx1001).*": "euc_kr",
    r"ksc5601.1992-3": "johab",
    r"jisx0208.*|jisc6226.*|jisx0212.*": "euc_jp",
    r"jisx0213.*-1": "euc_jis_2004",
    r"jisx0201.*": "shift_jis",
    r"big5.?hkscs.*": "big5hkscs",
    r"big5.*": "big5",
    r"tis620.*": "tis_620",
    r"(?:microsoft|windows|ibm|dos|cp)\D*(\d+).*": r"cp\1",
    r"(iso8859-\d+|koi8-[ru])": r"\1",
}
_EUC = "gb2312", "euc_kr", "euc_jp", "euc_jis_2004"
_EAST_ASIAN = *_EUC, "gbk", "gb18030", "johab", "big5", "big5hkscs"
_FULL_WIDTH = {chr(code): chr(code + 0xFEE0) for code in range(0x21, 0x7F)} | {" ": "\u3000"}
#: Characters that an East Asian set has only once, and that vendors map to different code points.
_VARIANTS = (
    *("-\uff0d\u2212\u2010", "~\uff5e\u301c\u223c", "\u2014\u2015", "\xb7\u30fb\u2027", "\u2016\u2225"),
    *("'\uff07\u2019", '"\uff02\u201d', "\xc5\u212b", "\xac\uffe2"),
    *("\xa2\uffe0", "\xa3\uffe1", "\xa5\uffe5", "\u20a9\uffe6"),
)


@dataclass(frozen=True)
class Charset:
    """A character set, by its name in the font. One that has no `codec` is read as Unicode."""

    name: str
    codec: str | None

    @classmethod
    def of(cls, properties: dict[str, str]) -> "Charset":
        """A font's character set, from its CHARSET properties or else from the end of its FONT name."""
        fields = properties.get("FONT", "").split("-")
        registry, encoding = fields[-2:] if len(fields) == 15 else ("", "")
        name = properties.get("CHARSET_REGISTRY", registry).strip()
        name += "-" + properties.get("CHARSET_ENCODING", encoding).strip()
        for pattern, codec in _CODECS.items():
            if found := re.fullmatch(pattern, name.lower()):
                return cls(name, _if_known(found.expand(codec)))
        return cls(name, None)

    def codes(self, character: str) -> list[int]:
        """The numbers of the glyphs that can stand for a character, the best first."""
        forms = character
        if self.codec in _EAST_ASIAN:  # such a font may have Latin letters only at full width
            forms += _FULL_WIDTH.get(character, "") + "".join(v for v in _VARIANTS if character in v)
        return [code for code in map(self._code, forms) if code is not None]

    def _code(self, character: str) -> int | None:
        if not self.codec:
            return ord(character)
        try:
            data = character.encode(self.codec)
        except UnicodeError:
            return None
        if self.codec not in _EUC:
            return int.from_bytes(data)
        # EUC sets the top bit of both bytes. It marks JIS X 0212 with 0x8F, and JIS X 0201 with 0x8E.
        if len(data) != (3 if self.name.lower().startswith("jisx0212") else 2) or data[0] == 0x8E:
            return None
        keeps_top_bits = self.name.endswith("-1") and self.codec != "euc_jis_2004"
        return int.from_bytes(data[-2:]) - 0x8080 * (not keeps_top_bits)


def _if_known(codec: str) -> str | None:
    try:
        "a".encode(codec)
    except LookupError:
        return None
    return codec
