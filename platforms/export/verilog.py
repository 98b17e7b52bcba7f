# amaranth: UnusedElaboratable=no
"""The controller as Verilog, for any FPGA and any toolchain; and the C header that goes with it."""

import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from textwrap import fill
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.lib import data

from ... import toolchain
from ...chips import Test
from ...display import Display, Timing
from ...display.read.validators import either
from ...errors import InputError
from ...gateware import Controller, FaultKind, Finding, SerialController, SpiController, WishboneController
from ...gateware.controllers import AxiStreamController
from ...gateware.lib.pads import Padded
from ...gateware.pixels.fault_filter import FAULT
from ...gateware.pixels.front_end import jobs_of
from ...protocol.registers import WORD_BYTES, Window
from ...protocol.show import ADDRESS
from ..ice40.clock import system_hz as board_system_hz
from .c_registers import register_header
from .c_sender import link_header
from .ports import constraints, port_table, ports_of

INTERFACES = {
    "link": lambda display, timing: (SpiController if display.link == "spi" else SerialController)(
        display, timing
    ),
    "levels": Controller,
    "pixels": AxiStreamController,
    "wishbone": WishboneController,
}


def export(
    display: Display,
    *,
    link: bool = True,
    name: str = "dmchain",
    system_hz: float | None = None,
    interface: str | None = None,
    pads: bool = False,
) -> str:
    """Verilog with no vendor's cells, for the `interface` "link", "levels", "pixels" or "wishbone".

    The default is "link", or with `link=False` "levels". Waits and the baud rate are counted for `system_hz`;
    by default the board's clock, or the ideal one. With `pads` the module has its own I/O registers.
    """
    check_module_name(name)
    interface = choose_interface(interface, link)
    timing = _timing(display, system_hz)
    top = _top(timing, interface, pads)
    verilog = toolchain.to_verilog(rtlil.convert(top, name=name, emit_src=False))
    notes = (
        fill(note, 110, initial_indent="// ", subsequent_indent="//   ")
        for note in _notes(timing, interface, pads)
    )
    return "\n".join([*notes, "//", *(f"// {line}" for line in port_table(top)), verilog])


def export_sdc(
    display: Display, *, interface: str = "link", system_hz: float | None = None, pads: bool = False
) -> str:
    """Timing constraints in SDC, for the module that `export` makes from the same arguments."""
    timing = _timing(display, system_hz)
    return constraints(timing, ports_of(_top(timing, choose_interface(interface, True), pads)))


def _top(timing: Timing, interface: str, pads: bool) -> Any:
    controller = INTERFACES[interface](timing.display, timing)
    return Padded(controller) if pads else controller


def export_header(
    display: Display, *, interface: str = "link", name: str = "dmchain", system_hz: float | None = None
) -> str:
    """A C99 header: for "link" a sender, and for "wishbone" the registers. Its names begin with `name`."""
    check_module_name(name)
    headers = {"link": link_header, "wishbone": register_header}
    if interface not in headers:
        raise InputError(f"the interface {interface} has no C header; only {either(headers, 'and')} have one")
    return headers[interface](display, _timing(display, system_hz), name)


def export_warnings(display: Display, interface: str) -> list[str]:
    """The keys that this interface leaves out. The two that take pixels refuse them instead."""
    keys = {f"boot = '{display.boot}'": display.boot != "dark", "timeout_s": display.timeout_s}
    return [
        f"{key} needs the link, so this export leaves it out; use --interface link, or remove the key"
        for key, is_set in keys.items()
        if is_set and interface == "levels"
    ]


def choose_interface(interface: str | None, link: bool) -> str:
    if interface not in (None, *INTERFACES):
        raise InputError(f"{interface!r} is not an interface; use {either(INTERFACES)}")
    if not link and interface not in (None, "levels"):
        raise InputError(f"--no-link means --interface levels, and {interface} was given too; drop one")
    return interface or ("link" if link else "levels")


def check_module_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z_]\w{0,63}", name, re.ASCII):
        raise InputError(f"{name!r} cannot name a module; use up to 64 letters, digits and _, a letter first")


def _timing(display: Display, system_hz: float | None) -> Timing:
    if system_hz is not None and not 1e6 <= system_hz <= 1e9:
        raise InputError(f"the system clock is given as {system_hz / 1e6:g} MHz; it must be from 1 to 1000")
    return Timing(display, system_hz or board_system_hz(display))


def _notes(timing: Timing, interface: str, pads: bool) -> Iterator[str]:
    """The comments at the top of the file."""
    display, baud = (
        timing.display,
        f" and {timing.display.baud} baud" * (interface == "link" and timing.display.link == "uart"),
    )
    yield (
        f"Generated by dmchain: {display.chip.name}, length {display.length}, count {display.count}, "
        f"depth {display.depth}, scan_rows {display.scan_rows}. Do not edit."
    )
    yield f"clk must run at {timing.system_hz:.0f} Hz, for a shift clock of {timing.clock_hz:.0f} Hz{baud}."
    if pads:
        yield "Wire every pad_* port straight to its pin, and have its register packed into the I/O cell."
    else:
        yield "Give every pins__* port one register, in its I/O cell. `export --pads` includes them."
    if display.invert:
        yield f"Already inverted, as the connector wants them: {', '.join(display.invert)}."

    if interface == "link" and display.link == "spi":
        yield (
            f"sck is a clock of up to {timing.spi_hz:.0f} Hz, in SPI mode 0: constrain it. Give sck, cs_n,"
            " copi and cipo no register. On a shared bus, drive cipo only while cs_n is low."
        )
    if interface == "link" and display.boot == "show":
        registers = "Give every flash__* port one register too. " * (not pads)
        yield f"{registers}The show is read from address {ADDRESS:#x}."
    if interface in ("levels", "pixels"):
        yield f"jobs__payload: {_values(jobs_of(timing))}. Tie jobs__valid low if you start no job."
    if interface == "levels":
        yield f"findings__payload: {_fields(Finding(display))}. test: {_values(Test)}."
        yield (
            "Findings are raw: each test gives one for every output. Only the first three tests are of LEDs."
            " For those, faulty means a fault, and position counts from OUT15 of the farthest chip (in a"
            " walk, from OUT0 of the nearest). docs/link.md explains the other tests."
        )
    if interface == "pixels":
        yield (
            f"s_axis is AXI4-Stream video of {display.width}x{display.height} pixels. tuser marks a frame's"
            " first pixel, and tlast each line's last. tdata has R in 23:16, G in 15:8 and B in 7:0, which"
            " is not AMD's order."
        )
        yield f"faults__payload: {_fields(FAULT)}. kind: {_values(FaultKind)}."
    if interface == "wishbone":
        window = Window.of(display)
        yield (
            "wb is a Wishbone B3 slave with classic cycles. wb__adr counts 32-bit words. Pixel (x, y) is at"
            f" byte {WORD_BYTES * window.base:#x} + {WORD_BYTES << window.x_bits} * y + 4 * x."
            " `export --header` lists the registers."
        )


def _fields(layout: data.Layout) -> str:
    places = ((name, field.offset, field.offset + field.width - 1) for name, field in layout if field.width)
    return ", ".join(
        f"{name}[{high}:{low}]" if high > low else f"{name}[{low}]" for name, low, high in places
    )


def _values(members: Iterable[IntEnum]) -> str:
    return ", ".join(f"{member.value} {member.name.lower()}" for member in members)
