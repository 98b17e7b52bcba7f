"""A parser for numbers as people write them: `10 MHz`, `2.2k`, `2k2`, `0,5 us`."""

import math
import re
import unicodedata
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple


class _Unit(NamedTuple):
    base: str
    spellings: str  # of the base, as a pattern in lower case
    power: int = 0  # this unit is 10**power of its base
    prefixed: bool = False
    #: The power of ten that the prefix m means when a word is all in one case, such as mhz or MS.
    caseless_m: int | None = None


_HERTZ = _Unit("Hz", "hz|hertz|fps", prefixed=True, caseless_m=6)
_SECONDS = _Unit("s", "s|secs?|seconds?", prefixed=True, caseless_m=-3)
_AMPS = _Unit("A", "a|amps?|amperes?", prefixed=True, caseless_m=-3)
_UNITS = {
    "Hz": _HERTZ,
    "MHz": _HERTZ._replace(power=6),
    "s": _SECONDS,
    "ns": _SECONDS._replace(power=-9),
    "A": _AMPS,
    "mA": _AMPS._replace(power=-3),
    "V": _Unit("V", "v|volts?|vdc", prefixed=True, caseless_m=-3),
    "ohms": _Unit("ohms", "\u03c9|r|ohms?", prefixed=True),
    "baud": _Unit("baud", "baud|bd|bps|bits?/s", prefixed=True, caseless_m=6),
    "C": _Unit("C", "(?:[°o]|deg|degrees?)?c|°|celsius"),
    "degrees": _Unit("degrees", "[°o]|deg|degrees?"),
    "px": _Unit("pixels", "px|pixels?"),
    "px/s": _Unit("px/s", "(?:px|pixels?)/s"),
    "bits": _Unit("bits", "-?bits?"),
    "%": _Unit("%", "%"),
    "share": _Unit("%", "%", power=2),
}
_PREFIXES = {"p": -12, "n": -9, "u": -6, "\u03bc": -6, "m": -3, "k": 3, "g": 9}
_LONGEST = 100  # characters of a number with a unit


def read_number(value: Any, unit: str = "") -> float:
    """Return `value` in `unit`, or NaN if it is not a number.

    A wrong unit or an ambiguous comma raises ValueError.
    """
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return math.nan
    with suppress(ValueError, OverflowError):
        return float(value)
    if not isinstance(value, str) or len(value) > _LONGEST:
        return math.nan

    text = unicodedata.normalize("NFKC", value).strip().replace("\u2212", "-")
    if coded := re.fullmatch(r"(\d+)([kKMRrVv])(\d+)(\D*)", text):  # as printed on parts: 2k2, 3V3
        text = "{0}.{2}{1}{3}".format(*coded.groups())
    if not (parts := re.fullmatch(r"([+-]?[.,]?\d[\d.,_' ]*)(?:[eE]([+-]?\d+))?(\D*)", text)):
        return math.nan
    digits, word = _with_point(parts[1].strip()), parts[3].replace(" ", "")
    power = int(parts[2] or 0) + (_power(word, unit) if word else 0)
    try:
        return float(f"{digits}e{power}")  # multiplying would round a second time
    except ValueError:
        return math.nan


def _with_point(digits: str) -> str:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise ValueError("may hold a decimal comma or a thousands separator; use a point, or neither")
    if grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([,' ])\d{3}(\1\d{3})*", digits):
        return digits.replace(grouped[1], "")
    return digits.replace(",", ".")


def _power(word: str, name: str) -> int:
    """The power of ten that turns a number written with `word` into the unit called `name`."""
    if not name:
        raise ValueError(f"ends in {word!r}, but must be a number with no unit")
    unit, lower = _UNITS[name], word.lower()
    if re.fullmatch(unit.spellings, lower):
        return -unit.power
    if unit.prefixed and lower[0] in _PREFIXES and re.fullmatch(f"{unit.spellings}|", lower[1:]):
        if lower[0] == "m" and unit.caseless_m and word[1:] and word in (lower, word.upper()):
            return unit.caseless_m - unit.power
        return (6 if word[0] == "M" else _PREFIXES[lower[0]]) - unit.power
    cure = f"{unit.base}, with or without an SI prefix" if unit.prefixed else unit.base
    raise ValueError(f"has the unit {word!r}, but must be in {cure}")
