"""A large, regular table in two small ROMs. It holds a display's layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from amaranth import Cat, Module
from amaranth.lib import data
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...errors import DmchainError, InputError
from .part import Part
from .rom import Rom

NO_ENTRY = -1
LATENCY = 3

MAX_BITS = 65_536
"""The most that the two ROMs may hold, which is about half of an iCE40 UP5K's block RAM."""

_MAX_INDEX_BITS = 20


@dataclass(frozen=True)
class _Split:
    """A table as `base[outer] + offsets[pattern[outer], inner]`, modulo 2 ** width.

    The index's bits are divided into `outer` and `inner` ones. If the outer bits are a picture's y, then each
    line has a base address, and all lines that are wired alike share a pattern of offsets. An offset of
    2 ** width means that there is no entry.
    """

    width: int
    outer: tuple[int, ...]
    inner: tuple[int, ...]
    base: np.ndarray
    pattern: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, width: int, outer_mask: int) -> "_Split":
        index_bits = ceil_log2(len(table))
        outer = tuple(n for n in range(index_bits) if outer_mask >> n & 1)
        inner = tuple(n for n in range(index_bits) if n not in outer)
        axes = [index_bits - 1 - n for n in reversed(inner + outer)]
        grid = table.reshape([2] * index_bits).transpose(axes).reshape(1 << len(outer), -1)
        present = grid != NO_ENTRY
        base = np.maximum(grid[np.arange(len(grid)), present.argmax(axis=1)], 0)
        offsets = np.ascontiguousarray(np.where(present, (grid - base[:, None]) % (1 << width), 1 << width))
        as_bytes = offsets.view(f"V{offsets[0].nbytes}").ravel()
        _, firsts, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
        return cls(width, outer, inner, base, pattern, offsets[firsts])

    @property
    def bits(self) -> int:
        return len(self.base) * (self.width + ceil_log2(len(self.offsets))) + self.offsets.size * (
            self.width + 1
        )

    def expand(self) -> np.ndarray:
        """The whole table again, computed as the gateware computes it."""
        index = np.arange(1 << len(self.outer + self.inner))
        outer, inner = (
            sum(((index >> n & 1) << place for place, n in enumerate(bits)), 0 * index)
            for bits in (self.outer, self.inner)
        )
        offset = self.offsets[self.pattern[outer], inner]
        return np.where(offset >> self.width, NO_ENTRY, (self.base[outer] + offset) % (1 << self.width))


def _smallest_split(table: np.ndarray, width: int, field_bits: Sequence[int]) -> _Split:
    """A hill climb. It starts with each field of the index as the outer bits, and moves single bits."""
    sizes: dict[int, int] = {}

    def size(mask: int) -> int:
        if mask not in sizes:
            sizes[mask] = _Split.of(table, width, mask).bits
        return sizes[mask]

    for bits, start in zip(field_bits, accumulate(field_bits, initial=0), strict=False):
        mask = (1 << bits) - 1 << start
        while mask != (best := min([mask, *(mask ^ 1 << n for n in range(sum(field_bits)))], key=size)):
            mask = best
    return _Split.of(table, width, min(sizes, key=size))


def check_shape(shape: Sequence[int], keys: str) -> None:
    """Refuse a table with too many entries, before it is made. `keys` names what sets its shape."""
    if sum(map(ceil_log2, shape)) > _MAX_INDEX_BITS:
        raise InputError(
            f"{keys} need a table of over {1 << _MAX_INDEX_BITS:,} entries in the gateware; make them"
            " smaller, or use Controller, which takes levels in wiring order"
        )


class MapTable(Part):
    """A read-only copy of the array `entries`, in which NO_ENTRY marks a gap. Its latency is three cycles."""

    def __init__(self, entries: np.ndarray, names: Sequence[str], width: int) -> None:
        bits = [ceil_log2(size) for size in entries.shape]
        padding = [(0, (1 << n) - size) for n, size in zip(bits, entries.shape, strict=True)]
        table = np.pad(entries, padding, constant_values=NO_ENTRY).ravel().astype(np.int32)
        self._split = split = _smallest_split(table, width, bits[::-1])
        if not np.array_equal(split.expand(), table):
            raise DmchainError("the gateware's layout tables differ from the host's map; please report this")
        if split.bits > MAX_BITS:
            raise InputError(
                f"the map of [layout] and [panels] is too irregular for the gateware: it needs {split.bits:,}"
                f" bits of ROM, and the limit is {MAX_BITS:,}; use Controller, which takes levels in wiring"
                " order, or the link"
            )
        index = data.StructLayout(dict(zip(names[::-1], bits[::-1], strict=True)))
        super().__init__(
            {
                # A field for each axis of the array, under the given `names`. It must stay for two cycles.
                "index": In(index),
                # There is an entry. An index beyond the array's edge has none.
                "hit": Out(1),
                "entry": Out(width),  # the entry
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        split, index = self._split, self.index.as_value()
        width, pattern_bits = split.width, ceil_log2(len(split.offsets))
        m.submodules.bases = bases = Rom(split.pattern << width | split.base, width + pattern_bits)
        m.submodules.offsets = offsets = Rom(split.offsets.ravel(), width + 1)
        m.d.comb += [
            bases.addr.eq(Cat(index[n] for n in split.outer)),
            offsets.addr.eq(Cat(*(index[n] for n in split.inner), bases.data[width:])),
        ]
        m.d.sync += [
            self.hit.eq(~offsets.data[width]),
            self.entry.eq(bases.data[:width] + offsets.data[:width]),
        ]
        return m
