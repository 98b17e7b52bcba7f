"""The two ways to write a set of words, in order or at any address, and the counter between them."""

from dataclasses import dataclass
from typing import Any

from amaranth import Module
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...lib.counter import Counter
from ...lib.part import Part

PACKED_LANES = 8
"""The lanes of 8 bits that the four SPRAMs of an iCE40 UP5K have together."""


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The dimensions of a double buffer.

    Each chain has its own lane of `lane_bits` in every memory location. A wider word is stored in several
    pieces, at consecutive addresses. So one read yields the same bit of every chain, and a write needs no
    read before it.
    """

    words: int  # in one row of one lane
    lanes: int
    rows: int
    word_bits: int
    lane_bits: int
    is_packed: bool = False  # up to twelve chains share PACKED_LANES; see ValueBuffer

    @property
    def memory_lanes(self) -> int:
        return PACKED_LANES if self.is_packed else self.lanes

    @property
    def pieces(self) -> int:
        return -(-self.word_bits // self.lane_bits)

    @property
    def depth(self) -> int:
        return 2 << self.is_packed + sum(map(ceil_log2, (self.pieces, self.words, self.rows)))

    @property
    def address(self) -> data.StructLayout:
        """The address of a word. `position` counts in shift order, so 0 is the far end of the chain."""
        return data.StructLayout(
            {"position": range(self.words), "chain": range(self.lanes), "row": range(self.rows)}
        )


class LoadSignature(wiring.Signature):
    """A port that loads a set of words in order, such as a frame. The set is used whole or not at all.

    The directions are the sender's.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                # A stream of the words. It stalls while `full` or `waiting` is high.
                "words": Out(stream.Signature(width)),
                # Drops the set, including a word that is taken in the same cycle. It may come at any time. A
                # `commit` of a full set in the same cycle wins.
                "restart": Out(1),
                # Hands a full set over. A sender that never drops a set can tie it high.
                "commit": Out(1),
                "full": In(1),  # the last word has been taken
                "waiting": In(1),  # a committed set is not in use yet
            }
        )


class WriteSignature(wiring.Signature):
    """A port that writes words at any address of a double buffer's back bank.

    The directions are the writer's.
    """

    def __init__(self, geometry: Geometry) -> None:
        word = data.StructLayout({"address": geometry.address, "data": geometry.word_bits})
        super().__init__(
            {
                # A stream of `address` and `data`. It stalls while `waiting` is high. The writer may withdraw
                # a word, which leaves that address undefined.
                "words": Out(stream.Signature(word)),
                # Hands the back bank over. It must not come while a word is on offer and not yet taken. It is
                # ignored while `waiting` is high.
                "commit": Out(1),
                "waiting": In(1),  # the committed bank has not been swapped to the front yet
            }
        )


class AddressCounter(Part):
    """An address generator in front of a double buffer. It adds no latency.

    Words arrive in output order: along a chain from its near end, then chain by chain, then row by row.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        super().__init__(
            {
                "load": In(LoadSignature(geometry.word_bits)),  # the words, in order
                # The same words, with their addresses. They must be taken at least two cycles apart, and no
                # sooner than a cycle after they are offered, as `DoubleBuffer` does.
                "write": Out(WriteSignature(geometry)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        shape, load, write = self._geometry, self.load, self.write
        counters = {
            "position": Counter(shape.words, down=True),
            "chain": Counter(shape.lanes),
            "row": Counter(shape.rows),
        }
        carry = write.words.ready
        for name, counter in counters.items():
            m.submodules[name] = counter
            m.d.comb += [
                counter.step.eq(carry),
                counter.clear.eq(load.restart),
                write.words.payload.address[name].eq(counter.value),
            ]
            carry = carry & counter.last

        m.d.sync += load.full.eq((load.full | carry) & ~write.commit & ~load.restart)
        m.d.comb += [
            write.words.payload.data.eq(load.words.payload),
            # `restart` withdraws the word. That gives the counters' `last` flags their cycle to settle.
            write.words.valid.eq(load.words.valid & ~load.full & ~load.restart),
            write.commit.eq(load.commit & load.full),
            load.words.ready.eq(write.words.ready),
            load.waiting.eq(write.waiting),
        ]
        return m
