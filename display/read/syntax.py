"""A lenient TOML reader. A first pass adds missing quotes, and refuses input that would be slow to parse."""

import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from ...errors import InputError
from .validators import quoted

# tomllib's time grows with the square of a dotted key's parts, and it recurses into brackets.
MAX_DEPTH = 8
MAX_ENTRIES = 100_000

_TOKEN = re.compile(
    r"""
      \#[^\n]*
    | \"{3} (?: [^"\\] | \\(?s:.) | ""?(?!") )*+ "{3,5}
    | '{3} (?s:.*?) '{3,5}
    | (?P<string> "(?!"") (?: [^"\\\n] | \\. )*+ " )
    | '(?!'') [^'\n]*+ '
    | \n\s*
    | [\[\]{}=,.]
    | [^\[\]{}=,.\#"'\s]+
    | [^\S\n]+
    """,
    re.VERBOSE,
)
_BARE_CHAR = r"""[^\[\]{}=,#"'\n]"""
#: An unquoted value, by its enclosing bracket. It may hold a comma where that is not a separator.
_BARE = {
    "": re.compile(rf"(?![\s,])(?:{_BARE_CHAR}|,)++"),
    "[": re.compile(rf"(?!\s){_BARE_CHAR}++"),
    "{": re.compile(rf"(?!\s)(?:{_BARE_CHAR}|,(?=\d{_BARE_CHAR}*+[,}}]))++"),
}
_DIGITS = "[0-9](?:_?[0-9])*"
_SCALAR = re.compile(
    rf"true|false|[+-]?(?:inf|nan|(?!0[0-9_]){_DIGITS}(?:\.{_DIGITS})?(?:[eE][+-]?{_DIGITS})?)"
    "|0x[0-9a-fA-F](?:_?[0-9a-fA-F])*|0o[0-7](?:_?[0-7])*|0b[01](?:_?[01])*"
)
_LONGEST_SCALAR = 100  # a longer number stays text, as a huge integer is slow to convert and to print
#: A string whose backslashes are all escapes of something that a value could hold.
_ESCAPED = re.compile(r'(?:[^\\]|\\["\\]|\\u[0-9a-fA-F]{4}|\\U00[0-9a-fA-F]{6}|\\[nrt]"$)*+')


def read_toml(source: str) -> dict[str, Any]:
    """Parse TOML, in which a value may lack its quotes (`DM634`, `10 MHz`) or be a Windows path."""
    source = re.sub("[\xa0\u2009\u200b\u202f\u3000]", " ", source)  # the Unicode spaces of pasted text
    strict = "".join(_preprocess(source))
    try:
        return tomllib.loads(strict)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = source.split("\n")[int(place[1]) - 1 if place else -1]
        cure = "; a backslash in double quotes is an escape, so write / in a path" * ("\\" in line)
        where = f" in {quoted(line.strip())}" * bool(line.strip())
        raise InputError(f"not valid TOML: {str(error)[-200:]}{where}{cure}") from None


def _preprocess(source: str) -> Iterator[str]:
    """Yield the source as pieces of strict TOML. Every piece stays on its line, for the error messages."""
    brackets = [""]  # those of values, not of tables' headings
    at = dots = entries = 0
    in_value = False
    while at < len(source):
        if in_value and (found := _BARE[brackets[-1]].match(source, at)):
            yield _with_quotes(found[0].strip())
        elif not (found := _TOKEN.match(source, at)):
            yield source[at:]  # a quote that is never closed, at which tomllib will stop
            return
        elif found["string"] and in_value and not _ESCAPED.fullmatch(found[0]):
            yield json.dumps(found[0][1:-1], ensure_ascii=False)
        else:
            yield found[0]

        mark = found[0][0]
        if mark == "=":
            in_value, dots = True, 0
        elif mark in "[{" and in_value:
            brackets.append(mark)
            in_value = mark == "["
        elif mark in "]}" and brackets[-1]:
            brackets.pop()
            in_value = True
        elif (mark, brackets[-1]) in (("\n", ""), (",", "{")):
            in_value, dots = False, 0
        dots += mark == "." and not in_value
        entries += mark in "=,[."
        if excess := _exceeded_limit(dots + 1, len(brackets) - 1, entries):
            line = source.count("\n", 0, at) + 1
            raise InputError(f"not valid TOML for a display: line {line} {excess}")
        at = found.end()


def _exceeded_limit(parts: int, depth: int, entries: int) -> str | None:
    if parts > MAX_DEPTH:
        return f"has a dotted key of over {MAX_DEPTH} parts"
    if depth > MAX_DEPTH:
        return f"has brackets nested over {MAX_DEPTH} deep"
    if entries > MAX_ENTRIES:
        return f"exceeds the limit of {MAX_ENTRIES:,} tables, keys and values"
    return None


def _with_quotes(value: str) -> str:
    if len(value) <= _LONGEST_SCALAR and _SCALAR.fullmatch(value):
        return value
    return json.dumps(value.strip("\u201c\u201d\u201e\u2018\u2019"), ensure_ascii=False)
