"""The frame store of `frame_bits = 8`, which gives whole values and not single bits."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from ..delay import delayed
from .double_buffer import Banks
from .memory import MemoryFactory
from .ports import PACKED_LANES, Geometry


class ValueBuffer(Banks):
    """A double buffer that is read a whole 8-bit value at a time, for every chain at once.

    Nine to twelve chains are packed into a memory of eight lanes. Three locations then hold two positions:

        location 0   chains 0 to 7 at the even position     read on `decide`
        location 1   chains 0 to 7 at the odd position      read on `decide`
        location 2   chains 8 to 11 at both                 read on the even position's `advance`

    That leaves every fourth cycle for a write.

    Ports, besides those of Banks:
        new_word (in): This beat shifts the first bit of a level.
        values (out): Each chain's value. The first eight are valid in the two cycles after `advance`, and
            the others only in the second of them.
    """

    def __init__(self, geometry: Geometry, memory: MemoryFactory, *, copies: bool = False) -> None:
        values = data.ArrayLayout(geometry.word_bits, geometry.lanes)
        super().__init__(geometry, memory, {"new_word": In(1), "values": Out(values)}, copies=copies)

    new_word: Signal
    values: Any

    def _locate(self, address: Any) -> tuple[Any, Any]:
        if not self._geometry.is_packed:
            return super()._locate(address)
        odd, is_extra = address.position[0], address.chain[-1]
        location = Cat(odd & ~is_extra, is_extra, address.position[1:], address.row)
        return location, Cat(address.chain[:2], Mux(is_extra, odd, address.chain[2]))

    def _read_front_bank(self, m: Module) -> tuple[Any, Any]:
        shape, read_data, values = self._geometry, self.memory.read_data, self.values.as_value()
        first = Signal(len(read_data), reset_less=True)
        with m.If(self.beat.advance):
            m.d.sync += first.eq(read_data)
        if not shape.is_packed:
            m.d.comb += values.eq(first)
            return Cat(self.position, self.row), Const(0)

        odd = self.position[0]
        claims = self.beat.decide & self.read & self.new_word & ~odd
        reading = delayed(m, claims, 1)
        extra = Signal(len(read_data), reset_less=True)
        with m.If(delayed(m, reading, 1)):
            m.d.sync += extra.eq(read_data)
        half = PACKED_LANES // 2 * shape.lane_bits
        m.d.comb += values.eq(Cat(first, extra.word_select(delayed(m, odd, 3), half)))
        return Cat(odd, reading, self.position[1:], self.row), claims
