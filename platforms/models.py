"""A display's chips as Verilog, for testbenches in other simulators.

Each chip is its model from sim/models. The wires and timers around it need delays, which Amaranth cannot
express, so they are written in models.v.jinja.
"""

import re
from pathlib import Path
from typing import Any

from amaranth import Fragment, Module, Signal
from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from jinja2 import StrictUndefined, Template

from .. import toolchain
from ..display import Display
from ..sim.panel import Panel
from ..sim.running.injector import ROOM_C
from ..sim.running.oscillator import datasheet_hz
from .export import check_module_name


def export_models(display: Display, *, name: str = "dmchain_chips") -> str:
    """Verilog of the display's chains and rows, seen from its connector. It is for simulation only."""
    check_module_name(name)
    panel = Panel.of(display)
    model = panel.model
    die = _die(display, panel, name)
    # Yosys has escaped the name if it is a keyword. The whole panel takes it in that form.
    top = re.findall(r"^module (\S+ ?)\(", die, re.MULTILINE)[0]

    unused = ("row", "row_en") if panel.row_select == "one-hot" else ("row_lines",)
    inputs = {pin: width for pin, width in panel.inputs.items() if pin not in unused}
    straps = {pin: int(panel.dao_edge == "falling") for pin in model.strap_pins if pin in model.pins}
    rows_off = dict.fromkeys(("row_lines", "row_data"), int(panel.row_active == "low"))
    source = Path(__file__).with_name("models.v.jinja").read_text(encoding="utf-8")
    return Template(source, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True).render(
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
    )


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
    members = [member for member in chip.signature.members if member not in ("readings", "status", "latched")]
    ports = {member: (getattr(chip, member), None) for member in members} | {"unpowered": (unpowered, None)}
    return toolchain.to_verilog(rtlil.convert(m, name, ports=ports, emit_src=False), flatten=True)
