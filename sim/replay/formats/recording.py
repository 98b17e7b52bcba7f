"""The interface that every capture format has: named signals, and their levels in time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

MAX_NAME = 256
BLOCK = 20_000
"""The most instants in a block."""

Block = tuple[np.ndarray, np.ndarray]
"""Times in ns, and for each a word of the levels from then on."""


@dataclass(frozen=True)
class Bit:
    """One bit of a signal in the file."""

    scope: str
    name: str
    index: int | None = None
    code: str = ""
    place: int = 0
    """In the value that `code` stands for."""

    def __str__(self) -> str:
        return f"{self.scope}.{self.name}".lstrip(".") + ("" if self.index is None else f"[{self.index}]")


def bits_of(scope: str, reference: str, code: str, width: int | None = None) -> Iterator[Bit]:
    """The lowest 64 bits of a signal such as ``dai[3:0]``. Without a `width`, that range gives it."""
    indices = re.search(r"\[(\d{1,9})(?::(\d{1,9}))?\]$", reference)
    name = reference[: indices.start() if indices else None].strip(" \\")[:MAX_NAME]
    left, right = (int(indices[1]), int(indices[2] or indices[1])) if indices else ((width or 1) - 1, 0)
    for place in range(min(abs(left - right) + 1 if width is None else width, 64)):
        index = right + place * (1 if left >= right else -1) if indices or left else None
        yield Bit(scope, name, index, code, place)


class Recording:
    """A file whose header has been read."""

    name: str
    bits: list[Bit]
    counts_samples = False
    """Whether a nanosecond of its times stands for a sample, as in Vivado's ILA."""
    can_reread = True

    def sample_ns(self) -> float:
        """The time from one sample to the next, or 0 if the times are exact. Ask before `blocks`."""
        raise NotImplementedError

    def edges(self, size: int) -> float:
        """About how many edges there are, if the file has `size` bytes."""
        return size / 12

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        """The levels from the start to the end. Bit n of a word is `wanted[n]`.

        A signal at x or z keeps its last level, which at first is its bit of `unknown`.
        """
        raise NotImplementedError

    @property
    def found(self) -> str:
        """The signals, for a message."""
        names = list(dict.fromkeys(f"{bit.scope}.{bit.name}".lstrip(".") for bit in self.bits))
        listed = ", ".join(repr(name[:100])[1:-1] for name in names[:40])
        return listed + (f" and {len(names) - 40} more" if len(names) > 40 else "") or "none"


def in_blocks(instants: Iterable[tuple[float, int]]) -> Iterator[Block]:
    instants = iter(instants)
    while some := list(islice(instants, BLOCK)):
        times, words = zip(*some, strict=True)
        yield np.array(times, float), np.array(words, np.uint64)
