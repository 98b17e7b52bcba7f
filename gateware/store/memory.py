"""The port behind which frames are kept, and the plain memory that serves it."""

from collections.abc import Callable, Iterable
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out


def block_ram(width: int, depth: int, init: Iterable[int] = ()) -> Any:
    """A memory that takes no logic cells, however small. No address may be read while it is written."""
    attributes: dict[str, Any] = {"ram_style": "block", "no_rw_check": 1}
    return memory.Memory(shape=width, depth=depth, init=init, attrs=attributes)


class MemorySignature(wiring.Signature):
    """Each word has one lane of `lane_bits` for each chain. The directions are the memory's.

    While `write` is high, `write_data` goes into the lanes chosen by `write_lanes`. `read_data` follows
    `read_addr` by one cycle, and is undefined after a cycle with `write` high, so a single-port RAM will do.
    """

    def __init__(self, depth: int, lanes: int, lane_bits: int) -> None:
        super().__init__(
            {
                "write": In(1),
                "write_addr": In(range(depth)),
                "write_lanes": In(lanes),
                "write_data": In(lane_bits),
                "read_addr": In(range(depth)),
                "read_data": Out(lanes * lane_bits),
            }
        )


MemoryFactory = Callable[[int, int, int], Any]
"""From depth, lanes and lane_bits, makes a component with a MemorySignature."""


class FrameMemory(wiring.Component):
    """Names the ports of a MemorySignature, for the type checker."""

    write: Signal
    write_addr: Signal
    write_lanes: Signal
    write_data: Signal
    read_addr: Signal
    read_data: Signal


class BlockMemory(FrameMemory):
    """A memory that synthesis infers."""

    def __init__(self, depth: int, lanes: int, lane_bits: int) -> None:
        self.memory = block_ram(lanes * lane_bits, depth)
        super().__init__(MemorySignature(depth, lanes, lane_bits))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = self.memory
        write = self.memory.write_port(granularity=len(self.write_data))
        # Yosys merges this register into the block RAM. Only then does it honour no_rw_check.
        read, word = self.memory.read_port(domain="comb"), Signal(len(self.read_data), reset_less=True)
        m.d.sync += word.eq(read.data)
        m.d.comb += [
            write.addr.eq(self.write_addr),
            write.en.eq(Mux(self.write, self.write_lanes, 0)),
            write.data.eq(self.write_data.replicate(len(self.write_lanes))),
            read.addr.eq(self.read_addr),
            self.read_data.eq(word),
        ]
        return m
