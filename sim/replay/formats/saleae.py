"""Reads the CSV that Saleae's Logic 1 and 2 export: a time, and then a column for each channel."""

import re
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice
from typing import TextIO

from ....errors import InputWarning
from .csv_recording import NUMBER, CsvRecording
from .recording import Bit
from .sampling import grid_ns

_HEADER = re.compile(
    r'[\s\ufeff]*(?:sep=.\s+)?"?time(?:stamp)? ?(?:[\[(] ?([mun]?s) ?[\])])?"? *([,;\t])', re.IGNORECASE
)
_UNITS_PS = {"s": 10**12, "ms": 10**9, "us": 10**6, "ns": 10**3}
_ISO = re.compile(r"([-0-9]{10}[T ][:0-9]{8})(\.[0-9]{1,30})?(Z|[-+][:0-9]{2,5})?")


def begins(text: str) -> bool:
    return bool(_HEADER.match(text))


class SaleaeFile(CsvRecording):
    """A CSV file of digital channels, as Saleae's Logic exports it."""

    def __init__(self, file: TextIO, name: str) -> None:
        super().__init__(file, name)
        header = _HEADER.match(file.read(4096))
        if not header:
            raise self._damaged("is not a header")
        self._unit_ps, self._delimiter = _UNITS_PS[(header[1] or "s").lower()], header[2]
        titles = next(self._rows(self._lines()), [])
        self.bits = [Bit("", title, place=place) for place, title in enumerate(titles) if place and title]
        unitless = [] if header[1] else [cells[0] for cells in islice(self._rows(self._lines()), 1, 1000)]
        if unitless and all(map(str.isdecimal, unitless)):  # as in sigrok's CSV without its header
            warnings.warn(
                f"the times in {name} have no unit, and are read as whole seconds, so no timing rule can"
                " break; name the unit, as in 'Time [us]', or export the file with its header",
                InputWarning,
                stacklevel=2,
            )

    def sample_ns(self) -> float:
        # The first row is the start of the export, which need not be a sample.
        return grid_ns(time for time, _ in islice(self._timed_rows(), 1, None))

    def _timed_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its time in ps. Dates count from the first."""
        origin, before = None, None
        rows = islice(self._rows(self._lines()), 1, None)
        for cells in rows:
            if len(cells) == 1 and not any(rows):
                return
            stamp = cells[0].replace(",", ".")
            if NUMBER.fullmatch(stamp):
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
