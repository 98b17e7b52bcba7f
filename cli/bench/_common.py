"""The options and helpers that `simulate`, `replay` and `emulate` share."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf

import click

from ... import platforms
from ...display import Display, Timing
from ...errors import InputError
from ...sim import Panel, Readings
from ...sim.circuit.faults import SPELLING
from ...sim.engines import ENGINES, amaranth_seconds, choose_engine, compiler
from .._common import note, warn

engine_option = click.option(
    "--engine",
    type=click.Choice(ENGINES, case_sensitive=False),
    default="auto",
    help="The simulation engine; auto chooses the faster one.",
)
fault_option = click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="SPEC",
    help=f"Inject {SPELLING}. Repeatable.",
)
reading_option = click.option(
    "--reading",
    "readings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Choose how the chip models behave on a point that their datasheet leaves open. Repeatable.",
)


def parse_readings(given: Sequence[str], display: Display) -> Readings:
    """The readings that `display` implies, overridden by those `given` as NAME=VALUE."""
    model = Panel.of(display).model
    points, chosen = {point.name: point for point in model.unsettled}, {}
    for text in given:
        name, equals, value = (part.strip() for part in text.lower().partition("="))
        if not equals or name not in points:
            cure = f"write NAME=VALUE with one of {', '.join(points)}" if points else "it has no open points"
            raise InputError(f"--reading {text} is not a reading of {model.name}; {cure}")
        choices = points[name].choices
        chosen[name] = {str(choice).lower(): choice for choice in choices}.get(value, value)
        if re.fullmatch(r"[0-9]{1,9}( *, *[0-9]{1,9})*", value) and chosen[name] is value:
            numbers = tuple(map(int, value.split(",")))
            chosen[name] = numbers if len(numbers) > 1 or isinstance(choices[0], tuple) else int(value)
    return replace(model.readings_for(display), **chosen)


def board_timing(display: Display) -> Timing:
    """The timing on the display's board, or the ideal timing if it names none. Prints the warnings."""
    timing = platforms.board_timing(display)
    for words in timing.warnings:
        warn(words)
    return timing


def pick_engine(name: str, display: Display, cycles: float = inf) -> str:
    """Choose the simulation engine, and print the choice."""
    chips = display.count * display.length
    engine, remark = choose_engine(name, chips, cycles), ""
    if engine == "amaranth" and 30 < (seconds := amaranth_seconds(chips, cycles)) < inf:
        remark = f", for about {seconds / 60:.0f} min"
    if name == "auto" and (lacking := compiler.missing()):
        remark += f" (verilator is much faster, and needs {lacking})"
    note(f"Engine: {engine}{remark}")
    return engine


def count(number: int, noun: str) -> str:
    return f"{number or 'no'} {noun}{'s' * (number != 1)}"


def list_some(items: Sequence[object], most: int = 10) -> None:
    for item in items[:most]:
        click.echo(f"  {item}")
    if len(items) > most:
        click.echo(f"  and {len(items) - most} more, in report.json")
