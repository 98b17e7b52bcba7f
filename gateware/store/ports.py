"""The two ways to write a set of words: in order, or at any address."""

from dataclasses import dataclass

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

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

    Members, with the sender's directions:
        words (out): A stream of the words. It stalls while `full` or `waiting` is high.
        full (in): The last word has been taken.
        commit (out): Hands a full set over. A sender that never drops a set can tie it high.
        restart (out): Drops the set, including a word that is taken in the same cycle. It may come at any
            time. A `commit` of a full set in the same cycle wins.
        waiting (in): A committed set is not in use yet.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                "words": Out(stream.Signature(width)),
                "restart": Out(1),
                "commit": Out(1),
                "full": In(1),
                "waiting": In(1),
            }
        )


class WriteSignature(wiring.Signature):
    """A port that writes words at any address of a double buffer's back bank.

    Members, with the writer's directions:
        words (out): A stream of `address` and `data`. It stalls while `waiting` is high. The writer may
            withdraw a word, which leaves that address undefined.
        commit (out): Hands the back bank over. It must not come while a word is on offer and not yet taken.
            It is ignored while `waiting` is high.
        waiting (in): The committed bank has not been swapped to the front yet.
    """

    def __init__(self, geometry: Geometry) -> None:
        word = data.StructLayout({"address": geometry.address, "data": geometry.word_bits})
        super().__init__({"words": Out(stream.Signature(word)), "commit": Out(1), "waiting": In(1)})
