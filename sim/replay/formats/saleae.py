"""Reads the CSV that Saleae's Logic 1 and 2 export: a time, and then a column for each channel."""

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice
from typing import TextIO

from ....errors import InputError
from .recording import Bit, Block, Recording, in_blocks
from .sampling import grid_ns

MAX_LINE = 1 << 16

_HEADER = re.compile(
    r'[\s\ufeff]*(?:sep=.\s+)?"?time(?:stamp)? ?(?:[\[(] ?([mun]?s) ?[\])])?"? *([,;\t])', re.IGNORECASE
)
_UNITS_PS = {"s": 10**12, "ms": 10**9, "us": 10**6, "ns": 10**3}
_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,18}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")
_ISO = re.compile(r"([-0-9]{10}[T ][:0-9]{8})(\.[0-9]{1,30})?(Z|[-+][:0-9]{2,5})?")


def begins(text: str) -> bool:
    return bool(_HEADER.match(text))


class SaleaeFile(Recording):
    """A CSV file of digital channels, as Saleae's Logic exports it."""

    def __init__(self, file: TextIO, name: str) -> None:
        self.name, self._file, self._line = name, file, 0
        header = _HEADER.match(file.read(4096))
        if not header:
            raise self._damaged("is not a header")
        self._unit_ps, self._delimiter = _UNITS_PS[(header[1] or "s").lower()], header[2]
        titles = next(self._rows(), [])
        self.bits = [Bit("", title, place=place) for place, title in enumerate(titles) if place and title]

    def sample_ns(self) -> float:
        # The first row is the start of the export, which need not be a sample.
        return grid_ns(time for time, _ in islice(self._timed_rows(), 1, None))

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        return in_blocks(self._instants(wanted))

    def _instants(self, wanted: Sequence[Bit]) -> Iterator[tuple[float, int]]:
        rows = self._timed_rows()
        for time_ps, cells in rows:
            digits = [cells[bit.place] if bit.place < len(cells) else "" for bit in reversed(wanted)]
            if {"0", "1"}.issuperset(digits):
                yield time_ps / 1000, int("".join(digits), 2)
            elif (error := self._damaged("has a level that is not 0 or 1")) and (all(digits) or any(rows)):
                raise error  # but a file may be cut off in its last line

    def _timed_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its time in ps. Dates count from the first."""
        origin, before = None, None
        rows = islice(self._rows(), 1, None)
        for cells in rows:
            if len(cells) == 1 and not any(rows):
                return
            stamp = cells[0].replace(",", ".")
            if _NUMBER.fullmatch(stamp):
                time = round(Decimal(stamp) * self._unit_ps)
            else:
                time = self._date_ps(stamp)
                origin = time if origin is None else origin
                time -= origin
            if abs(time) > 10**22 or (before is not None and time < before):
                raise self._damaged("has a time that is out of order")
            yield (before := time), cells

    def _date_ps(self, stamp: str) -> int:
        try:
            if not (parts := _ISO.fullmatch(stamp)):
                raise ValueError
            date = datetime.fromisoformat(parts[1] + (parts[3] or ""))
            seconds = int(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            raise self._damaged(f"begins with {stamp[:30]!r}, which is not a time") from None
        return seconds * 10**12 + round(Decimal(parts[2] or 0) * 10**12)

    def _rows(self) -> Iterator[list[str]]:
        try:
            for row in csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True):
                if any(cells := [cell.strip() for cell in row]):
                    yield cells
        except csv.Error:
            raise self._damaged("is not CSV") from None

    def _lines(self) -> Iterator[str]:
        self._file.seek(0)
        self._line = 0
        while line := self._file.readline(MAX_LINE + 1):
            self._line += 1
            if len(line) > MAX_LINE or line.count('"') % 2:
                raise self._damaged(f"has an open quote, or over {MAX_LINE} characters")
            if not (line := line.strip("\ufeff\x1a\0")).lower().startswith("sep="):
                yield line

    def _damaged(self, words: str) -> InputError:
        return InputError(f"{self.name}: line {self._line} {words}; export the digital channels as CSV again")
