"""The frame memory in the UltraPlus parts' single-port RAM (Lattice FPGA-TN-02022)."""

import math

from amaranth import Array, Cat, ClockSignal, Const, Instance, Module, Mux, Signal

from ...gateware.core.store.memory import MemorySignature
from ...gateware.lib.part import Part

_ADDRESS_BITS = 14
_NIBBLES = 4  # in a block's word, each with its own write enable


def sprams_needed(depth: int, lanes: int, lane_bits: int) -> int:
    return math.prod(_grid(depth, lanes, lane_bits))


def _grid(depth: int, lanes: int, lane_bits: int) -> tuple[int, int]:
    """The array's depth and width in blocks. Lanes are written separately, so no two share a nibble."""
    return math.ceil(depth / 2**_ADDRESS_BITS), math.ceil(lanes * math.ceil(lane_bits / 4) / _NIBBLES)


class Spram(Part):
    """A frame memory in SPRAM, with the same ports (`MemorySignature`) and latency as `BlockMemory`.

    Its contents are undefined at power-up.
    """

    def __init__(self, depth: int, lanes: int, lane_bits: int) -> None:
        self._geometry = depth, lanes, lane_bits
        super().__init__(MemorySignature(depth, lanes, lane_bits))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        _, lanes, lane_bits = self._geometry
        deep, wide = _grid(*self._geometry)
        lane_nibbles = math.ceil(lane_bits / 4)
        stride = 4 * lane_nibbles

        data = Signal(16 * wide)
        mask = Signal(_NIBBLES * wide)
        m.d.comb += [
            data.eq(Cat(self.write_data, Const(0, stride - lane_bits)).replicate(lanes)),
            mask.eq(Cat(lane.replicate(lane_nibbles) for lane in self.write_lanes)),
        ]
        offset = Signal(_ADDRESS_BITS)
        layer = Signal(range(deep))
        m.d.comb += Cat(offset, layer).eq(Mux(self.write, self.write_addr, self.read_addr))

        words = [Signal(16 * wide, name=f"word{index}") for index in range(deep)]
        for index, word in enumerate(words):
            for column in range(wide):
                m.submodules[f"block{index}_{column}"] = Instance(
                    "SB_SPRAM256KA",
                    i_CLOCK=ClockSignal(),
                    i_ADDRESS=offset,
                    i_DATAIN=data.word_select(column, 16),
                    i_MASKWREN=mask.word_select(column, _NIBBLES),
                    i_WREN=self.write,
                    i_CHIPSELECT=layer == index,
                    i_STANDBY=0,
                    i_SLEEP=0,
                    i_POWEROFF=1,  # active low
                    o_DATAOUT=word.word_select(column, 16),
                )

        read_layer = Signal(range(deep), reset_less=True)
        read = Signal(16 * wide)
        m.d.sync += read_layer.eq(layer)
        m.d.comb += [
            read.eq(Array(words)[read_layer]),
            self.read_data.eq(Cat(read.bit_select(lane * stride, lane_bits) for lane in range(lanes))),
        ]
        return m
