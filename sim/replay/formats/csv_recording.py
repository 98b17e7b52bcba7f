"""What the analysers' CSV exports share: a row for each instant, and a column for each channel."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import TextIO

from ....errors import InputError
from .recording import Bit, Block, Recording, in_blocks

MAX_LINE = 1 << 16
NUMBER = re.compile(r"[-+]?(?:[0-9]{1,18}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")

_LEVELS, _NO_DATA = {"0", "1"}, {"X", "x"}


class CsvRecording(Recording):
    """A CSV file of digital channels. A subclass reads the header, and gives the rows their times."""

    _delimiter = ","

    def __init__(self, file: TextIO, name: str) -> None:
        self.name, self._file, self._line = name, file, 0

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        return in_blocks(self._instants(wanted[::-1], unknown))

    def _instants(self, highest_first: Sequence[Bit], word: int) -> Iterator[tuple[float, int]]:
        rows, before, end = self._timed_rows(), None, None
        for time_ps, cells in rows:
            digits = [cells[bit.place] if bit.place < len(cells) else "" for bit in highest_first]
            if digits == before:
                end = time_ps / 1000, word
            elif (_LEVELS | _NO_DATA).issuperset(digits):
                held = zip(digits, f"{word:0{len(digits)}b}", strict=True)
                word = int("".join(new if new in _LEVELS else old for new, old in held), 2)
                before, end = digits, None
                yield time_ps / 1000, word
            elif (error := self._damaged("has a level that is not 0, 1 or X")) and (all(digits) or any(rows)):
                raise error  # but a file may be cut off in its last line
        if end:
            yield end

    def _timed_rows(self) -> Iterator[tuple[float, list[str]]]:
        """Each row of levels, with its time in ps."""
        raise NotImplementedError

    def _rows(self, lines: Iterator[str]) -> Iterator[list[str]]:
        try:
            for row in csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True):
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
