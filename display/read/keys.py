"""The tables and keys of display.toml, each with its comment, and the writer of that file."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

from ..chains import is_by_color
from ..description import Display
from ..tables import Layout, Monitor, Panels, Power, Show

KEYS = {
    "chain": {
        "chip": "the driver chip",
        "length": "chips in each chain; a list if they differ",
        "count": "chains side by side, each with its own DAI and DAO",
        "vcc": "the chips' supply, in volts",
        "clock_mhz": "the shift clock; lower it for long wires",
        "readback": "false if the last DAO is not wired back to the FPGA",
        "invert": "the wires that are inverted on their way to the chips",
        "dao_edge": '"falling" if SOMODE or SDO is tied high',
        "rext_ohms": "the resistor that sets the current; also by colour or by chip",
        "pwm_clock": '"external" if the controller drives GCK',
        "gck_start": "DM634: GCK pulses from selecting that clock to the first light",
        "gbc": "the global brightness code at start-up, which is 100%; also by colour or by chip",
        "en_lag_ns": "how much longer the light lasts than an EN pulse",
        "short_sense": "DM133: true if sense resistors are fitted",
        "current_at": "DM133: the GBC code at which the datasheet's current formula holds",
        "short_threshold": 'DM13H: "low" finds shorts where the LEDs share the chips\' supply',
        "thermal_bits": "DM13H: the places of T130, T170 and Tshut in the command word",
    },
    "display": {
        "width": "pixels across",
        "height": "pixels down",
        "colors": 'the order of a pixel\'s outputs; "W" if it has one',
        "gamma": 'the exponent, or "cie"',
        "depth": "bits of grey",
        "frame_bits": "8 stores 8-bit values in place of levels, to save memory",
        "threshold": "at depth 1, the least value of 255 that lights an LED",
        "dither": "neighbouring pixels make up the greys that dimming takes",
        "white_balance": "a gain from 0 to 1 for each colour",
        "calibration": "a CSV file of gains for single LEDs or chips",
        "fit": "how a picture of another shape is scaled",
        "scan_rows": "multiplexed rows",
        "row_select": "how the lit row is chosen",
        "row_enable": "false if the addressed row is always powered",
        "row_active": "the level that turns a row on",
        "blank_ns": "dark time between rows; raise it if lit pixels leave ghosts",
        "row_settle_ns": "the delay from switching a row on to lighting it",
        "refresh_hz": "the least rate at which the light must repeat; more costs brightness",
    },
    "layout": {
        "segments": 'a seven-segment digit\'s outputs in order; "-" is a spare one',
        "start": "the corner nearest the FPGA along the chain",
        "direction": "whether the wiring runs along rows or columns",
        "serpentine": "every second run comes back the other way",
        "unused": "outputs with no LED, on every chip",
        "color_by": "a pixel's colours are on consecutive outputs, chips or chains",
        "bands": "horizontal bands, each with its own chains",
        "interleave": "scanned row r lights lines r, r + scan_rows and so on",
        "fold": "a chain takes this many pixels of each of its lines in turn",
        "fold_reversed": "it takes those lines in the opposite order",
        "map": "a file that places every LED, in place of the other keys",
    },
    "panels": {
        "width": "pixels across one panel",
        "height": "pixels down one panel",
        "chips": "chips on each panel",
        "start": "the panel that the FPGA is plugged into",
        "direction": "whether the cable runs along rows or columns of panels",
        "serpentine": "the cable comes back along the next line of panels",
        "rotate": "how far each panel is turned clockwise",
        "rotate_return": "how the panels on the way back are turned",
    },
    "power": {
        "led_volts": "the LEDs' supply; also by colour",
        "led_ma": "each colour's current at 100%",
        "forward_volts": "each colour's lowest and highest forward voltage",
        "package": "the chips' package",
        "ambient_c": "the temperature of the air",
        "max_amps": "the host dims a picture that would draw more",
    },
    "board": {
        "name": "the FPGA board",
        "fpga": "the iCE40 of a board of your own, in place of name",
        "package": "that FPGA's package",
        "oscillator_pin": "the FPGA's pin that has the oscillator",
        "oscillator_mhz": "the oscillator's frequency",
        "flash_mib": "the size of the configuration flash, for a show",
        "link": "how frames arrive",
        "baud": "the UART's rate",
        "spi_mhz": "the fastest SPI clock",
        "boot": '"test" shows a pattern until the host\'s first request',
        "timeout_s": "the display goes dark if the host is silent for this long",
        "tie_low": "unused pins that are driven low",
        "pins": "the table [board.pins], which puts wires on other pins",
    },
    "show": {
        "files": 'the pictures and animations that boot = "show" plays',
        "seconds": "how long a still picture is shown",
    },
    "monitor": {
        "every_s": "how often the controller tests the lit LEDs and the chips' heat by itself",
        "when_hot": '"dark" darkens the display while a chip is hot',
    },
}

RECORDS = {"layout": Layout, "panels": Panels, "power": Power, "show": Show, "monitor": Monitor}
"""The tables that have a dataclass of their own. The other tables' keys are fields of Display."""


def field_of(table: str, key: str) -> Any:
    """The dataclass field that holds a key."""
    name = "board" if key == "name" else key
    return next(field for field in fields(RECORDS.get(table, Display)) if field.name == name)


def is_required(table: str, key: str) -> bool:
    return field_of(table, key).default is MISSING


def to_toml(
    display: Display,
    title: str,
    always: Collection[str],
    examples: Mapping[str, Any],
    notes: Mapping[str, str],
) -> str:
    """The commented text of a display that has no map, calibration or show. Keys are named "table.key".

    A key at its default is left out, unless it is in `always`. If it has one of the `examples`, that is
    written, commented out. `notes` replace the usual comments.
    """
    lines = [f"# {text}" for text in title.splitlines()]
    for table, comments in KEYS.items():
        record, body = getattr(display, table) if table in RECORDS else display, []
        for key, comment in comments.items() if record else ():
            name, field = f"{table}.{key}", field_of(table, key)
            value, comment = getattr(record, field.name), notes.get(name, comment)
            if key != "pins" and (name in always or value != _default(display, field)):
                body.append(_line(key, value, comment))
            elif name in examples:
                body.append(_line(f"# {key}", examples[name], comment))
        lines += ["", f"[{table}]", *body] * bool(body)
    if display.pins:
        lines += ["", f"{'[board.pins]':25} # {notes.get('board.pins', 'where each wire is')}"]
        lines += [_line(wire, pin, notes.get(f"pins.{wire}", "")) for wire, pin in _buses(display.pins)]
    return "".join(f"{text}\n" for text in lines)


def _default(display: Display, field: Any) -> Any:
    if field.name == "board" and display.fpga:
        return display.board
    if field.name == "depth" and display.chip.pwm:
        return display.chip.bits
    return bool(display.chip.methods) if field.name == "readback" else field.default


def _buses(pins: tuple[tuple[str, str], ...]) -> Iterator[tuple[str, Any]]:
    """The pins by wire. Those of `dai0`, `dai1` and so on become one list, `dai`."""
    wires: dict[str, dict[str, str]] = {}
    for name, pin in pins:
        wires.setdefault(re.sub(r"\d+$", "", name), {})[name] = pin
    for wire, bits in wires.items():
        is_whole = list(bits) == [f"{wire}{n}" for n in range(len(bits))]
        yield from [(wire, list(bits.values()))] if is_whole else bits.items()


def _line(key: str, value: Any, comment: str) -> str:
    return f"{f'{key} = {_toml(value)}':25} # {comment}".removesuffix(" # ").rstrip()


def _toml(value: Any) -> str:
    if is_by_color(value):
        return "{ " + ", ".join(f"{color} = {_toml(each)}" for color, each in value) + " }"
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value, default=repr)
