"""`dmchain simulate`: send a picture through the link and the gateware, and measure the models' light."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ...chips import Method
from ...display import Display, Timing, load
from ...display.chains import spread
from ...display.timing import link_s
from ...errors import DmchainError, InputError
from ...files import make_folder, together
from ...host.diagnosis.faults import choose_method
from ...host.link.client import Client
from ...host.pictures import clips
from ...host.pictures.colors import parse_color
from ...host.pictures.levels import LevelMaker
from ...host.pictures.patterns import PATTERNS
from ...host.pictures.pictures import load_still
from ...host.pictures.show import show_frames
from ...protocol.timeouts import check_timeout
from ...sim import Panel, Simulation
from ...sim.circuit.faults import Injection
from ...sim.instruments.levels import ROW_SWITCH_NS
from ...sim.instruments.trace import parse_chips
from ...sim.instruments.waveform import writer_for
from ...sim.preview import Preview
from ...sim.report import dimmed_levels, light_report, make_report, write_results
from ...sim.verdict import check_findable, chips_before_faults, judge_diagnosis, judge_light
from .._common import Quantity, config_argument, out_option, parse_codes, step, warn
from .._text import text_options
from ._common import (
    board_timing,
    count,
    engine_option,
    fault_option,
    list_some,
    parse_readings,
    pick_engine,
    reading_option,
)
from ._progress import RunProgress

_TRACE_FILES = "trace.vcd", "trace.fst", "trace.gtkw"


@click.command()
@config_argument
@click.argument("picture", required=False, type=click.Path(path_type=Path))
@out_option(*_TRACE_FILES, "report.json", "display.png")
@click.option(
    "--pattern",
    type=click.Choice(list(PATTERNS), case_sensitive=False),
    help="The test pattern to show without a PICTURE.",
    show_default="the display's show, or else rainbow",
)
@text_options
@engine_option
@click.option(
    "--gbc",
    metavar="CODE[,CODE...]",
    help="Set the global brightness control (GBC): one code for all chips, or one for each.",
)
@fault_option
@reading_option
@click.option("--diagnose", is_flag=True, help="Have the controller look for faults.")
@click.option(
    "--method",
    type=click.Choice([method.value for method in Method], case_sensitive=False),
    help="Diagnose by this method.",
    show_default="the least visible",
)
@click.option(
    "--row-on-ns",
    type=Quantity("ns", 0),
    default=ROW_SWITCH_NS,
    help="A row switch's turn-on time.",
)
@click.option(
    "--row-off-ns", type=Quantity("ns", 0), default=ROW_SWITCH_NS, help="A row switch's turn-off time."
)
@click.option(
    "--seed", default=0, help="Random seed for the chips' and memory's power-up state, and the oscillators."
)
@click.option(
    "--trace-chips",
    metavar="all|CHAIN:CHIP[,...]",
    help="The chips whose state the trace holds.",
    show_default="0:0",
)
@click.option(
    "--trace-format",
    type=click.Choice(["vcd", "fst"], case_sensitive=False),
    help="The trace's format. FST is far smaller, and needs the extra fst.",
    show_default="vcd",
)
@click.option("--no-trace", is_flag=True, help="Write no trace, and delete an earlier run's trace.")
def command(
    config: Path,
    picture: Path | None,
    out: Path,
    pattern: str | None,
    text: str | None,
    color: str,
    font: str | None,
    align: str | None,
    engine: str,
    gbc: str | None,
    faults: tuple[str, ...],
    readings: tuple[str, ...],
    diagnose: bool,
    method: str | None,
    row_on_ns: float,
    row_off_ns: float,
    seed: int,
    trace_chips: str | None,
    trace_format: str | None,
    no_trace: bool,
) -> None:
    """Show a picture on models of the chips, and check their light and their pins.

    It writes trace.vcd or trace.fst, trace.gtkw, report.json and display.png.
    """
    display = load(config)
    check_timeout(display)
    timing = board_timing(display)
    injected = [Injection.parse(spec, Panel.of(display)) for spec in faults]
    for option, value in ("--trace-chips", trace_chips), ("--trace-format", trace_format):
        if no_trace and value is not None:
            raise InputError(f"give {option} or --no-trace, not both")
    parse_chips("0:0" if trace_chips is None else trace_chips, Panel.of(display))
    writer_for(trace := out / f"trace.{trace_format or 'vcd'}")
    trace_files = [] if no_trace else [trace.name, "trace.gtkw"]
    chosen = parse_readings(readings, display)
    codes = None if gbc is None else spread(parse_codes(gbc, display, "--gbc"), display.lengths, "GBC code")
    if diagnose := diagnose or method is not None:
        # Both checks come before the slow compile.
        check_findable(display, injected)
        choose_method(display, method)
    sources = {"a PICTURE": picture, "--pattern": pattern, "--text": text}
    if len(given := [name for name, value in sources.items() if value is not None]) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    maker = LevelMaker(display, warn)
    preview = None
    if display.boot == "show" and not given:
        frames = show_frames(display, warn)
        preview, sent = Preview(display, timing, frames), frames[0].levels
    elif picture:
        sent = maker(load_still(picture, display))
    else:
        clip = (
            clips.from_pattern(pattern or "rainbow", display)
            if text is None
            else clips.from_text(text, display, parse_color(color), font, align=align)
        )
        for warning in clip.warnings:
            warn(warning)
        sent = maker(clip.frame(clip.poster))
    make_folder(out)
    show_cycles = preview.seconds * timing.system_hz if preview else 0
    cycles = _cycles(display, timing, diagnose) + show_cycles
    engine = pick_engine(engine, display, cycles)

    with together(), ExitStack() as stack:
        with step("Preparing the bench"):
            sim = stack.enter_context(
                Simulation(
                    display,
                    timing,
                    engine,
                    trace=None if no_trace else trace,
                    trace_chips=trace_chips or "0:0",
                    seed=seed,
                    flash=preview.image if preview else b"",
                    readings=chosen,
                    oscillator_hz=None,
                    row_on_ns=row_on_ns,
                    row_off_ns=row_off_ns,
                )
            )
        progress = _track_progress(sim, cycles)
        for spec in faults:
            sim.inject(spec)
        client, diagnosis = Client(display, sim.port), None
        show_problems = _check_show(sim, preview, injected, progress) if preview else []
        if not preview or diagnose or codes is not None:
            with progress.step("Sending the picture"):
                client.identify()
                if codes is not None:
                    client.set_gbc(codes)
                # On a small display, sending the gamma table takes longer than it saves.
                if display.outputs > 4 * (curve := maker.quantizer.curve()).size:
                    client.set_curve(curve)
                client.send_levels(sent)
                client.wait_idle()
            sim.keep_alive()
        if diagnose:
            with progress.step("Diagnosing"):
                diagnosis = client.diagnose(method)
        with progress.step("Measuring the light"):
            seen = sim.measure(1 if display.chip.pwm else 2)

        problems = [f"a pin rule was broken {violation}" for violation in sim.violations[:1]]
        problems += show_problems
        problems += judge_light(display, sent, seen, injected)
        problems += judge_diagnosis(display, diagnosis, injected) if diagnosis else ()
        wanted = display.start_codes if codes is None else codes
        if (
            sim.gbc
            and (wanted != spread(sim.gbc, display.lengths, "code"))[
                chips_before_faults(display, injected)
            ].any()
        ):
            problems.append("the chips do not hold the GBC that was sent")
        report = make_report(
            sim.circuit, seen.levels, sim.violations, clock_hz=timing.clock_hz, refresh_hz=seen.refresh_hz
        )
        report |= light_report(sim, seen) | {"simulated_s": sim.seconds}
        report |= {**(diagnosis.to_json() if diagnosis else {}), "problems": problems}
        sim.close()  # the trace comes before the report
        write_results(
            out, display, report, dimmed_levels(sim, seen), injected, diagnosis.faults if diagnosis else ()
        )
    _remove_old_trace(out, keeping=trace_files)

    click.echo(
        f"Simulated {sim.seconds * 1e3:.3g} ms: shift clock {timing.clock_hz / 1e6:.4g} MHz, "
        f"refresh {seen.refresh_hz:.6g} Hz, {count(len(sim.violations), 'broken rule')}."
    )
    list_some(sim.violations)
    for warning in sim.warnings[:3]:
        warn(str(warning))
    _print_light(display, report)
    if diagnosis:
        click.echo(f"The controller found {count(len(diagnosis.faults), 'fault')}.")
        list_some(diagnosis.faults)
        list_some(diagnosis.untested)
        for fault in injected:
            output = display.output_numbers[fault.row, fault.chain, fault.chip, fault.output]
            if fault.kind == "open" and display.locate(output) is None:
                click.echo(f"  {fault} is not a fault: that output has no LED.")
    click.echo(f"Wrote {', '.join([*trace_files, 'display.png'])} and report.json to {out}")
    if problems:
        raise DmchainError("; ".join(problems[:3]))
    click.echo("The light was as expected" + " with those faults" * bool(faults) + ".")


def _track_progress(sim: Simulation, cycles: float) -> RunProgress:
    progress = RunProgress(cycles)
    sim.between_runs = lambda: progress.reach(sim.cycles)
    if sim.engine == "amaranth":  # a full stride would take many seconds
        sim.stride = min(sim.stride, 1024)
    return progress


def _remove_old_trace(out: Path, keeping: list[str]) -> None:
    """Delete an earlier run's trace, which could be mistaken for this run's."""
    for path in (out / name for name in _TRACE_FILES if name not in keeping):
        try:
            if path.is_file():
                path.unlink()
        except OSError as error:
            raise InputError(f"cannot remove the earlier run's {path}: {error.strerror}; delete it") from None


def _check_show(
    sim: Simulation, preview: Preview, injected: list[Injection], progress: RunProgress
) -> list[str]:
    """Play the show from the flash, ending on its first frame. Return the problems of the other frames."""
    problems: list[str] = []
    with progress.step(f"Playing {count(len(preview.numbers), 'frame')} of the show from the flash"):
        for number, levels in preview.play(sim):
            wrong = judge_light(sim.display, levels, sim.measure(), injected) if number else ()
            problems += (f"in frame {number} of the show, {problem}" for problem in wrong)
    return problems


def _print_light(display: Display, report: dict[str, Any]) -> None:
    error, flicker_hz = report["light_error_lsb"], report["flicker_hz"]
    flicker = f"flicker {flicker_hz:.0f} Hz" if flicker_hz else "no flicker"
    click.echo(
        f"With real delays: {flicker}, unit {report['unit_ns']:.1f} ns, worst error {error:.2f} steps."
    )
    if display.chip.pwm:
        slowest = "the slowest chip's oscillator, which --seed picks, and " * (
            display.pwm_clock == "internal"
        )
        click.echo(f"These include {slowest}the outputs' own delays, so they differ from those of `check`.")
    if error > 0.5:
        cure = (
            "row_settle_ns must cover a row's switch, and en_lag_ns cannot correct a PWM chip's own lag"
            if display.chip.pwm
            else "set row_settle_ns to cover a row's switch, and en_lag_ns to the time that each pulse gains"
        )
        warn(f"with real delays, a level is off by {error:.2f} steps; {cure}")


def _cycles(display: Display, timing: Timing, diagnose: bool) -> float:
    """An estimate of the run's cycles: one frame and a few replies on the link, plus a few refreshes."""
    sending_s = link_s(display, display.outputs * display.stored_bits / 8 + 130)
    return (
        (sending_s + (2.5 if display.chip.pwm else 4) / timing.refresh_hz)
        * timing.system_hz
        * (3 if diagnose else 1)
    )
