"""Writes report.json and display.png."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..display import Display
from ..display.chains import by_chain
from ..files import replacing, together
from ..host.diagnosis.faults import Fault
from ..host.pictures.render import render
from .circuit.faults import LED_KINDS, Injection
from .circuit.running import RunningCircuit
from .instruments.levels import Measurement
from .instruments.rules import Violation
from .simulation import Simulation


def make_report(
    circuit: RunningCircuit,
    levels: np.ndarray,
    violations: Iterable[Violation],
    *,
    clock_hz: float | None,
    refresh_hz: float | None = None,
    **more: Any,
) -> dict[str, Any]:
    """The keys that every report has, and `more`."""
    return {
        "levels": levels.tolist(),
        "gbc": circuit.chips.gbc,
        "pwm_clock": circuit.chips.pwm_clock,
        "clock_hz": clock_hz,
        "refresh_hz": refresh_hz,
        "engine": circuit.engine.name,
        "faults": [],
        "violations": [asdict(violation) for violation in violations],
    } | more


def light_report(sim: Simulation, seen: Measurement) -> dict[str, Any]:
    """The keys about the light. Where the picture hides the flicker, the schedule's figure is given."""
    return {
        "lit_share": seen.lit_share,
        "currents": by_chain(sim.currents, sim.panel.lengths),
        "unit_ns": seen.unit_ns,
        "light_error_lsb": seen.light_error_lsb,
        "flicker_hz": seen.flicker_hz or sim.timing.flicker_hz,
    }


def dimmed_levels(sim: Simulation, seen: Measurement) -> np.ndarray:
    """The levels, scaled by what GBC or EN dimming has done to the start-up brightness."""
    display, gbc = sim.display, sim.display.chip.gbc
    gains = sim.currents * seen.lit_share / sim.timing.lit_share
    fitted = seen.levels.reshape(display.scan_rows, *gains.shape, 16) * gains[..., None]
    missing = max(0, display.length - sim.panel.length)
    light = np.pad(fitted[:, :, : display.length], [(0, 0), (0, 0), (0, missing), (0, 0)])
    start_up = np.maximum(display.start_codes + gbc.offset, 1)[..., None] / gbc.full_scale if gbc else 1
    return (light / start_up).ravel()


def with_faults(display: Display, levels: np.ndarray, injected: Iterable[Injection]) -> np.ndarray:
    """The levels as faulty LEDs show them: an open or shorted LED is dark, and a grounded one full on."""
    light = np.clip(levels, 0, display.max_level)
    for fault in sorted(injected, key=lambda fault: fault.kind != "gnd"):
        if fault.kind in LED_KINDS:
            output = display.output_numbers[fault.row, fault.chain, fault.chip, fault.output]
            light[output] = display.max_level * (fault.kind == "gnd")
    return light


def write_results(
    out: Path,
    display: Display,
    report: dict[str, Any],
    levels: np.ndarray,
    injected: Iterable[Injection] = (),
    found: Sequence[Fault] = (),
) -> None:
    # One key a line: a wall's levels, one a line, would bury the rest.
    text = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in report.items())
    # The report is replaced last, so whoever waits for it finds the picture that goes with it.
    with together():
        with replacing(out / "display.png") as scratch:
            render(display, with_faults(display, levels, injected), found).save(scratch)
        with replacing(out / "report.json") as scratch:
            scratch.write_text(f"{{\n{text}\n}}\n", encoding="utf-8")
