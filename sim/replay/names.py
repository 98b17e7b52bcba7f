"""Matches the signals of a capture file to the panel's pins, by name."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ..panel import Panel
from .formats.recording import Bit, Recording

# The datasheets' names and the usual ones, the least ambiguous first: "clk" is often a system clock.
NAMES = {
    "clk": ("dck", "sclk", "sck", "cki", "clk", "clock", "dclk", "srclk"),
    "lat": ("lat", "latch", "xlat", "le"),
    "dai": ("dai", "serialin", "sin", "sdi", "din", "mosi", "copi", "ser", "data"),
    "row": ("row", "rowaddr", "addr", "address", "a"),
    "row_en": ("rowen", "rowenable", "rowenn", "rowoe"),
    "row_lines": ("rowlines", "rows", "row"),
    "row_clk": ("rowclk", "rowclock"),
    "row_data": ("rowdata", "rowdin"),
}
REQUIRED = "clk", "lat", "dai"

# These may belong to another bus, so they count only in a file that has no better name for the latch.
_STROBES = "stb", "strobe", "load", "rclk", "cs", "ncs", "csn", "ss", "nss", "ssn"
_ENABLES = "noe", "oeb", "nen", "blank"
# HUB75's wires, whose halves count from 0 or from 1, and HUB12's.
_LETTERED = {"dai": ("r0 g0 b0 r1 g1 b1", "r1 g1 b1 r2 g2 b2", "r g b"), "row": ("a b c d e",)}


def choose_signals(recording: Recording, panel: Panel, mapping: Sequence[str]) -> dict[str, list[Bit]]:
    """The wires of each pin that the file has. `mapping` has texts like ``clk=D0``."""
    names, widths = _names(panel), pin_widths(panel)
    given: dict[str, list[Bit]] = {}
    for text in mapping:
        pin, _, signals = (part.strip() for part in text.partition("="))
        pin = next((known for known in widths if _plain(pin) in names[known]), pin)
        if pin not in widths or not signals:
            raise InputError(f"{text!r} does not map a pin; write PIN=SIGNAL, for {', '.join(widths)}")
        given[pin] = [bit for signal in signals.split(",") for bit in _named(recording, signal.strip())]
        if len(given[pin]) != widths[pin]:
            raise InputError(f"{text!r} gives {len(given[pin])} wires, and {pin} takes {widths[pin]}")

    taken = {bit for bits in given.values() for bit in bits}
    everywhere = [bit for bit in recording.bits if bit not in taken]
    if _guess(everywhere, "lat", NAMES["lat"], 1):
        names["lat"] = NAMES["lat"]
    scopes: dict[str, list[Bit]] = {}
    for bit in everywhere:
        scopes.setdefault(bit.scope, []).append(bit)
    # A scope that has all the pins is the connector. Failing that, they may be anywhere.
    named = {bit.scope for bit in taken}
    order = sorted(scopes, key=lambda s: (s not in named, not s.endswith("pins"), s.count(".")))
    found = given
    for bits in *(scopes[scope] for scope in order), everywhere:
        guesses = {pin: _guess(bits, pin, names[pin], widths[pin]) for pin in widths}
        found = {pin: wires for pin, wires in guesses.items() if wires} | given
        if all(pin in found for pin in REQUIRED):
            return found
    pin = next(pin for pin in REQUIRED if pin not in found)
    wires = f" with {widths[pin]} wires" * (widths[pin] > 1)
    raise InputError(
        f"{recording.name} has no signal for {pin}{wires} (signals found: {recording.found}); "
        f"name it with --pin {pin}=SIGNAL"
    )


def pin_widths(panel: Panel) -> dict[str, int]:
    """The pins that a capture of this panel may have."""
    return {pin: width for pin, width in panel.connector.items() if pin in _names(panel)}


def _names(panel: Panel) -> dict[str, tuple[str, ...]]:
    model = panel.model
    names = NAMES | {pin: (_plain(pin), *model.aliases.get(pin, ())) for pin in model.pins}
    return names | {"lat": names["lat"] + _STROBES, "en_n": names.get("en_n", ()) + _ENABLES}


def _named(recording: Recording, signal: str) -> list[Bit]:
    """The bits of the outermost signal with this name, with any of its scopes and an index."""
    ending = f".{signal}".lower().replace("__", ".")
    bits = [
        b for b in recording.bits if any(f".{n}".lower().endswith(ending) for n in (b, f"{b.scope}.{b.name}"))
    ]
    if not bits:
        raise InputError(
            f"{recording.name} has no signal {signal!r} (signals found: {recording.found}); name one"
        )
    scope = min((bit.scope for bit in bits), key=lambda scope: scope.count("."))
    # A scope may be declared twice, and each signal with it.
    once = {(bit.name, bit.index): bit for bit in reversed(bits) if bit.scope == scope}
    return sorted(once.values(), key=lambda bit: bit.index or 0)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _guess(bits: list[Bit], pin: str, names: Sequence[str], width: int) -> list[Bit]:
    """The wires of a pin: a vector, its single bits, signals that end in a number, or a panel's letters."""
    plain = [(_plain(bit.name), bit) for bit in bits]
    for name in names:
        wires: dict[int, Bit] = {}
        for spelt, bit in plain:
            if spelt.startswith(name) and re.fullmatch(r"[0-9]{0,2}", number := spelt[len(name) :]):
                wires.setdefault(int(number or bit.index or 0), bit)
        if len(wires) >= width and (pin in ("dai", "row", "row_lines") or wires.keys() == {0}):
            return [wires[number] for number in sorted(wires)[:width]]
    single = {spelt: bit for spelt, bit in reversed(plain) if not bit.index}
    for letters in _LETTERED.get(pin, ()):
        if len(lettered := [single[name] for name in letters.split()[:width] if name in single]) == width:
            return lettered
    return []
