"""The interface of the frame memory, and its implementation in inferred block RAM."""

from collections.abc import Callable
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...lib.part import Part
from ...lib.rom import block_ram


class MemorySignature(wiring.Signature):
    """The ports of a frame memory. Each location has one lane of `lane_bits` for each chain.

    The directions are the memory's.
    """

    def __init__(self, depth: int, lanes: int, lane_bits: int) -> None:
        super().__init__(
            {
                "write": In(1),  # write enable
                # write_addr and write_data: the location, and the data for every chosen lane.
                "write_addr": In(range(depth)),
                "write_lanes": In(lanes),  # a write mask, with a bit for each lane
                "write_data": In(lane_bits),
                "read_addr": In(range(depth)),  # the location to read
                # All its lanes, a cycle later. It is undefined after a cycle with `write` high, so a single-
                # port RAM will do.
                "read_data": Out(lanes * lane_bits),
            }
        )


MemoryFactory = Callable[[int, int, int], Any]
"""From depth, lanes and lane_bits, makes a component with a MemorySignature."""


class BlockMemory(Part):
    """A frame memory that synthesis infers as block RAM. Its ports are a MemorySignature."""

    def __init__(self, depth: int, lanes: int, lane_bits: int) -> None:
        self.memory = block_ram(lanes * lane_bits, depth)
        super().__init__(MemorySignature(depth, lanes, lane_bits))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = self.memory
        write = self.memory.write_port(granularity=len(self.write_data))
        # Yosys merges this register into the block RAM. Only then does it honour no_rw_check.
        read = self.memory.read_port(domain="comb")
        word = Signal(len(self.read_data), reset_less=True)
        m.d.sync += word.eq(read.data)
        m.d.comb += [
            write.addr.eq(self.write_addr),
            write.en.eq(Mux(self.write, self.write_lanes, 0)),
            write.data.eq(self.write_data.replicate(len(self.write_lanes))),
            read.addr.eq(self.read_addr),
            self.read_data.eq(word),
        ]
        return m
