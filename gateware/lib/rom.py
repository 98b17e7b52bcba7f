"""Read-only tables, and the block RAM that holds the large ones."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Array, Cat, Const, Module
from amaranth.lib import memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from .part import Part

_BLOCK_BITS = 4096
MOST_IN_LOGIC = 32  # words


def block_ram(width: int, depth: int, init: Iterable[int] = ()) -> Any:
    """A memory that is always mapped to block RAM. No address may be read while it is written."""
    attributes: dict[str, Any] = {"ram_style": "block", "no_rw_check": 1}
    return memory.Memory(shape=width, depth=depth, init=init, attrs=attributes)


def lookup(values: Sequence[int], index: Any) -> Any:
    """A small table in logic, with no latency. If all its values are equal, it is a constant."""
    return (
        Array(Const(int(value)) for value in values)[index] if len(set(values)) > 1 else Const(int(values[0]))
    )


class Rom(Part):
    """A synchronous ROM: in logic if it is small, and otherwise in block RAM."""

    def __init__(self, words: Iterable[int], width: int) -> None:
        self._words = words = [int(word) for word in words]
        super().__init__(
            {
                # The address. Any address past the last word reads an undefined value.
                "addr": In(range(len(words))),
                "data": Out(width),  # its word, a cycle later
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        words = self._words
        varying = reduce(or_, (word ^ words[0] for word in words))
        columns = [n for n in range(len(self.data)) if varying >> n & 1]
        bits: list[Any] = [Const(words[0] >> n & 1, 1) for n in range(len(self.data))]
        if columns:
            m.submodules.memory = storage = self._storage(columns)
            port = storage.read_port()
            m.d.comb += port.addr.eq(self.addr)
            for place, column in enumerate(columns):
                bits[column] = port.data[place]
        m.d.comb += self.data.eq(Cat(bits))
        return m

    def _storage(self, columns: list[int]) -> Any:
        """A memory that holds these bits of each word."""
        in_logic = len(self._words) <= MOST_IN_LOGIC
        depth = 1 << ceil_log2(len(self._words))
        if not in_logic:
            # Yosys 0.71 corrupts a partly used iCE40 block RAM, and it drops constant columns. So the ROM
            # fills whole blocks, with copies of a column that varies.
            depth = max(256, depth)
            columns = columns + columns[:1] * (-len(columns) % max(2, _BLOCK_BITS // depth))
        init = [sum((word >> n & 1) << place for place, n in enumerate(columns)) for word in self._words]
        if in_logic:
            return memory.Memory(shape=len(columns), depth=depth, init=init, attrs={"rom_style": "logic"})
        return block_ram(len(columns), depth, init)
