"""The FPGA's top level: the clock, the controller, and the I/O cells between it and the pins."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from amaranth import (
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    IOValue,
    Module,
    Shape,
    Signal,
    Value,
)
from amaranth.build import Clock, Pins, Platform, Resource, Subsignal
from amaranth.lib.wiring import Signature

from ...display import Display, Timing
from ...display.read.validators import either, quoted
from ...errors import InputError
from ...gateware import PinSignature, SerialController, SpiController
from ..fit.fit import place
from ..fit.usage import place_several
from .boards import Board
from .clock import ClockAndReset, choose_pll, system_hz
from .pins import FLASH_SELECT, assign_several, wire_names
from .show import flash_pins
from .spram import Spram

# SB_IO's PIN_TYPE (Lattice FPGA-TN-02026): the output's mode, then the input's.
_IN = 0b0000_01
_IN_REGISTERED = 0b0000_00  # on both edges
_OUT = 0b0110_01
_OUT_TRISTATE = 0b1010_01
_OUT_REGISTERED = 0b0101_01
_OUT_REGISTERED_INVERTED = 0b0111_01


Design = Callable[[Any, Any], Any]
"""Makes a user's own design, a component with `pins`, from its timing and its frame memory's factory.

For several displays it gets a list of each, and its component has `pins0`, `pins1` and so on. With
[monitor] it also has `fault` and `hot`, or `fault0`, `hot0` and so on.
"""


class Top(Elaboratable):
    """The top-level design for a board. It has no ports, because it requests its pins from the platform.

    It holds the controller for the display's link, or else what `design` makes, which gets no link or flash.

    It instantiates SB_IO cells directly. Amaranth's own buffers would float an output until the first clock,
    and add flip-flops.
    """

    def __init__(
        self, display: Display | Sequence[Display], board: Board, design: Design | None = None
    ) -> None:
        displays = [display] if isinstance(display, Display) else list(display)
        first = displays[0]
        self._board, self._pll, hz = board, choose_pll(first, board), system_hz(first, board)
        self._link = link = None if design else first.link
        if isinstance(display, Display):
            need, self.pins = place(display, board, link=bool(link))
            needs, self._prefixes = [need], {"pins": ""}
        else:
            needs, tables = place_several(displays, board, hz or 0), assign_several(displays, board)
            self._prefixes = {f"pins{n}": f"pins{n}_" for n in range(len(displays))}
            self.pins = [
                pin if pin.is_tied else replace(pin, wire=f"pins{n}_{pin.wire}")
                for n, pins in enumerate(tables)
                for pin in pins
            ]
            self.pins = [
                replace(pin, wire=f"tie_low{n}") if pin.is_tied else pin for n, pin in enumerate(self.pins)
            ]
        timings = [Timing(each, hz, compact=need.compact) for each, need in zip(displays, needs, strict=True)]
        memories = [Spram if need.sprams else None for need in needs]
        self.timing, self._displays = timings[0], dict(zip(self._prefixes, displays, strict=True))
        self._flash = flash_pins(first, board) if link and first.boot == "show" else {}
        self.spi_hz = self.timing.spi_hz if link == "spi" else None
        self._controller: Any
        if design is None:
            controller = SpiController if link == "spi" else SerialController
            self._controller = controller(first, self.timing, memories[0])
        else:
            arguments = (timings[0], memories[0]) if isinstance(display, Display) else (timings, memories)
            self._controller = _make(design, arguments, self._displays)

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.clock = ClockAndReset(self._board, self._pll)
        m.submodules.controller = controller = self._controller

        clocks = {"sck": [Clock(self.spi_hz)]} if self.spi_hz else {}
        signals = [
            Subsignal(pin.wire, Pins(pin.fpga, dir=pin.direction[0]), *clocks.get(pin.wire, ()))
            for pin in self.pins
        ]
        # The board's own resource would also claim WP and HOLD, which are pulled up, or have other jobs.
        signals += [
            Subsignal(f"flash_{name}", Pins(pin, dir="i" if name == "cipo" else "o"))
            for name, pin in self._flash.items()
        ]
        platform.add_resources([Resource("dmchain", 0, *signals)])
        ports = platform.request("dmchain", dir="-")
        pads = {pin.wire: getattr(ports, pin.wire).io for pin in self.pins}

        if self._link == "uart":
            m.submodules.rx = _input(pads["rx"], _IN, o_D_IN_0=controller.rx)
            m.submodules.tx = _output(pads["tx"], controller.tx, idle=1)
        if self._link == "spi":
            for wire in "sck", "cs_n", "copi":
                m.submodules[wire] = _input(pads[wire], _IN, o_D_IN_0=getattr(controller, wire))
            m.submodules.cipo = _tristate(pads["cipo"], controller.cipo, enable=~controller.cs_n)
        for wire in (pin.wire for pin in self.pins if pin.is_tied or pin.wire == FLASH_SELECT):
            m.submodules[wire] = _constant(pads[wire], wire == FLASH_SELECT)
        for name in self._flash:
            pad, value = getattr(ports, f"flash_{name}").io, getattr(controller.flash, name)
            cell = _input(pad, o_D_IN_0=value) if name == "cipo" else _output(pad, value, idle=value.init)
            m.submodules[f"flash_{name}"] = cell
        for member, prefix in self._prefixes.items():
            own = {wire.removeprefix(prefix): pad for wire, pad in pads.items() if wire.startswith(prefix)}
            _add_chain_cells(m, getattr(controller, member), own, prefix)
            for wire in self._displays[member].monitor_wires:
                value = getattr(controller, wire + member.removeprefix("pins"))
                m.submodules[prefix + wire] = _output(own[wire], value, idle=0)
        return m


def _add_chain_cells(m: Module, pins: Any, pads: dict[str, IOValue], prefix: str) -> None:
    """Add the I/O cells of one display's wires."""
    for name in pins.signature.members:
        value = getattr(pins, name)
        for bit, wire in enumerate(wire_names(name, len(value))):
            if name == "dao":
                # The cell pairs each rising-edge sample with the falling edge after it. The controller
                # needs the falling edge before it, so that sample is delayed by a cycle.
                fall = Signal(name=f"{prefix}{wire}_fall")
                early = Signal(name=f"{prefix}{wire}_early", reset_less=True)
                m.d.sync += early.eq(fall)
                m.d.comb += pins.dao_early[bit].eq(early)
                m.submodules[prefix + wire] = _input(pads[wire], o_D_IN_0=value[bit], o_D_IN_1=fall)
            elif name == "alarm_n":
                m.submodules[prefix + wire] = _input(pads[wire], o_D_IN_0=value)
            elif name != "dao_early":
                m.submodules[prefix + wire] = _output(pads[wire], value[bit], idle=value.init >> bit & 1)


def _make(design: Design, arguments: tuple[Any, Any], displays: dict[str, Display]) -> Any:
    """Call `design`, and refuse a result that the I/O cells cannot be connected to."""
    try:
        inspect.signature(design).bind(*arguments)
    except TypeError:
        raise InputError(
            "design must be a function of (timing, memory) that returns the component;"
            " write design=lambda timing, memory: YourDesign(display, timing, memory)"
        ) from None
    made = design(*arguments)
    for member, display in displays.items():
        if not isinstance(made, Elaboratable):
            raise InputError(f"design returned {quoted(made)}; return an Amaranth component with `{member}`")
        cure = f"give it the member `{member}: Out(PinSignature(display))`, for the display that is built"
        if not isinstance(signature := getattr(getattr(made, member, None), "signature", None), Signature):
            raise InputError(f"the design {type(made).__name__} has no interface `{member}`; {cure}")
        wanted, found = _ports(PinSignature(display)), _ports(signature)
        if wrong := [name for name in wanted | found if wanted.get(name) != found.get(name)]:
            raise InputError(
                f"the design's `{member}` differ from the display's in {either(wrong, 'and')}"
                f" (name, direction, width or level in reset); {cure}"
            )
        for port in (wire + member.removeprefix("pins") for wire in display.monitor_wires):
            if not hasattr(made, port):
                raise InputError(f"[monitor] has a pin for `{port}`; give the design an output of that name")
    return made


def _ports(signature: Signature) -> dict[str, tuple[object, ...]]:
    return {
        name: (member.flow, Shape.cast(member.shape).width, member.init or 0) if member.is_port else ()  # pyright: ignore[reportAttributeAccessIssue]
        for name, member in signature.members.items()
    }


def _input(pad: IOValue, pin_type: int = _IN_REGISTERED, **samples: Value) -> Instance:
    """An input cell. It is pulled up, so that a loose wire reads as stuck and not as noise."""
    clock = {"i_INPUT_CLK": ClockSignal()} if pin_type == _IN_REGISTERED else {}
    return Instance(
        "SB_IO", p_PIN_TYPE=Const(pin_type, 6), p_PULLUP=1, io_PACKAGE_PIN=pad, **clock, **samples
    )


def _constant(pad: IOValue, level: int) -> Instance:
    return Instance("SB_IO", p_PIN_TYPE=Const(_OUT, 6), io_PACKAGE_PIN=pad, i_D_OUT_0=Const(level, 1))


def _tristate(pad: IOValue, value: Value, *, enable: Value) -> Instance:
    """An output cell with no register, for a shared bus."""
    return Instance(
        "SB_IO",
        p_PIN_TYPE=Const(_OUT_TRISTATE, 6),
        io_PACKAGE_PIN=pad,
        i_D_OUT_0=value,
        i_OUTPUT_ENABLE=enable,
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
