"""The four wires of an SPI link. They can change twice in a cycle: after each edge of the clock.

That keeps each edge of SCK in its true place among the clock's edges, at any phase and at any rate up to the
clock's own. Logic without delays can tell no more than that order, so the engines need no second clock.
"""

from typing import Any

from amaranth import Cat, Elaboratable, Module, Signal, Value

WIRES = "sck", "cs_n", "copi", "cipo"
SCK, CS_N, COPI = 1, 2, 4
DRIVEN = 3  # the wires that the host drives
LATENCY = 1  # cycles from the stimulus to the wires


class SpiWires(Elaboratable):
    """The wires to the ``sck``, ``cs_n``, ``copi`` and ``cipo`` of `fpga`.

    `stimulus` has the host's three levels for the first half of a cycle, and then for the second. Its
    ``cs_n`` is inverted, so that 0 is an idle link.
    """

    def __init__(self, fpga: Any, stimulus: Value) -> None:
        self._wires, self._stimulus = Cat(getattr(fpga, name) for name in WIRES), stimulus

    def elaborate(self, platform: object) -> Module:
        m, wires = Module(), self._wires
        # Each wire is the XOR of a register for each edge. A multiplexer would put glitches on SCK.
        rose, fell, second = Signal(DRIVEN), Signal(DRIVEN), Signal(DRIVEN)
        m.d.board += rose.eq(self._stimulus[:DRIVEN] ^ fell), second.eq(self._stimulus[DRIVEN:])
        m.d.board_fall += fell.eq(second ^ rose)
        m.d.comb += wires[:DRIVEN].eq(rose ^ fell ^ CS_N)
        return m
