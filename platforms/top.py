"""The FPGA's top level: the clock, the controller, and the I/O cells between it and the pins."""

from amaranth import ClockDomain, ClockSignal, Const, Elaboratable, Instance, IOValue, Module, Signal, Value
from amaranth.build import Pins, Platform, Resource, Subsignal

from ..display import Display
from ..gateware import SerialController
from .boards import Board
from .clock import ClockAndReset, choose_pll
from .cures import naming_cures
from .pins import assign_pins, wire_names
from .show import flash_pins
from .spram import Spram
from .usage import board_timing, place_memories

# SB_IO's PIN_TYPE (Lattice FPGA-TN-02026): the output's mode, then the input's.
_IN = 0b0000_01
_IN_REGISTERED = 0b0000_00  # on both edges
_OUT = 0b0110_01
_OUT_REGISTERED = 0b0101_01
_OUT_REGISTERED_INVERTED = 0b0111_01


class Top(Elaboratable):
    """The top-level design for a board. It has no ports, because it requests its pins from the platform.

    It instantiates SB_IO cells directly. Amaranth's own buffers would float an output until the first clock,
    and add flip-flops.
    """

    def __init__(self, display: Display, board: Board) -> None:
        self._display = display
        self._board = board
        self._pll = choose_pll(display, board)
        self.timing = board_timing(display, board)
        with naming_cures(display, board):
            self.pins = assign_pins(display, board)
            self._memory = Spram if place_memories(display, board).sprams else None
        self._flash = flash_pins(display, board) if display.boot == "show" else {}

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.clock = ClockAndReset(self._board, self._pll)
        m.submodules.controller = controller = SerialController(self._display, self.timing, self._memory)

        signals = [Subsignal(pin.wire, Pins(pin.fpga, dir=pin.direction[0])) for pin in self.pins]
        # The board's own resource would also claim WP and HOLD, which are pulled up, or have other jobs.
        signals += [
            Subsignal(f"flash_{name}", Pins(pin, dir="i" if name == "cipo" else "o"))
            for name, pin in self._flash.items()
        ]
        platform.add_resources([Resource("dmchain", 0, *signals)])
        ports = platform.request("dmchain", dir="-")
        pads = {pin.wire: getattr(ports, pin.wire).io for pin in self.pins}

        m.submodules.rx = _input(pads["rx"], _IN, o_D_IN_0=controller.rx)
        m.submodules.tx = _output(pads["tx"], controller.tx, idle=1)
        for wire in (pin.wire for pin in self.pins if pin.is_tied):
            m.submodules[wire] = Instance(
                "SB_IO", p_PIN_TYPE=Const(_OUT, 6), io_PACKAGE_PIN=pads[wire], i_D_OUT_0=0
            )
        for name in self._flash:
            pad, value = getattr(ports, f"flash_{name}").io, getattr(controller.flash, name)
            cell = _input(pad, o_D_IN_0=value) if name == "cipo" else _output(pad, value, idle=value.init)
            m.submodules[f"flash_{name}"] = cell
        for name, member in controller.pins.signature.members.items():
            value = getattr(controller.pins, name)
            for bit, wire in enumerate(wire_names(name, len(value))):
                if name == "dao":
                    # The cell pairs each rising-edge sample with the falling edge after it. The controller
                    # needs the falling edge before it, so that sample is delayed by a cycle.
                    fall = Signal(name=f"{wire}_fall")
                    early = Signal(name=f"{wire}_early", reset_less=True)
                    m.d.sync += early.eq(fall)
                    m.d.comb += controller.pins.dao_early[bit].eq(early)
                    m.submodules[wire] = _input(pads[wire], o_D_IN_0=value[bit], o_D_IN_1=fall)
                elif name == "alarm_n":
                    m.submodules[wire] = _input(pads[wire], o_D_IN_0=value)
                elif name != "dao_early":
                    m.submodules[wire] = _output(pads[wire], value[bit], idle=(member.init or 0) >> bit & 1)
        return m


def _input(pad: IOValue, pin_type: int = _IN_REGISTERED, **samples: Value) -> Instance:
    """An input cell. It is pulled up, so that a loose wire reads as stuck and not as noise."""
    clock = {"i_INPUT_CLK": ClockSignal()} if pin_type == _IN_REGISTERED else {}
    return Instance(
        "SB_IO", p_PIN_TYPE=Const(pin_type, 6), p_PULLUP=1, io_PACKAGE_PIN=pad, **clock, **samples
    )


def _output(pad: IOValue, value: Value, *, idle: int) -> Instance:
    """A registered output cell.

    The register starts at 0, so a wire that idles high is stored inverted, and the cell inverts it again.
    """
    return Instance(
        "SB_IO",
        p_PIN_TYPE=Const(_OUT_REGISTERED_INVERTED if idle else _OUT_REGISTERED, 6),
        io_PACKAGE_PIN=pad,
        i_OUTPUT_CLK=ClockSignal(),
        i_D_OUT_0=~value if idle else value,
    )
