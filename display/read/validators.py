"""Validators for the keys of display.toml. A dataclass field is written `Annotated[type, validator]`.

A validator accepts what people type (any letter case, a number in quotes, a unit), and returns the canonical
value. Otherwise it raises a ValueError that says what is allowed.
"""

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...errors import InputError
from ...units import read_number

Validator = Callable[[Any], Any]


def validators_of(record: Any) -> dict[str, Validator]:
    """Return the validator of each field of a dataclass that has one."""
    fields = dataclasses.fields(record)
    return {
        field.name: validator for field in fields for validator in getattr(field.type, "__metadata__", ())
    }


def validate_fields(record: Any) -> None:
    """Validate and normalize each field of a frozen dataclass. None stands for a key that was left out."""
    for name, validator in validators_of(record).items():
        if (value := getattr(record, name)) is not None:
            object.__setattr__(record, name, apply(validator, name, value))


def apply(validator: Validator, name: str, value: Any) -> Any:
    """Run a validator. Its ValueError becomes an InputError that names the key and the value."""
    try:
        return validator(value)
    except InputError:
        raise  # it is a whole message already
    except ValueError as error:
        raise InputError(f"{name} = {quoted(value)} {error}") from None


def quoted(value: Any) -> str:
    """Format a user's value for a message: short, and on one line."""
    try:
        text = str(value).lower() if isinstance(value, bool) else repr(value)
    except ValueError:
        return "a number of thousands of digits"
    return text if len(text) <= 60 else text[:57] + "..."


def either(names: Iterable[Any], joint: str = "or") -> str:
    """Join names as in a sentence: `a, b or c`."""
    *others, last = map(str, names)
    return f"{', '.join(others)} {joint} {last}" if others else last


def suggest(given: str, names: Iterable[str]) -> str:
    """Return the cure for an unknown name: the nearest known name, or else all of them."""
    known = {normalize(name): name for name in names}
    nearest = difflib.get_close_matches(normalize(given[:60]), known, n=1, cutoff=0.6)
    return f"did you mean {known[nearest[0]]}?" if nearest else f"use {either(known.values())}"


def normalize(word: str) -> str:
    """Return a name in lower case, with `_` for each run of spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "_", word.strip().lower())


def number(low: float, high: float, unit: str = "") -> Validator:
    """A validator for a number in `unit`. The value may spell out the unit, with any SI prefix."""

    def validator(value: Any) -> float:
        if not low <= (real := read_number(value, unit)) <= high:
            raise ValueError(
                f"must be a number from {low:.10g} to {high:.10g}{_unit_hint(value, real, unit)}"
            )
        return real

    return validator


def whole(low: int, high: int, unit: str = "") -> Validator:
    """A validator for an integer."""

    def validator(value: Any) -> int:
        if not (low <= (real := read_number(value, unit)) <= high and real.is_integer()):
            raise ValueError(f"must be a whole number from {low} to {high}{_unit_hint(value, real, unit)}")
        return int(real)

    return validator


def _unit_hint(value: Any, real: float, unit: str) -> str:
    """Say how a value was read, to expose a wrong prefix such as m for M."""
    if not unit or unit == "share":
        return ""
    return f" {unit}" + f", and is {real:.10g} {unit}" * (isinstance(value, str) and math.isfinite(real))


def choice(*options: Any) -> Validator:
    """A validator for one of `options`."""
    known = {normalize(str(option)): option for option in options}

    def validator(value: Any) -> Any:
        if (word := normalize(str(value))) not in known:
            raise ValueError(f"must be {either(map(repr, options))}")
        return known[word]

    return validator


def flag(value: Any) -> bool:
    word = normalize(str(value))
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("must be true or false")
    return word in ("true", "yes", "on", "1")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError("must be one line of text, in quotes")
    return value.strip()


def color_order(value: Any) -> str:
    letters = str(value).strip().upper()
    if not letters or not set(letters) <= set("RGBW") or len(set(letters)) < len(letters):
        raise ValueError("must be letters from RGBW, each at most once, such as 'GRB' or 'W'")
    return letters


def list_of(item: Validator, length: int | None = None) -> Validator:
    """A validator for a list, of any length unless one is given."""

    def validator(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or length not in (None, len(value)):
            raise ValueError(
                "must be a list in square brackets" + (f", of {length} values" if length else "")
            )
        try:
            return tuple(map(item, value))
        except ValueError as error:
            words = "has a value that "  # said once for a list of lists
            raise ValueError(words + str(error).removeprefix(words)) from None

    return validator


def pin_name(value: Any) -> str:
    """Validate the name of a pin, such as "PMOD1A:1", "B2" or 35. The board checks that it exists."""
    return text(str(value) if type(value) is int else value)


def pin_list(value: Any) -> tuple[str, ...]:
    return list_of(pin_name)([value] if isinstance(value, str | int) else value)


_WIRES = {
    "clk": "clock dck sck sclk",
    "lat": "latch le stb strobe",
    "dai": "data din sdi sin",
    "en_n": "en enable oe oe_n noe",
    "row": "rows address addr",
    "row_en": "row_enable",
    "row_clk": "row_clock",
    "dao": "dout sdo sout",
    "alarm_n": "alarm",
}


def wire_list(value: Any) -> tuple[str, ...]:
    """Validate a list of wires, and give each the pin table's name. Display checks that they exist."""
    known = {other: wire for wire, others in _WIRES.items() for other in others.split()}
    names = (
        normalize(name).lstrip("/") for name in list_of(text)([value] if isinstance(value, str) else value)
    )
    return tuple(sorted({known.get(name, name) for name in names}))


def per_color(item: Validator) -> Validator:
    """A validator for a table such as `{ R = 1.0, G = 0.8 }`. It returns pairs, which can be hashed."""

    def validator(value: Any) -> tuple[tuple[str, Any], ...]:
        pairs = value.items() if isinstance(value, Mapping) else value
        try:
            table = {choice(*"RGBW")(color): entry for color, entry in pairs}
        except (TypeError, ValueError):
            raise ValueError("must be a table by colour, as in { R = ..., G = ..., B = ... }") from None
        return tuple(zip(table, list_of(item)(list(table.values())), strict=True))

    return validator
