"""A display's chips as Verilog, for testbenches in other simulators.

Each chip is its model from sim/models. The wires and timers around it need delays, which Amaranth cannot
express, so they are written in models.v.jinja. The rule checker is in rules.v.jinja.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from amaranth import Fragment, Module, Signal
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from interegular import InvalidSyntax, Unsupported, parse_pattern
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ... import toolchain
from ...display import Display
from ...sim.circuit.breadboard import LEVEL_PINS
from ...sim.circuit.faults import ROOM_C
from ...sim.circuit.oscillator import datasheet_hz
from ...sim.instruments.rules import ROW_REGISTER_GAPS
from ...sim.models import Command
from ...sim.panel import Panel
from .verilog import check_module_name

_NOT_PORTS = "readings", "status", "latched", "result", "skipped", "steady"


def export_models(display: Display, *, name: str = "dmchain_chips") -> str:
    """Verilog of the display's chains and rows, seen from its connector. It is for simulation only."""
    check_module_name(name)
    panel = Panel.of(display)
    model = panel.model
    die = _die(display, panel, name)
    # Yosys has escaped the name if it is a keyword. The whole panel takes it in that form.
    top = re.findall(r"^module (\S+ ?)\(", die, re.MULTILINE)[0]

    inputs = panel.connector
    straps = {pin: panel.idle(pin) for pin in model.strap_pins if pin in model.pins}
    rows_off = dict.fromkeys(("row_lines", "row_data"), int(panel.row_active == "low"))
    loader = FileSystemLoader(Path(__file__).parent)
    templates = Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return templates.get_template("models.v.jinja").render(
        name=name,
        top=top,
        die=die.replace(f"module {top}(", f"module {name}_die("),
        panel=panel,
        model=model,
        inputs=inputs,
        straps={pin: level for pin, level in straps.items() if pin not in inputs},
        idle={pin: panel.idle(pin) for pin in inputs} | straps | rows_off,
        dao_ns=model.dao_ns[panel.dao_edge][panel.vcc < 4.5],
        oscillator_hz=datasheet_hz(panel)[1],
        nominal=round(1 / model.current_unit(model.readings_for(display))),
        room_c=ROOM_C,
        **_rules(panel, inputs),
    )


def _rules(panel: Panel, inputs: Mapping[str, int]) -> dict[str, Any]:
    """The tables from which rules.v.jinja is made."""
    model, wires = panel.model, {**inputs, "rows": panel.scan_rows}
    gaps = [*model.gaps(vcc=panel.vcc, cascade=panel.length > 1, dao_edge=panel.dao_edge), *ROW_REGISTER_GAPS]
    gaps = [gap for gap in gaps if {gap.before.rstrip("+-"), gap.after.rstrip("+-")} <= {*wires, "test"}]
    edges = sorted({"clk+", *(gap.before for gap in gaps)})
    clocking = [pin for pin in inputs if pin not in LEVEL_PINS]
    watched = {*clocking, *(edge.rstrip("+-") for gap in gaps for edge in (gap.before, gap.after))}
    watched |= {"rows", "en_n"} if panel.scan_rows > 1 else set()
    return {
        "gaps": gaps,
        "edges": edges,
        "clocking": clocking,
        "watched": {pin: width for pin, width in wires.items() if pin in watched},
        "states": _command_states(model.commands),
        "quoted": _quoted,
    }


class _State(NamedTuple):
    """A state of the command decoder."""

    command: str | None
    """The first command that matches the edges so far."""
    moves: dict[str, int]
    """The next state after each edge that some command allows."""


def _command_states(commands: Mapping[str, Command]) -> list[_State]:
    """A state machine that matches all the commands at once, starting in state 0.

    It is empty if a pattern has no state machine, as with a back reference.
    """
    machines: list[Any] = []
    with suppress(InvalidSyntax, Unsupported):
        machines = [parse_pattern(command.pattern).to_fsm().reduce() for command in commands.values()]
    places: list[list[Any]] = [[machine.initial for machine in machines]] if machines else []
    states = []
    for place in places:  # this grows as new places are reached
        each, moves = list(zip(machines, place, strict=True)), {}
        for edge in "CcLl":
            after = [machine.map.get(at, {}).get(machine.alphabet[edge]) for machine, at in each]
            if any(at is not None for at in after):
                places += [after] * (after not in places)
                moves[edge] = places.index(after)
        matched = (name for name, (machine, at) in zip(commands, each, strict=True) if at in machine.finals)
        states.append(_State(next(matched, None), moves))
    return states


def _quoted(text: str) -> str:
    """`text` as a Verilog string. Icarus garbles anything but ASCII."""
    return json.dumps(re.sub("[^ -~]", "?", text))


def _die(display: Display, panel: Panel, name: str) -> str:
    """One chip as a flat module, with the display's readings built in."""
    chip: Any = panel.model()
    fragment: Any = Fragment.get(chip, None)
    # As a simulation starts, every wire leaves X, and that counts as an edge. A cell never recovers from
    # taking an X, so all are held at their first values until the power comes.
    unpowered = Signal()
    for domain in fragment.domains.values():
        domain.rst, domain.async_reset = unpowered, True

    m = Module()
    m.submodules.chip = fragment
    m.d.comb += chip.readings.as_value().eq(panel.model.readings_for(display).pack())
    members = [member for member in chip.signature.members if member not in _NOT_PORTS]
    ports = {member: (getattr(chip, member), None) for member in members} | {"unpowered": (unpowered, None)}
    return toolchain.to_verilog(rtlil.convert(m, name, ports=ports, emit_src=False), flatten=True)
