"""The decoding of the controller's findings into faults, their pixels and their messages."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...chips import Method, Test
from ...chips.assembler.program import OUTPUTS
from ...display import Display
from ...display.panels import panel_of
from ...display.segments import POINT, segment_at
from ...display.timing import Timing
from ...errors import InputError
from ...protocol import Findings
from .wire import count_chips, is_other_length, read_figures

Bits = NDArray[np.bool_]


class Kind(NamedTuple):
    """A kind of fault: the tests that find it, its message, and what it reads as where those are lacking."""

    tests: tuple[Test, ...]
    words: str
    reads_as: str | None = None


KINDS = {
    "open": Kind((Test.OPEN,), "open LED"),
    "short": Kind((Test.SHORT,), "shorted LED"),
    "gnd": Kind((Test.GROUND,), "output shorted to ground", "open"),
    "hot": Kind((Test.HOT, Test.THERMAL_BITS), "too hot"),
    "shutdown": Kind((Test.SHUTDOWN, Test.THERMAL_BITS), "shut down by heat", "hot"),
    "cut": Kind((Test.PROBE,), "nothing comes back: the chain or its return wire is cut"),
    "noisy": Kind((Test.NOISE,), "bits come back wrong; lower clock_mhz, or shorten or buffer the wires"),
    "length": Kind((), "the chain's length differs from display.toml", "cut"),
}


def reads_as(kind: str, known: Collection[str]) -> str:
    """The kind that a fault is reported as, by a method that can tell only the `known` kinds."""
    return kind if kind in known else KINDS[kind].reads_as or kind


def _kind_of(test: Test) -> str:
    return next(name for name, kind in KINDS.items() if test in kind.tests)


@dataclass(frozen=True)
class Fault:
    """One fault. A field is None if the chip does not report it, or if no pixel is wired there.

    `panel` is the panel's number, if display.toml has [panels] and the fault lies in one of them. On a
    seven-segment sign, an LED's fault has its `digit`, counted from 0 at the left, and its `segment`.
    """

    kind: str
    chain: int | None = None
    chip: int | None = None
    output: int | None = None
    row: int | None = None
    x: int | None = None
    y: int | None = None
    color: str | None = None
    panel: int | None = field(default=None, compare=False)
    digit: int | None = field(default=None, compare=False)
    segment: str | None = field(default=None, compare=False)

    def __str__(self) -> str:
        names = {"chain ": self.chain, "chip ": self.chip, "OUT": self.output, "row ": self.row or None}
        names = {"panel ": self.panel} | names
        place = ", ".join(f"{name}{value}" for name, value in names.items() if value is not None)
        pixel = "" if self.x is None else f" (pixel {self.x}, {self.y}, {self.color})"
        if self.segment:
            segment = "decimal point" if self.segment == POINT else f"segment {self.segment}"
            pixel = f" (digit {self.digit}, {segment}, {self.color})"
        return f"{place or 'some chip'}{pixel}: {KINDS[self.kind].words}"

    def to_json(self) -> dict[str, Any]:
        """The fields. `panel`, `digit` and `segment` are left out if they are None."""
        optional = "panel", "digit", "segment"
        return {key: value for key, value in asdict(self).items() if key not in optional or value is not None}


@dataclass(frozen=True)
class Diagnosis:
    """The result of one diagnosis: the faults that it found, and what it could not test.

    `tested` says for "open", "short" and "gnd" whether each output was tested. `counted` is the number of
    chips that the probe found on each chain. `raw` holds each test's bits for each chain, in reading order.

    `bit_errors` is the number of wrong bits on each chain, out of a pattern of 1536; the count stops at 86.
    `return_delay_ns` is the time from the clock's rise until a bit returns. A figure that was not measured is
    None.
    """

    method: Method | None
    faults: list[Fault] = field(default_factory=list)
    untested: list[str] = field(default_factory=list)
    tested: dict[str, Bits] = field(default_factory=dict)
    counted: list[int | None] = field(default_factory=list)
    raw: dict[str, list[str]] = field(default_factory=dict)
    bit_errors: list[int | None] = field(default_factory=list)
    return_delay_ns: list[float | None] = field(default_factory=list)
    #: The number of LEDs that had at least one test.
    leds_tested: int | None = None
    #: With [monitor], its flags `fault`, `hot` and `darkened`, as they were at the end.
    monitor: dict[str, bool] | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "method": self.method and self.method.value,
            "faults": [fault.to_json() for fault in self.faults],
            "untested": self.untested,
            "leds_tested": self.leds_tested,
            "counted": self.counted,
            "bit_errors": self.bit_errors,
            "return_delay_ns": self.return_delay_ns,
            "raw": self.raw,
        } | ({"monitor": self.monitor} if self.monitor else {})


def describe_monitor(flags: dict[str, bool] | None) -> str:
    """The flags of [monitor], in words."""
    flags = flags or {}
    levels = ", ".join(f"{flag} is {'high' if flags.get(flag) else 'low'}" for flag in ("fault", "hot"))
    return f"Monitor: {levels}." + " The sign is dark until its chips have cooled." * bool(
        flags.get("darkened")
    )


def choose_method(display: Display, name: str | None = None) -> Method | None:
    """The named method, or the least visible one that tests every output. None if the display allows none."""
    methods = Timing(display).program.methods
    if name is None:
        return methods[0] if methods else None
    if name not in list(Method):
        raise InputError(f"{name!r} is not a method of diagnosis; use one of {', '.join(Method)}")
    display.require(f"the method {name}", has=lambda chip: name in chip.methods)
    if name not in methods:
        raise InputError(
            f"the method {name} reads DAO, but readback = false; wire DAO back and set it to true"
        )
    return Method(name)


def detectable(display: Display, method: Method | None) -> set[str]:
    """The kinds of fault that the method can detect."""
    tests = Timing(display).program.tests(method.job) if method else ()
    kinds = {name for name, kind in KINDS.items() if set(kind.tests) & set(tests)}
    return kinds | ({"cut"} if tests and display.readback else set())


class IncompleteFindings(KeyError):
    """A packet of findings was lost on the link."""


@dataclass(frozen=True)
class _Outcome:
    """The result of one test on one chain, indexed by row and position."""

    trusted: bool
    tested: Bits
    faulty: Bits


def _gather(
    display: Display, timing: Timing, tests: set[Test], findings: Iterable[Findings]
) -> dict[tuple[Test, int], _Outcome]:
    """Group the findings by test and chain."""
    packets = {(f.test, f.chain, f.row, f.group): f for f in findings}
    reports: dict[tuple[Test, int], _Outcome] = {}
    for test in sorted(tests):
        rows = display.scan_rows if test.by_row else 1
        for chain in range(1 if test in timing.program.shared_tests else display.count):
            keys = [(test, chain, row, group) for row in range(rows) for group in range(display.length)]
            if not packets.keys() >= set(keys):
                raise IncompleteFindings
            found = [packets[key] for key in keys]
            pairs = np.array([packet.pairs for packet in found], dtype="<u4").view(np.uint8)
            bits = np.unpackbits(pairs, bitorder="little").astype(bool).reshape(rows, -1, 2)
            reports[test, chain] = _Outcome(bool(found[0].trusted), bits[..., 0], bits[..., 1])
    return reports


def interpret(
    display: Display,
    timing: Timing,
    method: Method | None,
    findings: Iterable[Findings],
    lacking: Collection[Test] = (),
) -> Diagnosis:
    """Decode the findings of one diagnosis. Raises IncompleteFindings if a packet is missing.

    `lacking` lists the tests that an older bitstream does not have.
    """
    tests = timing.program.tests(method.job).difference(lacking) if method else set()
    reports = _gather(display, timing, tests, findings)
    result = Diagnosis(method)
    for figures in result.counted, result.bit_errors, result.return_delay_ns:
        figures += [None] * display.count
    for (test, _), report in reports.items():
        result.raw.setdefault(test.name.lower(), []).append("".join("01"[int(b)] for b in report.faulty.flat))
    outputs = (display.scan_rows, display.count, display.length * OUTPUTS)
    tested = {test: np.zeros(outputs, bool) for test in sorted(tests) if test.by_row}

    by_alarm = bool(method and method.by_alarm)
    alarm = Test.HOT in tests & timing.program.shared_tests and bool(reports.pop((Test.HOT, 0)).faulty.any())
    if alarm:
        result.faults.append(Fault("hot"))
        result.untested.append(
            "ALARM is held low by heat, so it cannot show LED faults."
            if by_alarm
            else "ALARM does not tell which chip is hot. If that chip has shut down, its LEDs are untested."
        )
    for chain in range(display.count):
        own = {test: report for (test, c), report in reports.items() if c == chain}
        if broken := _check_wire(display, timing, chain, own, result, excused=alarm and by_alarm):
            result.faults.append(Fault(broken, chain))
            continue
        heat = dict(_heat(display, own, size := display.lengths[chain] * OUTPUTS))
        result.faults.extend(Fault(kind, chain, chip) for chip, kind in sorted(heat.items()))
        if "hot" in heat.values() and Test.HOT in own:
            result.untested.append(
                f"A hot chip on chain {chain} may have shut down, leaving its LEDs untested."
            )
        running = np.repeat([heat.get(chip) != "shutdown" for chip in range(size // OUTPUTS)], OUTPUTS)
        order = slice(size) if by_alarm else slice(size - 1, None, -1)
        # A spare output has no LED, and would always read as open.
        wired = display.pixel_map.reshape(outputs)[:, chain, :size] >= 0
        counts = {test: running & (wired | (test is not Test.OPEN)) for test in tested}
        faulty = {test: own[test].faulty[:, order] & counts[test] for test in tested}
        if Test.GROUND in faulty:
            faulty[Test.OPEN] &= ~faulty[Test.GROUND]  # a grounded output reads as open too
        for test in tested:
            tested[test][:, chain, :size] = own[test].tested[:, order] & counts[test]
            result.faults.extend(_at(display, _kind_of(test), chain, *at) for at in np.argwhere(faulty[test]))

    result.faults[:] = [_with_panel(display, fault) for fault in result.faults]
    result.tested.update({_kind_of(test): mask.ravel() for test, mask in tested.items()})
    result.untested.extend(_untested(display, method, result.tested))
    if method and display.readback and Test.PROBE not in tests:
        result.untested.append(f"The {method} method did not count the chips.")
    if display.readback and Test.NOISE in lacking:
        result.untested.append(
            "This bitstream does not count wrong bits; flash it again to find noisy chains."
        )
    reached = np.any([*result.tested.values(), np.zeros(display.outputs, bool)], axis=0)
    return replace(result, leds_tested=int(reached[display.pixel_map >= 0].sum()))


def _at(display: Display, kind: str, chain: int, row: int, position: int) -> Fault:
    row, position = int(row), int(position)
    chip, output = divmod(position, OUTPUTS)
    x, y, color = display.locate(display.output_numbers[row, chain, chip, output]) or (None, None, None)
    fault = Fault(kind, chain, chip, output, row, x, y, color)
    if x is None or y is None or not display.layout.segments:
        return fault
    digit, segment = segment_at(x, y, display.width)
    return replace(fault, digit=digit, segment=segment)


def _with_panel(display: Display, fault: Fault) -> Fault:
    if not display.panels or fault.chain is None:
        return fault
    chain = display.output_numbers[:, fault.chain]  # a chip's outputs are all on one panel
    return replace(fault, panel=panel_of(display, chain if fault.chip is None else chain[:, fault.chip]))


def _check_wire(
    display: Display,
    timing: Timing,
    chain: int,
    reports: dict[Test, _Outcome],
    result: Diagnosis,
    excused: bool,
) -> str | None:
    """Measure the chain into `result`. Return the kind of fault if the chain's reports cannot be trusted."""
    # A chain of the wrong length upsets the sampling point, and so looks noisy. The probe does not depend on
    # the sampling point.
    length = display.lengths[chain]
    other_length = Test.PROBE in reports and is_other_length(reports[Test.PROBE].faulty[0], timing, length)
    if Test.NOISE in reports and not other_length:
        figures = read_figures(reports[Test.NOISE].faulty[0], timing)
        if figures.wrong_bits or reports[Test.NOISE].trusted:
            result.bit_errors[chain] = figures.wrong_bits
        if figures.wrong_bits:
            return "noisy"
        if reports[Test.NOISE].trusted:
            result.return_delay_ns[chain] = figures.delay_ns
        elif figures.is_mistimed and Test.PROBE not in reports:
            result.untested.append(
                f"Chain {chain} passes bits, but not in the time that {length} chips take."
            )
            return "length"
    if Test.PROBE in reports:
        result.counted[chain] = counted = count_chips(reports[Test.PROBE].faulty[0], timing)
        if counted is None:
            return "cut"
        if counted != length:
            result.untested.append(f"Chain {chain} has {counted} chips, not {length}.")
            return "length"
    return None if excused or all(report.trusted for report in reports.values()) else "cut"


def _heat(display: Display, reports: dict[Test, _Outcome], outputs: int) -> Iterator[tuple[int, str]]:
    """Yield each overheated chip and its kind of fault, the worse kind last.

    The farthest chip's flags are read first.
    """
    results = {
        test: report.faulty[0, :outputs].tolist() for test, report in reports.items() if not test.by_row
    }
    flags = display.chip.read_heat(results, {key: getattr(display, key) for key in display.chip.settings})
    for test, raised in flags.items():
        yield from ((int(chip), _kind_of(test)) for chip in np.flatnonzero(raised[::-1]))


def _untested(display: Display, method: Method | None, tested: dict[str, Bits]) -> Iterator[str]:
    wired = display.pixel_map >= 0
    for kind, mask in tested.items():
        if missed := int((~mask & wired).sum()):
            why = (
                ", because they are off or too dim, or this method cannot reach them"
                if method and method.live
                else ""
            )
            yield f"{missed} of {wired.sum()} LEDs were not tested for '{kind}'{why}."
    named = detectable(display, method) | {"length"}
    if lacking := [kind for kind in KINDS if kind not in named]:
        why = f"{display.chip.name}'s {method} method" if method else "This display"
        wire = "" if display.readback else ", because readback = false"
        wire = wire if display.chip.methods else f", because {display.chip.name} has no tests"
        aside = " It reports a short to ground (gnd) as open." * ("gnd" in lacking and "open" in tested)
        yield f"{why} cannot detect these faults{wire}: {', '.join(lacking)}.{aside}"
