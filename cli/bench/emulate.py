"""`dmchain emulate`: the gateware and the models, behind a port."""

import signal
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from ...display import load
from ...errors import InputError
from ...files import make_folder
from ...host.service.emulator_backend import EmulatorBackend
from ...sim import Measurement, Panel, Simulation
from ...sim.circuit.faults import Injection
from ...sim.emulator import Emulator
from ...sim.report import dimmed_levels, light_report, make_report, with_faults, write_results
from .._common import Quantity, config_argument, note, out_option, step
from .._page import announce_page, page_options
from ._common import board_timing, engine_option, fault_option, parse_readings, pick_engine, reading_option


@click.command()
@config_argument
@out_option("report.json", "display.png")
@fault_option
@reading_option
@click.option(
    "--fitted", type=click.IntRange(1, 4096), metavar="N", help="Chips in each chain, to override CONFIG."
)
@click.option(
    "--return-delay-ns",
    type=Quantity("ns"),
    default=0.0,
    help="The return wire's delay, added to the last chip's output delay.",
)
@engine_option
@page_options("Serve a page that shows the display on this port; 0 takes any free one.", None)
def command(
    config: Path,
    out: Path,
    faults: tuple[str, ...],
    readings: tuple[str, ...],
    fitted: int | None,
    return_delay_ns: float,
    engine: str,
    http_port: int | None,
    http_listen: str,
) -> None:
    """Emulate a board until Ctrl-C. The first line on standard output is its port.

    It rewrites report.json and display.png whenever the picture changes.
    """
    display = load(config)
    if http_port is None and http_listen != "127.0.0.1":
        raise InputError("--http-listen is for the page; give --http-port, or leave it out")
    timing = board_timing(display)
    panel = replace(Panel.of(display), length=fitted or display.length)
    at_start = [Injection.parse(spec, panel) for spec in faults]
    chosen = parse_readings(readings, display)
    make_folder(out)
    engine = pick_engine(engine, display)
    published = None

    def publish(seen: Measurement) -> None:
        nonlocal published
        report = make_report(
            sim.circuit, seen.levels, sim.violations, clock_hz=timing.clock_hz, refresh_hz=seen.refresh_hz
        )
        report |= light_report(sim, seen)
        injected = [fault for fault in emulator.injected if fault.chip < display.length]
        if (report, injected) != published:
            levels = dimmed_levels(sim, seen)
            backend.current_light = with_faults(display, levels, injected)
            write_results(out, display, report, levels, injected)
            published = report, injected

    with ExitStack() as stack:
        with step("Preparing the bench"):
            sim = stack.enter_context(
                Simulation(
                    display, timing, engine, readings=chosen, fitted=fitted, return_delay_ns=return_delay_ns
                )
            )
        emulator = stack.enter_context(Emulator(sim, at_start))
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: emulator.stop()))
        backend, urls = EmulatorBackend(display, emulator), []
        if http_port is not None:
            from ...host.service.server import PageServer  # aiohttp is slow to import

            urls = stack.enter_context(PageServer(backend, http_listen, http_port)).urls
        click.echo(emulator.path)
        announce_page(urls)
        note(f"Give {emulator.path} to --port. {out / 'display.png'} follows the light; Ctrl-C stops it.")
        emulator.run(publish)
