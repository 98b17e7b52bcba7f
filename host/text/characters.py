"""Typed text as lines of characters, in the order and the forms in which a font draws them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import count

from arabic_reshaper import ArabicReshaper
from bidi.algorithm import get_display

from ...errors import InputError

MAX_CHARACTERS = 2000

# Unicode's default ignorable code points that steer a layout: joiners, direction marks, variation selectors.
_INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u17b4\u17b5\u180b-\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f"
    "\ufe00-\ufe0f\ufeff\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
# Controls, and the other invisible characters, which Raqm would draw as boxes.
_DROPPED = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u115f\u1160\u180f\u3164\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3]"
)
_INNERMOST_ISOLATE = re.compile("([\u2066-\u2068])([^\u2066-\u2069]*)(?:\u2069|$)")
_ISOLATE_DIRECTIONS = {"\u2066": "L", "\u2067": "R"}  # the third takes that of its first letter
_RESHAPER = ArabicReshaper({"delete_harakat": False})


def split_lines(text: str) -> list[str]:
    """The lines of a text, with single spaces, and with no blank line at either end."""
    lines = (" ".join(line.split()) for line in _DROPPED.sub("", text).splitlines())
    text = unicodedata.normalize("NFC", "\n".join(lines).strip("\n"))
    if not without_invisible(text).strip() or len(text) > MAX_CHARACTERS:
        raise InputError(f"the text must have from 1 to {MAX_CHARACTERS} characters")
    return text.split("\n")


def without_invisible(text: str) -> str:
    return _INVISIBLE.sub("", _DROPPED.sub("", text))


def visual_order(line: str) -> str:
    """A line's visible characters from left to right, by Unicode's bidirectional algorithm."""
    classes = set(map(unicodedata.bidirectional, line))
    if not classes & {"R", "AL", "RLE", "RLO", "RLI"} or "" in classes:  # "" is unassigned, and in no font
        return without_invisible(line)
    # python-bidi knows no isolates. So each is ordered alone, while a neutral character keeps its place.
    isolates: dict[int, str] = {}
    stand_ins = (c for c in map(chr, count(0x2190)) if _is_neutral(c) and c not in line)

    def ordered(text: str, direction: str | None = None) -> str:
        return str(get_display(text.replace("\u2069", ""), base_dir=direction)).translate(isolates)

    rest = line
    while found := _INNERMOST_ISOLATE.search(rest):
        isolates[ord(stand_in := next(stand_ins))] = ordered(found[2], _ISOLATE_DIRECTIONS.get(found[1]))
        rest = rest[: found.start()] + stand_in + rest[found.end() :]
    return without_invisible(ordered(rest))


def _is_neutral(character: str) -> bool:
    return unicodedata.bidirectional(character) == "ON" and not unicodedata.mirrored(character)


def joined(line: str) -> str:
    """The line with each Arabic letter as the presentation form that joins its neighbours."""
    if not any(unicodedata.bidirectional(character) == "AL" for character in line):
        return line
    return _RESHAPER.reshape(line)


def drawable(lines: list[str], has: Callable[[str], bool], font: str) -> tuple[list[str], list[str]]:
    """Prepare lines for a font that draws one glyph after another. Returns them, and any warning."""
    forms = [visual_order(joined(line)) for line in lines]
    if all(map(has, set("".join(forms)))):
        return forms, []
    plain = [visual_order(line) for line in lines]
    require_glyphs(plain, has, font)
    return plain, [cannot_join(font)]


def cannot_join(font: str) -> str:
    return f"the font {font} cannot join Arabic letters, so they stand apart; use one with their joined forms"


def require_glyphs(lines: list[str], has: Callable[[str], bool], font: str) -> None:
    if missing := lacking(lines, has):
        raise InputError(f"the font {font} has no glyph for {name_all(missing)}; change the text or the font")


def lacking(lines: list[str], has: Callable[[str], bool]) -> list[str]:
    """The visible characters that a font does not have, each once."""
    return [character for character in dict.fromkeys(without_invisible("".join(lines))) if not has(character)]


def name_all(characters: Iterable[str]) -> str:
    """Name the first few characters, as in "'€' (U+20AC EURO SIGN)"."""
    names = [f"{c!r} ({f'U+{ord(c):04X} ' + unicodedata.name(c, 'with no name')})" for c in characters]
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
