"""A lenient CSV reader, whose errors give the likely cause."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from ...errors import InputError, InputWarning
from ...files import read_text
from .validators import Validator, apply, either, normalize, quoted

MAX_BYTES = 32 << 20
_HEADER_WITHIN_LINES = 50
_SPELLINGS = {"colour": "color", "out": "output"}
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?]?$)")  # but not a spreadsheet's #REF! or #N/A
_INDEX_COLUMNS = ("row", "chain", "chip", "output", "x", "y")
_NOTE_NAME = re.compile(r"note|comment|remark|descri|reason|why|info|date|measured|lux|serial")
# A fraction, a percentage, a date or a sentence describes an LED, but does not select one.
_NOTE_CELL = re.compile(r"\d[.,]\d|%|\d[-/]\d+[-/]\d|\s\S+\s")
_WORKBOOKS = {
    b"xl/": "an Excel workbook (.xlsx)",
    b"opendocument.spreadsheet": "an OpenDocument spreadsheet (.ods)",
    b"Index/Document.iwa": "a Numbers spreadsheet",
}

Row = dict[str, Any]


def read_rows(
    path: Path,
    text: str,
    validators: dict[str, Validator],
    needed: tuple[str, ...],
    add: Callable[[Row], int],
) -> list[str]:
    """Validate each row, and pass its filled cells to `add`, which returns how many LEDs the row applies to.

    An error is given the file, the line and the likely cause. Returns the columns whose lowest value is 1.
    """
    header_line, delimiter, names = _find_header(path, text, needed)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, cells in _records(text, delimiter):
            is_header = cells and normalize(cells[0]) == names[0] and _names(cells) == names
            if line > header_line and not is_header and any(cells) and not _COMMENT.match(cells[0]):
                yield line, cells

    line, row = header_line, {}
    widened: dict[str, tuple[int, int]] = {}
    minimum: dict[str, int] = {}
    try:
        _check_header(names, validators)
        for line, cells in rows():
            row = dict(zip(names, cells, strict=False))
            if any(cells[len(names) :]) or (delimiter == "," and _has_split_gain(row, validators)):
                raise InputError(
                    "a value has no column; with decimal commas, separate the columns with semicolons"
                )
            values = {
                name: apply(validators[name], name, cell)
                for name, cell in row.items()
                if cell and name in validators
            }
            minimum |= {
                name: min(values[name], minimum.get(name, 2)) for name in _INDEX_COLUMNS if name in values
            }
            if (reach := add(values)) > 1:
                for name in _ignored_columns(row, validators):
                    widened.setdefault(name, (line, reach))
    except (InputError, csv.Error) as error:
        later = (dict(zip(names, cells, strict=False)) for _, cells in rows())
        cause = _one_based_hint(row, validators, later) or "".join(
            f"; the column {quoted(name)} is ignored, so rename it if it picks LEDs"
            for name in _ignored_columns(row, validators)[:3]
        )
        raise InputError(f"{path}, line {line}: {error}{cause}") from None
    for name, (line, reach) in islice(widened.items(), 5):
        absent = [known for known in validators if known not in names]
        rename = f"rename it to {either(absent)} if it picks LEDs, or" if absent else "rename it"
        warn(
            f"{path}: the column {quoted(name)} is ignored, so line {line} applies to {reach} LEDs;"
            f" {rename} to note if it is a remark"
        )
    return [name for name, value in minimum.items() if value == 1]


def _ignored_columns(row: dict[str, str], validators: dict[str, Validator]) -> list[str]:
    """Return the unknown columns whose cells in this row may have been meant to select LEDs."""
    return [
        name
        for name, cell in row.items()
        if cell
        and name not in validators
        and not _NOTE_NAME.search(name)
        and not _NOTE_CELL.search(cell[:200])
        and (name or cell.isdigit())
    ]


def _one_based_hint(
    refused: dict[str, str], validators: dict[str, Validator], rows: Iterator[dict[str, str]]
) -> str:
    """Return the hint for a row that was refused for too high an index: the file may count from 1.

    The hint names every column without a 0. One that stays in range would otherwise be left wrong unnoticed.
    """
    too_high = [
        name
        for name in _INDEX_COLUMNS
        if _index(refused, name) and not _allows(validators[name], refused[name])
    ]
    if not too_high:
        return ""
    minimum: dict[str, int] = {}
    with suppress(csv.Error):
        for row in islice(rows, 100_000):
            minimum |= {
                name: min(n, minimum.get(name, n))
                for name in _INDEX_COLUMNS
                if (n := _index(row, name)) is not None
            }
    from_one = [name for name in _INDEX_COLUMNS if minimum.get(name)]
    if any(
        name in from_one and _allows(validators[name], (_index(refused, name) or 0) - 1) for name in too_high
    ):
        sign = f"it has no 0 under {either(from_one)}"
        return f"; everything counts from 0, and this file seems to count from 1: {sign}"
    return "; everything counts from 0"


def _index(row: dict[str, str], name: str) -> int | None:
    digits = re.fullmatch(r"([0-9]{1,9})([.,]0{1,2})?", row.get(name, ""))
    return int(digits[1]) if digits else None


def _allows(validator: Validator, value: object) -> bool:
    with suppress(ValueError):
        validator(value)
        return True
    return False


def _check_header(names: list[str], validators: dict[str, Validator]) -> None:
    """Refuse a repeated or misspelt column. Ignoring one is unsafe: an absent column matches every LED."""
    absent = [name for name in validators if name not in names]
    for name in names:
        if name in validators and names.count(name) > 1:
            raise InputError(f"there are two columns named {name}")
        words = re.findall("[a-z]+", name)
        meant = [known for known in absent if known in words] or get_close_matches(name, absent, cutoff=0.75)
        if name not in validators and meant:
            raise InputError(f"unknown column {quoted(name)}; did you mean {meant[0]}?")
    if sum(name in validators for name in names) < 2:
        others = [quoted(name) for name in names if name and name not in validators][:3]
        instead = f" in place of {either(others)}" if others else ""
        raise InputError(f"no column names the LEDs; use some of {either(absent, 'and')}{instead}")


def _has_split_gain(row: dict[str, str], validators: dict[str, Validator]) -> bool:
    """Whether a gain such as 0,9 was split at its comma, into a column that is ignored."""
    return row.get("gain") == "0" and any(
        name == "gain" and after not in validators and row[after].isdigit() for name, after in pairwise(row)
    )


def _find_header(path: Path, text: str, needed: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """The first line that names the needed columns, and the delimiter under which it does."""
    for line, words in enumerate(text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES], 1):
        for delimiter in ";\t|,":
            for _, cells in _records(words[:1000], delimiter):
                if len(cells) > 1 and set(needed) <= set(names := _names(cells)):
                    return line, delimiter, names
    if not text.strip():
        raise InputError(f"{path} is empty; start it with a row of column names that has {', '.join(needed)}")
    if re.search("office:spreadsheet|<office:document", text[:10_000]):
        raise InputError(f"{path} is a spreadsheet in XML; save the sheet as CSV, and name that file")
    raise InputError(
        f"{path} has no header; start it with a row of column names that has {', '.join(needed)}"
    )


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return [_SPELLINGS.get(name, name) for name in map(normalize, cells)]


def read_sheet_text(path: Path) -> str:
    """Read a text file. A spreadsheet's binary format is recognized by its content, and refused."""
    try:
        return read_text(path, MAX_BYTES)
    except InputError:
        if kind := _workbook_kind(path):
            raise InputError(
                f"{path} is {kind}, not text; save the sheet as CSV, and name that file"
            ) from None
        raise


def _workbook_kind(path: Path) -> str | None:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        data = file.read(MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "an old Excel workbook (.xls) or another Office file"
    if data.startswith(b"PK\x03\x04"):
        return next(
            (kind for mark, kind in _WORKBOOKS.items() if mark in data), "a ZIP archive, as an .xlsx is"
        )
    return None


def warn(words: str) -> None:
    warnings.warn(words, InputWarning, stacklevel=2)
