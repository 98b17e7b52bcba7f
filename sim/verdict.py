"""The scoreboard of `simulate`: it compares the light with the levels, and the findings with the faults."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..chips import Chip
from ..display import Display
from ..errors import InputError
from ..host.diagnosis.faults import Diagnosis, Fault, detectable, reads_as
from .circuit.faults import LED_KINDS, WIRE_KINDS, Injection
from .instruments.levels import Measurement

_HIDES = {("gnd", "open"), ("gnd", "short"), ("open", "short"), ("short", "open")}


def check_findable(display: Display, injected: Sequence[Injection]) -> None:
    """Refuse to diagnose a chip that has no tests, or to look for an LED fault that it has no test for."""

    def findable(chip: Chip, short_sense: bool = True) -> set[str]:
        if not chip.methods:
            return set()
        short_sense &= "short_sense" in chip.settings
        return detectable(
            Display(chip=chip, vcc=chip.vcc_range[1], length=1, width=1, height=1, short_sense=short_sense),
            chip.methods[0],
        )

    if not display.chip.methods:
        raise InputError(
            f"{display.chip.name} has no fault detection, so nothing can be tested; "
            "leave out --diagnose and --method"
        )
    for kind in (kind for kind in LED_KINDS if any(fault.kind == kind for fault in injected)):
        display.require(f"a test for '{kind}'", has=lambda chip, kind=kind: kind in findable(chip))
        if kind not in findable(display.chip, display.short_sense):
            raise InputError(
                f"{display.chip.name} finds '{kind}' through sense switches; set short_sense = true"
            )


def chips_before_faults(
    display: Display, injected: Sequence[Injection], by: Sequence[str] = WIRE_KINDS
) -> np.ndarray:
    """A mask, indexed by [chain, chip], of the chips upstream of every fault whose kind is in `by`.

    The chip that a fault names is included, because a wire fault lies after that chip.
    """
    chips = display.fitted.copy()
    for fault in injected:
        chips[fault.chain, fault.chip + 1 :] &= fault.kind not in by
    return chips


def judge_light(
    display: Display, sent: np.ndarray, seen: Measurement, injected: Sequence[Injection] = ()
) -> Iterator[str]:
    """The errors in the light. Chips past a cut or in shutdown must be dark; those past noise are skipped."""
    alive, judged = (
        chips_before_faults(display, injected, ["cut"]),
        chips_before_faults(display, injected, ["noisy"]),
    )
    for fault in injected:
        alive[fault.chain, fault.chip] &= fault.kind != "shutdown"
    expected = (sent.reshape(display.scan_rows, *alive.shape, 16) * alive[..., None]).ravel()
    counts = np.tile(judged.repeat(16), display.scan_rows)
    if len(wrong := np.flatnonzero((seen.levels != expected) & counts)):
        n = wrong[0]
        yield f"{len(wrong)} outputs are wrong; output {n} is at {seen.levels[n]}, not {expected[n]}"
    elif not seen.exact and (seen.inexact is None or (seen.inexact & counts).any()):
        yield "the light is not steady, or not in proportion to the levels"


def judge_diagnosis(display: Display, diagnosis: Diagnosis, injected: Sequence[Injection]) -> Iterator[str]:
    """The errors in a diagnosis: false positives, and faults that were tested for and missed."""
    for found in diagnosis.faults:
        if not any(_explains(fault, found) for fault in injected):
            yield f"the diagnosis reported a false fault: {found}"
    for fault in injected:
        alike = [fault]
        if fault.kind in WIRE_KINDS:  # a chain is given one verdict, whatever else is wrong with its wires
            alike = [other for other in injected if other.kind in WIRE_KINDS and other.chain == fault.chain]
        if _tested(display, diagnosis, fault, injected) and not any(
            _explains(other, found) for other in alike for found in diagnosis.faults
        ):
            yield f"the diagnosis missed the fault {fault}"


def _explains(fault: Injection, found: Fault) -> bool:
    places = (
        getattr(found, name) in (None, getattr(fault, name)) for name in ("chain", "chip", "output", "row")
    )
    return found.kind in (fault.kind, reads_as(fault.kind, ())) and all(places)


def _tested(display: Display, diagnosis: Diagnosis, fault: Injection, injected: Sequence[Injection]) -> bool:
    kinds = {fault.kind, reads_as(fault.kind, ())} & detectable(display, diagnosis.method)
    for other in injected:
        # A bad wire hides all else on its chain, a shutdown the rest of its chip, and one LED fault another.
        if other.kind in WIRE_KINDS and fault.kind not in WIRE_KINDS and other.chain == fault.chain:
            return False
        if (
            other.kind == "shutdown"
            and fault.kind not in ("shutdown", "noisy")
            and other.place[:2] == fault.place[:2]
        ):
            return False
        if other.place == fault.place and (other.kind, fault.kind) in _HIDES:
            return False
    if fault.kind in LED_KINDS:
        output = display.output_numbers[fault.row, fault.chain, fault.chip, fault.output]
        return any(diagnosis.tested[kind][output] for kind in kinds if kind in diagnosis.tested)
    return bool(kinds)
