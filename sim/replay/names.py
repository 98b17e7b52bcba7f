"""Matches the signals of a capture file to the panel's pins: by name, and then by how they move."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import InputError, InputWarning
from ..panel import Panel
from .formats.recording import Bit, Recording

# The datasheets' names, a 595's and the usual ones, the least ambiguous first.
NAMES = {
    "clk": ("dck", "sclk", "sck", "cki", "clk", "clock", "dclk", "srclk", "shcp", "srck"),
    "lat": ("lat", "latch", "xlat", "le", "stcp", "rck"),
    "dai": (
        "dai",
        "serialin",
        "sin",
        "sdi",
        "din",
        "mosi",
        "copi",
        "ser",
        "data",
        "ds",
        "si",
        "sdata",
        "sdo",
    ),
    "row": ("row", "rowaddr", "addr", "address", "a"),
    "row_en": ("rowen", "rowenable", "rowenn", "rowoe"),
    "row_lines": ("rowlines", "rows", "row"),
    "row_clk": ("rowclk", "rowclock"),
    "row_data": ("rowdata", "rowdin"),
}
REQUIRED = "lat", "clk", "dai"

# These may belong to another bus, so they count only in a file that has no better name for the latch.
_STROBES = "stb", "strobe", "load", "rclk", "cs", "ncs", "csn", "ss", "nss", "ssn"
_ENABLES = "noe", "oeb", "nen", "blank"
# HUB75's wires, whose halves count from 0 or from 1, and HUB12's.
_LETTERED = {"dai": ("r0 g0 b0 r1 g1 b1", "r1 g1 b1 r2 g2 b2", "r g b"), "row": ("a b c d e",)}
# Words around a pin's name that say nothing against its being that pin.
_AFFIXES = {
    "i",
    "o",
    "io",
    "in",
    "out",
    "q",
    "r",
    "w",
    "s",
    "reg",
    "sig",
    "net",
    "pin",
    "pad",
    "obuf",
    "tb",
    "dut",
}
_AFFIXES |= {
    "led",
    "leds",
    "panel",
    "hub",
    "hub75",
    "hub12",
    "drv",
    "driver",
    "chain",
    "dm",
    "sr",
    "shift",
    "spi",
}
# Names that much else has. After an unknown word, one counts only if the latch has that word too.
_COMMON = {
    "clk",
    "clock",
    "le",
    "din",
    "data",
    "ds",
    "si",
    "en",
    "enn",
    "enable",
    "a",
    "addr",
    "address",
    *_STROBES,
}
_PEEKED_BLOCKS = 25

_Options = dict[str, list[Sequence[Bit]]]
"""For each pin, the wires that are equally likely."""


class _Candidate(NamedTuple):
    rank: tuple[bool, bool, int]
    """The lowest is the likeliest: by whether it lacks the latch's `affixes`, has any, and by its name."""
    affixes: tuple[str, ...]
    wires: tuple[Bit, ...]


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
    if _candidates(everywhere, "lat", NAMES["lat"], 1, ()):
        names["lat"] = NAMES["lat"]
    scopes: dict[str, list[Bit]] = {}
    for bit in everywhere:
        scopes.setdefault(bit.scope, []).append(bit)

    # A scope that has all the pins is the connector. Failing that, they may be anywhere.
    named, chooser = {bit.scope for bit in taken}, _Chooser(recording, names, widths, given)
    tiers: dict[tuple[bool, bool, int], list[list[Bit]]] = {}
    for scope, bits in scopes.items():
        tiers.setdefault((scope not in named, not scope.endswith("pins"), scope.count(".")), []).append(bits)
    found = chooser.choose([*(tiers[key] for key in sorted(tiers)), [everywhere]], everywhere)
    for pin in "clk", "lat", "dai":
        if pin not in found:
            wires = f" with {widths[pin]} wires" * (widths[pin] > 1)
            raise InputError(
                f"{recording.name} has no signal for {pin}{wires} (signals found: {recording.found}); "
                f"name it with --pin {pin}=SIGNAL"
            )
    if len(found["dai"]) > widths["dai"]:
        taken_bits = " ".join(map(str, found["dai"][: widths["dai"]]))
        cure = "check count, or name others with --pin dai=SIGNAL,SIGNAL"
        warnings.warn(
            f"of {len(found['dai'])} data wires, only {taken_bits} are used; {cure}", InputWarning, 2
        )
    return {pin: list(found[pin][:width]) for pin, width in widths.items() if pin in found}


class _Chooser:
    """Chooses among the candidates for each pin. It reads the start of the file only if there are several."""

    def __init__(
        self,
        recording: Recording,
        names: Mapping[str, Sequence[str]],
        widths: Mapping[str, int],
        given: Mapping[str, Sequence[Bit]],
    ) -> None:
        self._recording, self._names, self._widths, self._given = recording, names, widths, given
        self._clocks: list[Bit] = []

    def choose(self, tiers: list[list[list[Bit]]], everywhere: list[Bit]) -> dict[str, Sequence[Bit]]:
        """The pins of the likeliest scope that has them all. A tier's scopes are equally likely."""
        clocks = (each.wires[0] for each in _candidates(everywhere, "clk", self._names["clk"], 1, None))
        self._clocks = list({(bit.code, bit.place): bit for bit in clocks}.values())[:64]
        best: tuple[float, list[_Options]] | None = None
        options: list[_Options] = []
        for tier in tiers:
            options = list(map(self._options, tier))
            if complete := [each for each in options if each.keys() >= set(REQUIRED)]:
                doubts = [self._doubt(each["clk"][0][0]) for each in complete]
                if best is None or min(doubts) < best[0]:
                    best = (
                        min(doubts),
                        [each for each, doubt in zip(complete, doubts, strict=True) if doubt == min(doubts)],
                    )
                if not best[0]:
                    break
        return self._only(best[1] if best else options)

    def _options(self, bits: list[Bit]) -> _Options:
        """For each pin, the likeliest wires among these, and any that are just as likely."""
        options: _Options = {pin: [wires] for pin, wires in self._given.items()}
        affixes: tuple[str, ...] = ()
        for pin in (pin for pin in dict.fromkeys([*REQUIRED, *self._widths]) if pin not in options):
            found = _candidates(bits, pin, self._names[pin], self._widths[pin], affixes)
            if pin == "clk" and len(found) > 1 and 0 < self._doubt(found[0].wires[0]) < inf:
                least = min(self._doubt(each.wires[0]) for each in found)
                found = [each for each in found if self._doubt(each.wires[0]) == least]
            if found:
                options[pin] = [each.wires for each in found if each.rank == found[0].rank]
                affixes = found[0].affixes if pin == "lat" else affixes
            elif pin == "lat":
                break
        return options

    def _only(self, scopes: list[_Options]) -> dict[str, Sequence[Bit]]:
        """The first choice for each pin, unless another that is just as likely carries something else."""
        for pin, (first, *_) in scopes[0].items():
            for other in (wires for options in scopes for wires in options.get(pin, ())):
                if pin in REQUIRED and not self._are_alike(first, other):
                    raise InputError(
                        f"in {self._recording.name}, {first[0]} and {other[0]} are equally likely to be "
                        f"{pin}; choose one with --pin {pin}=SIGNAL"
                    )
        return {pin: first for pin, (first, *_) in scopes[0].items()}

    def _peek(self, bits: Sequence[Bit]) -> tuple[np.ndarray, np.ndarray]:
        """The times and the levels at the start of the file."""
        blocks = [
            (np.empty(0), np.empty(0, np.uint64)),
            *islice(self._recording.blocks(bits, 0), _PEEKED_BLOCKS),
        ]
        times, words = map(np.concatenate, zip(*blocks, strict=True))
        return times, words

    def _are_alike(self, first: Sequence[Bit], other: Sequence[Bit]) -> bool:
        if [(bit.code, bit.place) for bit in first] == [(bit.code, bit.place) for bit in other]:
            return True
        if len(first) != len(other) or len(first) > 32 or not self._recording.can_reread:
            return False
        words = self._peek([*first, *other])[1]
        return bool((words % 2 ** len(first) == words >> len(first)).all())

    def _doubt(self, clock: Bit) -> float:
        """0 for a clock that pauses, or has no rival. Else its pulses, or infinity if it never moves."""
        rivalled = len(self._clocks) > 1 and "clk" not in self._given and not clock.scope.endswith("pins")
        return (
            self._doubts.get((clock.code, clock.place), 0) if rivalled and self._recording.can_reread else 0
        )

    @cached_property
    def _doubts(self) -> dict[tuple[str, int], float]:
        (times, words), doubts = self._peek(self._clocks), {}
        for number, bit in enumerate(self._clocks):
            periods = np.diff(times[1:][np.diff((words >> number & 1).astype(int)) > 0], append=times[-1:])
            if not len(periods) or (len(periods) > 8 and periods.max() < 1.6 * np.median(periods)):
                doubts[bit.code, bit.place] = len(periods) or inf
        return doubts


def pin_widths(panel: Panel) -> dict[str, int]:
    """The pins that a capture of this panel may have."""
    return {pin: width for pin, width in panel.connector.items() if pin in _names(panel)}


def _names(panel: Panel) -> dict[str, tuple[str, ...]]:
    model = panel.model
    names = NAMES | {pin: (_plain(pin), *model.aliases.get(pin, ())) for pin in model.pins}
    return names | {"lat": names["lat"] + _STROBES, "en_n": names.get("en_n", ()) + _ENABLES}


def _named(recording: Recording, signal: str) -> list[Bit]:
    """The bits of the outermost signal with this name, with any of its scopes and an index."""

    def path(name: object) -> str:
        return "." + re.sub(r"__|(?<=\w)[/|]", ".", str(name).lower())

    ending = path(signal)
    bits = [b for b in recording.bits if any(path(n).endswith(ending) for n in (b, f"{b.scope}.{b.name}"))]
    if not bits:
        raise InputError(
            f"{recording.name} has no signal {signal!r} (signals found: {recording.found}); name one"
        )
    scope = min((bit.scope for bit in bits), key=lambda scope: scope.count("."))
    # A scope may be declared twice, and each signal with it.
    once = {(bit.name, bit.index): bit for bit in reversed(bits) if bit.scope == scope}
    if len(paths := sorted({bit.name for bit in once.values()})) > 1:
        raise InputError(
            f"in {recording.name}, {signal!r} may be {paths[0]} or {paths[1]}; give more of its path"
        )
    return sorted(once.values(), key=lambda bit: bit.index or 0)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _readings(bit: Bit) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each way to read a signal's name as a plain name, and the words around that. A path is one word."""
    yield _plain(bit.name), ()
    *path, last = re.split(r"(?<=\w)[/.|](?=\w)", bit.name)
    words = re.findall(r"[a-z0-9]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", "_", last).lower())[-8:]
    for end in range(len(words), 0, -1):
        for start in range(end):
            if affixes := (*["/".join(path) + "/"] * bool(path), *words[:start], *words[end:]):
                yield "".join(words[start:end]), affixes
        if words[end - 1] not in _AFFIXES:  # an unknown suffix, as in clk_en, makes it something else
            return


def _candidates(
    bits: list[Bit], pin: str, names: Sequence[str], width: int, latch: tuple[str, ...] | None
) -> list[_Candidate]:
    """The signals that may be this pin, the likeliest first. `latch` has the words around the latch's name.

    Each is a vector, its single bits, signals that end in a number, or a panel's letters.
    """
    groups: dict[tuple[int, tuple[str, ...]], dict[int, Bit]] = {}
    letters: dict[tuple[str, ...], dict[str, Bit]] = {(): {}, latch or (): {}}
    for bit in bits:
        for spelt, affixes in _readings(bit):
            if affixes in letters and not bit.index:
                letters[affixes].setdefault(spelt, bit)
            name = spelt if spelt in names else re.sub("[0-9]{1,2}$", "", spelt)
            if name not in names or "row" in affixes:
                continue
            known = all(word in _AFFIXES or word.endswith("/") for word in affixes)
            signs = known + (name not in _COMMON) + (pin in REQUIRED)
            if not affixes or affixes == latch or latch is None or signs >= 2:
                number = int(spelt[len(name) :] or bit.index or 0)
                groups.setdefault((names.index(name), affixes), {}).setdefault(number, bit)
    for affixes, single in letters.items():
        for number, spelling in enumerate(_LETTERED.get(pin, ()), len(names)):
            groups[number, affixes] = {
                n: single[name] for n, name in enumerate(spelling.split()[:width]) if name in single
            }

    def fits(wires: dict[int, Bit]) -> bool:
        if pin in ("row", "row_lines") or width > 1:
            return len(wires) >= width
        return len(wires) == 1 and (pin == "dai" or 0 in wires)  # never one bit of a wider word

    return sorted(
        (
            _Candidate(
                (affixes != latch, bool(affixes), number), affixes, tuple(wires[n] for n in sorted(wires))
            )
            for (number, affixes), wires in groups.items()
            if fits(wires)
        ),
        key=lambda candidate: candidate.rank,
    )
