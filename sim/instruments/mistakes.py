"""The usual mistakes in the order of a chain's bits, and the search for one that explains a result.

The bits are in arrays by chain, chip, output and bit, each counted from 0.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Literal

import numpy as np

from .events import count_bits

Cause = Literal["shifted", "bit-order", "output-order", "chip-order", "inverted", "never-latched"]
Explanation = tuple[Cause, str]

UNKNOWN = -1
"""A bit that is not compared, such as a mode bit beside a GBC code."""

_FARTHEST_SHIFT = 4096


def _reverse_known(bits: np.ndarray) -> np.ndarray:
    reversed_bits, known = bits.copy(), bits[0, 0, 0] != UNKNOWN
    reversed_bits[..., known] = bits[..., known][..., ::-1]
    return reversed_bits


def _flip_bytes(bits: np.ndarray, axis: int) -> np.ndarray:
    """Swap the two bytes of each 16 bits (axis 1), or reverse each byte (axis 2)."""
    return bits if bits[0, 0].size % 16 else np.flip(bits.reshape(-1, 2, 8), axis).reshape(bits.shape)


# Each mistake: its cause, what is wrong, the cure, and what it does to the bits.
_MISTAKES: list[tuple[Cause, str, str, Callable[[np.ndarray], np.ndarray]]] = [
    ("bit-order", "the bits are in the wrong order", "the MSB", lambda bits: bits[..., ::-1]),
    ("bit-order", "the bits are in the wrong order", "the MSB", _reverse_known),
    ("output-order", "the outputs are in the wrong order", "OUT15", lambda bits: bits[:, :, ::-1]),
    ("chip-order", "the chips are in the wrong order", "the farthest", lambda bits: bits[:, ::-1]),
    ("chip-order", "the chains are in the wrong order", "", lambda bits: bits[::-1]),
    ("inverted", "every bit is inverted", "", lambda bits: np.where(bits == UNKNOWN, bits, 1 - bits)),
    (
        "output-order",
        "the chain's outputs are in reverse order",
        "the last",
        lambda bits: bits[:, ::-1, ::-1],
    ),
    (
        "bit-order",
        "each chip's bits are in reverse order",
        "OUT15's MSB",
        lambda bits: bits[:, :, ::-1, ::-1],
    ),
    ("bit-order", "all the bits are in reverse order", "the last", lambda bits: bits[:, ::-1, ::-1, ::-1]),
    ("bit-order", "the bytes are in the wrong order", "the high byte", lambda bits: _flip_bytes(bits, 1)),
    ("bit-order", "each byte's bits are in the wrong order", "the MSB", lambda bits: _flip_bytes(bits, 2)),
]


def stream_of(bits: np.ndarray) -> np.ndarray:
    """Each chain's bits in the order of the wire: the last chip, its last output and its MSB first."""
    return bits.reshape(len(bits), -1)[:, ::-1]


def same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(((first == second) | (first == UNKNOWN) | (second == UNKNOWN)).all())


def explain(
    got: np.ndarray, wanted: np.ndarray, surplus: int, *, reading: bool = False
) -> Explanation | None:
    """The first mistake that turns `wanted` into `got`. The latch came after `surplus` clocks too many."""
    size = wanted[0].size

    def shifts(amounts: Iterable[int]) -> Iterator[Explanation]:
        for n in amounts:
            ahead, behind = map(stream_of, (wanted, got) if n > 0 else (got, wanted))
            ahead, behind = ahead[:, abs(n) :], behind[:, : size - abs(n)]
            compared = ahead[(ahead != UNKNOWN) & (behind != UNKNOWN)]
            if same(ahead, behind) and (n == surplus or 0 < compared.sum() < compared.size):
                how = ("DAO was sampled " if reading else "the latch came ") + ("late" if n > 0 else "early")
                yield "shifted", f"they are shifted by {count_bits(abs(n))}, as if {how}"

    def orders() -> Iterator[Explanation]:
        for cause, words, first, mistake in _MISTAKES:
            if same(got, mistake(wanted)):
                yield cause, words + f": send {first} first" * bool(first and not reading)

    nearest = (n for distance in range(1, min(size // 2, _FARTHEST_SHIFT) + 1) for n in (distance, -distance))
    return next(chain(shifts([surplus] * (0 < abs(surplus) < size)), orders(), shifts(nearest)), None)
