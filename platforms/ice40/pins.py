"""Pin assignment: the board pin that each of the controller's wires uses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from amaranth import Shape
from amaranth.lib.wiring import Out

from ...display import Display
from ...display.read.validators import either, quoted
from ...errors import InputError
from ...gateware import PinSignature
from ..fit.usage import TooLarge
from .boards import Board
from .clock import free_pll_pads

Direction = Literal["in", "out"]

_BUSES = ("dai", "dao", "row", "row_lines")  # numbered even where they are one wire wide
_NO_HEADER = "-"
_TIED = "tie_low"

_LINK_WIRES: dict[str, dict[str, Direction]] = {
    "uart": {"rx": "in", "tx": "out"},
    "spi": {"sck": "in", "cs_n": "in", "copi": "in", "cipo": "out"},
}
USB = {"uart": "USB serial", "spi": "USB SPI"}  # in place of a header, for the board's own bridge

FLASH_SELECT = "flash_cs_n"
"""The wire that is held high while an SPI link borrows the flash's other pins."""


@dataclass(frozen=True)
class Pin:
    """One wire of the controller, as the FPGA sees it."""

    wire: str  # "clk", "dai0"
    direction: Direction
    header: str  # "PMOD1A:1"
    fpga: str  # the package's pin: "4", "B2"

    @property
    def is_tied(self) -> bool:
        """Whether the pin is only driven low, and is no wire of the controller."""
        return self.wire.startswith(_TIED)


def wire_names(member: str, width: int) -> list[str]:
    """The wires of one member of the controller's pins."""
    return [f"{member}{bit}" for bit in range(width)] if member in _BUSES else [member]


def assign_pins(display: Display, board: Board, *, link: bool = True) -> list[Pin]:
    """The pins of the wires, then the pins that are tied low. Raises TooLarge if there are too few.

    By default, wires take the headers' pins in order. Reassigning a wire in [board.pins] moves only that
    wire. If it takes another wire's default pin, that other wire moves to the first free pin.

    Without the `link`, the other wires keep their pins, and take the link's only when no other is free.
    """
    link_wires, usb = _LINK_WIRES[display.link], USB[display.link]
    wires, bridge, headers = all_wires(display), _bridge(board, display.link), _headers(board)
    places = _places(board, display.link)
    chosen = _reassigned(display, board, wires, places)
    tied = [pin for name, pin in chosen.items() if name not in wires]
    owners = {pin: wire for wire, pin in bridge.items() if wire not in chosen}
    for wire, pin in chosen.items():
        if pin in owners:
            port = usb.removeprefix("USB ")
            raise InputError(f"{_key(wire)}: pin {pin} is the board's {port} port; move {owners[pin]} too")

    spare = _spare_pins(board)
    # A link on header pins is assigned first, so that it does not move when the display grows.
    on_headers = sorted(
        (wire for wire in wires if wire not in bridge), key=lambda wire: wire not in link_wires
    )
    defaults = bridge | dict(zip(on_headers, spare, strict=False))
    taken = {wire: pin for wire, pin in defaults.items() if pin not in chosen.values()} | chosen
    free = [pin for pin in spare if pin not in taken.values()]
    if not link:
        free += [pin for wire in link_wires if (pin := taken.get(wire)) in spare]
        for wire in link_wires:
            del wires[wire]
    unassigned = [wire for wire in wires if wire not in taken]
    if unassigned and not headers:
        other = ", or give check --no-link for a design with no link" * (set(unassigned) == link_wires.keys())
        raise InputError(
            f"[board.pins] gives no pin to {either(unassigned, 'and')}; add each, as in clk = 4{other}"
        )
    if len(unassigned) > len(free):
        needed = len(wires.keys() - bridge.keys()) + len(tied)
        raise TooLarge(f"the display needs {needed} pins and {board.name} has {len(spare)}")
    taken |= zip(unassigned, free, strict=False)

    pins = [
        Pin(wire, direction, usb if bridge.get(wire) == taken[wire] else places[taken[wire]], taken[wire])
        for wire, direction in wires.items()
    ]
    _check_pll_pads(board, pins)
    pins += _flash_select(board, pins)
    tied += [pin for pin in _unused_address_pins(board, pins) if pin not in tied]
    return pins + [Pin(f"{_TIED}{number}", "out", places[pin], pin) for number, pin in enumerate(tied)]


def assign_several(displays: Sequence[Display], board: Board) -> list[list[Pin]]:
    """The pins of each display in one design with no link. Default pins go to the first display first."""
    named = [
        set(_reassigned(each, board, all_wires(each), _places(board, each.link)).values())
        for each in displays
    ]
    tables: list[list[Pin]] = []
    for number, display in enumerate(displays):
        taken = {
            pin.fpga: f"display {n} has it for {pin.wire}" for n, pins in enumerate(tables) for pin in pins
        }
        shared = (*board.shared, *set().union(*named[number + 1 :]))
        rest = replace(board, reserved={**board.reserved, **taken}, shared=shared)
        try:
            tables.append(assign_pins(display, rest, link=False))
        except InputError as error:
            cure = "; use fewer chains, or a board with more pins" * isinstance(error, TooLarge)
            raise InputError(f"display {number}: {error}{' left' * bool(cure and taken)}{cure}") from None
    _check_pll_pads(board, [pin for pins in tables for pin in pins])
    return tables


def _places(board: Board, link: str) -> dict[str, str]:
    """FPGA pin -> its place. With no headers, any pin of the package may be chosen, and none is a default."""
    on_bridge = dict.fromkeys(_bridge(board, link).values(), USB[link])
    return on_bridge | (_headers(board) or dict.fromkeys(board.package.pins, _NO_HEADER))


def _flash_select(board: Board, pins: list[Pin]) -> list[Pin]:
    """The flash's select, if an SPI link is on its other pins. The flash must not answer the host."""
    select, *bus = board.package.flash
    is_shared = any(pin.wire in _LINK_WIRES["spi"] and pin.fpga in bus for pin in pins)
    is_free = all(pin.fpga != select for pin in pins)
    return [Pin(FLASH_SELECT, "out", "held high", select)] if is_shared and is_free else []


def _spare_pins(board: Board) -> list[str]:
    """The pins that wires take by default, in order."""
    package = board.package
    avoided = {
        *board.unusable,
        *board.shared,
        *_bridge(board, "uart").values(),
        *_bridge(board, "spi").values(),
        *package.flash,
        *free_pll_pads(board)[-1:],
    }
    return [pin for pin in _headers(board) if pin in package.pins and pin not in avoided]


def _check_pll_pads(board: Board, pins: list[Pin]) -> None:
    pads = free_pll_pads(board)
    inputs = [pin for pin in pins if pin.direction == "in" and pin.fpga in pads]
    if pads and len(inputs) == len(pads):
        raise InputError(
            f"{_key(inputs[-1].wire)}: pin {inputs[-1].fpga} can be no input, as the PLL takes over its"
            " input; choose another"
        )


def other_uses(board: Board) -> dict[str, str]:
    """FPGA pin -> what else can drive it on this board: a button, a switch, or a bridge's handshake line."""
    uses = {}
    for (name, _), resource in board.platform().resources.items():
        if name in ("button", "switch"):
            uses |= dict.fromkeys(board.pins_of(resource), f"a {name}")
        for signal in resource.ios if name == "uart" else ():
            if signal.name not in _LINK_WIRES["uart"]:
                uses[board.pins_of(signal)[0]] = f"the serial bridge's {signal.name.upper()} line"
    return uses


def pin_warnings(board: Board, pins: list[Pin]) -> Iterator[str]:
    """The warnings about wires on pins that the board, its flash or a HUB75 adapter uses too."""
    uses = other_uses(board)
    for pin in pins:
        if pin.fpga in uses and pin.header not in USB.values() and pin.wire not in _LINK_WIRES["spi"]:
            yield f"{pin.wire} is on pin {pin.fpga}, which is also {uses[pin.fpga]}; move it in [board.pins]"
        if pin.fpga in board.package.flash and pin.header != USB["spi"] and pin.wire != FLASH_SELECT:
            yield (
                f"{pin.wire} is on pin {pin.fpga}, which the FPGA and its flash drive during configuration;"
                " choose another"
            )
        if pin.header in _address_places(board, pins) and not (pin.is_tied or pin.wire.startswith("row")):
            yield (
                f"{pin.wire} is on {pin.header}, an address pin of the HUB75 adapter that a panel may ground;"
                " add that pin to tie_low in [board], and place the wire elsewhere"
            )


def _address_places(board: Board, pins: list[Pin]) -> tuple[str, ...]:
    """The address pins of the board's HUB75 adapter, if the wires are that adapter's."""
    places, adapter = {pin.wire: pin.header for pin in pins}, board.hub75
    is_fitted = adapter and all(places.get(wire) == place for wire, place in adapter.controls.items())
    return adapter.address if adapter and is_fitted else ()


def _unused_address_pins(board: Board, pins: list[Pin]) -> list[str]:
    """The address pins of a HUB75 adapter that no wire takes.

    Left pulled up, such a pin would make the adapter's buffer drive a pin that the panel grounds.
    """
    unused = set(_address_places(board, pins)) - {pin.header for pin in pins}
    return [pin for pin, place in _headers(board).items() if place in unused]


def pull_resistors(display: Display) -> dict[str, list[str]]:
    """The wires to pull "down" and "up", so that they idle until the FPGA is configured.

    Data wires need no resistor.
    """
    pulls: dict[str, list[str]] = {"down": [], "up": []}
    for name, member in PinSignature(display).members.items():
        if member.flow == Out and name not in ("dai", "row", "row_data"):
            pulls["up" if member.init else "down"].append(name)  # pyright: ignore[reportAttributeAccessIssue]
    return pulls


def format_pins(pins: Iterable[Pin]) -> str:
    """Format the pin table as text, with one line for each wire."""
    rows = [("wire", "direction", "header", "FPGA pin")]
    rows += [(pin.wire, pin.direction, pin.header, pin.fpga) for pin in pins]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def all_wires(display: Display) -> dict[str, Direction]:
    """Every wire that needs a pin, the link's last."""
    return dict(_wires(display)) | _LINK_WIRES[display.link]


def _wires(display: Display) -> Iterator[tuple[str, Direction]]:
    """The chains' wires, and then the monitor's.

    The chains' outputs come first, as a level shifter drives eight adjacent wires in one direction.
    """
    members = {name: member for name, member in PinSignature(display).members.items() if name != "dao_early"}
    for name in sorted(members, key=lambda name: (members[name].flow != Out, name in ("dai", "dao"))):
        for wire in wire_names(name, Shape.cast(members[name].shape).width):
            yield wire, "out" if members[name].flow == Out else "in"
    for wire in display.monitor_wires:
        yield wire, "out"


def _bridge(board: Board, link: str) -> dict[str, str]:
    """Wire -> FPGA pin, if the board has its own USB bridge for this kind of link."""
    if link == "spi":
        return dict(zip(_LINK_WIRES[link], board.spi.pins, strict=True)) if board.spi else {}
    resource = board.platform().resources.get(("uart", 0))
    signals = resource.ios if resource else ()
    return {signal.name: board.pins_of(signal)[0] for signal in signals if signal.name in _LINK_WIRES[link]}


def _headers(board: Board) -> dict[str, str]:
    """FPGA pin -> its place on a header, in the order of use."""
    connectors = {f"{name}_{number}": pins for (name, number), pins in board.platform().connectors.items()}
    places: dict[str, str] = {}
    for name in (*board.headers, *connectors):
        for number, pin in connectors[name].mapping.items():
            if ":" not in pin:  # a connector that is plugged into another adds no pin
                places.setdefault(pin, f"{board.headers.get(name, name)}:{number}")
    return places


def _reassigned(
    display: Display, board: Board, wires: Iterable[str], places: dict[str, str]
) -> dict[str, str]:
    """Wire -> FPGA pin, for the wires that [board.pins] names, and then for the pins of tie_low."""
    names = {
        text.upper(): pin
        for pin, place in places.items()
        for text in (pin, place)
        if text not in (*USB.values(), _NO_HEADER)
    }
    reserved = board.unusable
    chosen: dict[str, str] = {}
    tied = {f"{_TIED}{number}": text for number, text in enumerate(display.tie_low)}
    for number, (wire, text) in enumerate((*display.pins, *tied.items())):
        if wire in _BUSES and f"{wire}1" not in wires:
            wire += "0"
        where = _key(wire)
        if wire not in wires and number < len(display.pins):
            raise InputError(f"[board.pins] {wire}: this display has no such wire; it has {', '.join(wires)}")
        if wire in chosen:
            raise InputError(f"{where} is given twice; keep one")
        pin = names.get(text.replace(" ", "").upper())
        if pin is None and _NO_HEADER in places.values():
            raise InputError(f"{where}: {board.name} has no I/O pin {quoted(text)}; {board.package.choices}")
        if pin is None:
            raise InputError(
                f"{where}: {board.name} has no pin {text!r} on a header; {_choices(text, places)}"
            )
        if pin in reserved:
            raise InputError(f"{where}: pin {pin} cannot be used, as {reserved[pin]}; choose another")
        if other := next((other for other in chosen if chosen[other] == pin), None):
            cure = f"remove it from {_TIED}" if wire in tied else "choose another"
            place = f"pin {pin}" if places[pin] == _NO_HEADER else f"{places[pin]} (FPGA pin {pin})"
            raise InputError(f"{where}: {other} already has {place}; {cure}")
        chosen[wire] = pin
    return chosen


def _key(wire: str) -> str:
    """The key of display.toml that places a wire."""
    return f"[board] {_TIED}" if wire.startswith(_TIED) else f"[board.pins] {wire}"


def _choices(text: str, places: dict[str, str]) -> str:
    numbers: dict[str, list[str]] = {}
    for header, _, number in (place.rpartition(":") for place in places.values() if ":" in place):
        numbers.setdefault(header, []).append(number)
    for header in numbers:
        if text.upper().startswith(f"{header.upper()}:"):
            return f"the signal pins of {header} are {', '.join(numbers[header])}"
    return (
        f'write "HEADER:PIN" with one of {", ".join(numbers) or "its connectors"}, or the FPGA\'s pin there'
    )
