"""The bring-up steps that check each chain's wiring, and the step that settles the chip's open points."""

from collections.abc import Iterable
from typing import Any

from ....chips.assembler.program import NOISE_BITS
from ....chips.families.points import DAO_EDGE, OpenPoint, TrialResult, TrialSkipped
from ....display import Display
from .context import StepContext, StepFailed, as_toml


def _chains(context: StepContext, kind: str) -> list[int]:
    return [fault.chain for fault in context.wires.faults if fault.kind == kind and fault.chain is not None]


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))


def length(context: StepContext) -> str:
    context.require_readback()
    context.wires = wires = context.diagnose(context.methods[0], "the chains")
    context.report["chains"] = [
        {"counted": chips, "return_delay_ns": delay_ns, "bit_errors": errors}
        for chips, delay_ns, errors in zip(
            wires.counted, wires.return_delay_ns, wires.bit_errors, strict=True
        )
    ]
    if cut := _chains(context, "cut"):
        raise StepFailed(
            f"chain {_listed(cut)} is cut: nothing comes back",
            "The chips have no power, or share no ground with the board.",
            "The clock, DAI, a hop or the return wire is open, or on another pin than `check` lists.",
            "A level shifter is missing, disabled or turned round.",
            f"The chain is far longer than length = {context.display.length}.",
        )
    if wrong := _chains(context, "length"):
        counts, lengths = wires.counted, context.display.lengths
        raise StepFailed(
            "; ".join(f"chain {n} has the wrong length: {counts[n]} chips, not {lengths[n]}" for n in wrong),
            "The description is wrong: correct length, then build and flash again.",
            "A board is missing or extra, or the return wire does not leave the last chip.",
            keys={"chain": {"length": counts if len(set(counts)) > 1 else counts[0]}}
            if all(counts)
            else None,
        )
    if noisy := _chains(context, "noisy"):
        raise TrialSkipped(f"chips cannot be counted through the wrong bits of chain {_listed(noisy)}")
    return f"chips counted: {_listed(wires.counted)}"


def return_delay(context: StepContext) -> str:
    delays, _ = context.return_delays()
    if len(delays) < context.display.count:
        raise TrialSkipped("an edge cannot be timed among wrong bits")
    return f"{_listed(f'{ns:g}' for ns in delays)} ns"


def bit_errors(context: StepContext) -> str:
    context.require_readback()
    context.require_revision(1)
    if noisy := _chains(context, "noisy"):
        errors = context.wires.bit_errors
        raise StepFailed(
            "; ".join(
                f"chain {n} is noisy: {errors[n]} or more of {NOISE_BITS} bits are wrong" for n in noisy
            ),
            f"{context.timing.clock_hz / 1e6:.3g} MHz is too fast: lower clock_mhz, and flash again.",
            "A wire is long, has no ground beside it, or is buffered unlike the others.",
            "The chips' inputs get too low a level, or the pin that chooses DAO's edge floats.",
        )
    return f"none in {NOISE_BITS} bits a chain"


def points_of(display: Display) -> tuple[OpenPoint, ...]:
    chip = display.chip
    has_strap = chip.falling_cascade_mhz or chip.columns[0].fall_to_dao_ns
    return (*chip.open_points, DAO_EDGE) if has_strap else chip.open_points


def entry(point: OpenPoint, ruling: TrialResult, keys: dict[str, Any]) -> dict[str, Any]:
    return {
        "question": point.question,
        "settled": ruling.reading is not None,
        "verdict": ruling.reading,
        "evidence": ruling.evidence,
        "set": as_toml({"chain": keys}),
    }


def _try(point: OpenPoint, context: StepContext) -> TrialResult:
    if isinstance(point.trial, str):
        return TrialResult(None, point.trial)
    try:
        return point.trial(context)
    except TrialSkipped as reason:
        return TrialResult(None, str(reason))
    finally:
        context.device.light(0)


def open_points(context: StepContext) -> str:
    """Settle the points that the datasheet leaves open.

    This step runs before the patterns and the methods, because a wrong assumption would make them fail.
    """
    needed: dict[str, Any] = {}
    entries = context.report["open_points"]
    for point in points_of(context.display):
        ruling = _try(point, context)
        keys = {
            key: value
            for key, value in ruling.keys.items()
            if context.key(key) != (tuple(value) if isinstance(value, list) else value)
        }
        entries[point.name] = entry(point, ruling, keys)
        needed |= {} if point.harmless else keys
    if needed:
        raise StepFailed(
            "the chips follow another reading than the description",
            "The datasheet leaves it open, or a pin is strapped otherwise: set the key, and flash again.",
            keys={"chain": needed},
        )
    if not (settled := sum(point["settled"] for point in entries.values())):
        raise TrialSkipped("none could be settled on this display")
    return f"{settled} of {len(entries)} settled"
