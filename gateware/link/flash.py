"""The reader of the board's SPI flash."""

from typing import Any

from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...protocol.show import ADDRESS_BITS, wake_cycles
from ..lib.part import Part

_RELEASE_POWER_DOWN = 0xAB
_READ = 0x03

FLASH_PINS = wiring.Signature(
    {"cs_n": Out(1, init=1), "clk": Out(1), "copi": Out(1), "cipo": In(1)}  # pyright: ignore[reportCallIssue]
)
"""SPI mode 0. Each pin is to have one register, in its I/O cell."""


class FlashReader(Part):
    r"""An SPI master that streams the flash's contents from `address` on.

    The FPGA leaves its flash in deep power-down, and one wake-up can be spoilt by other users of the pins.
    So every read begins with the wake-up command and a rest of WAKE_S.

    A bit is sampled as late as possible:

        cycle          |  0  |  1  |  2  |  3  |
        count[0]       /^^^^^\_____
        pins.clk       ______/^^^^^\_____
        clk at the pad ^^^^^^\_____/^^^^^\_____
        cipo at the pad        <---bit--->
        pins.cipo                        <-bit->
    """

    # Reads while high. Low rewinds to `address`.
    run: In(1)
    # The bytes. Each is offered 20 cycles after the one before is taken.
    bytes: Out(stream.Signature(8))
    # The SPI wires. The clock is half the system's, and stops between bytes.
    pins: Out(FLASH_PINS)

    def __init__(self, address: int, system_hz: float) -> None:
        self._wake_bits = wake_cycles(system_hz).bit_length() - 1
        self._address = address
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        count = Signal(self._wake_bits)  # its low six bits time the 32 bits of a command, two cycles each
        counting = Signal()
        selected = Signal()
        byte_ends = Signal(reset_less=True)
        command_ends = Signal(reset_less=True)
        count_wraps = Signal(reset_less=True)
        m.d.sync += [
            count_wraps.eq(count[6:].all()),
            count.eq(Mux(counting, count + 1, 0)),
            byte_ends.eq(counting & (count[:4] == 14)),
            command_ends.eq(counting & (count[:6] == 62)),
        ]

        def unless_rewound(condition: Value, state: str) -> None:
            with m.If(~self.run):
                m.next = "DESELECT"
            with m.Elif(condition):
                m.next = state

        with m.FSM() as fsm:
            with m.State("DESELECT"):
                m.d.comb += counting.eq(self.run)
                unless_rewound(command_ends, "WAKE")
            with m.State("WAKE"):
                m.d.comb += [counting.eq(self.run), selected.eq(1)]
                unless_rewound(byte_ends, "REST")
            with m.State("REST"):
                m.d.comb += counting.eq(self.run)
                unless_rewound(command_ends & count_wraps, "COMMAND")
            with m.State("COMMAND"):
                m.d.comb += [counting.eq(self.run), selected.eq(1)]
                unless_rewound(command_ends, "FETCH")
            with m.State("FETCH"):
                m.d.comb += [counting.eq(self.run), selected.eq(1)]
                unless_rewound(byte_ends, "OFFER")
            with m.State("OFFER"):
                m.d.comb += selected.eq(1)
                unless_rewound(self.bytes.ready, "FETCH")

        wake = _highest_first(_RELEASE_POWER_DOWN, 8)[count[1:4]]
        read = _highest_first(_READ << ADDRESS_BITS | self._address, 8 + ADDRESS_BITS)[count[1:6]]
        m.d.sync += [
            self.pins.cs_n.eq(~selected),
            self.pins.clk.eq(selected & count[0]),
            self.pins.copi.eq(Mux(fsm.ongoing("WAKE"), wake, read)),
        ]

        at_pad = Signal(reset_less=True)
        arrived = Signal(reset_less=True)
        byte = Signal(8, reset_less=True)
        m.d.sync += [at_pad.eq(self.pins.clk), arrived.eq(at_pad)]
        with m.If(arrived):
            m.d.sync += byte.eq(byte << 1 | self.pins.cipo)
        # In OFFER the clock has stopped, so a bit with none behind it is the last.
        whole = self.bytes.valid | arrived & ~self.pins.clk
        m.d.sync += self.bytes.valid.eq(fsm.ongoing("OFFER") & whole & ~self.bytes.ready)
        m.d.comb += self.bytes.payload.eq(byte)
        return m


def _highest_first(word: int, width: int) -> Any:
    return Array(Const(word >> n & 1, 1) for n in reversed(range(width)))
