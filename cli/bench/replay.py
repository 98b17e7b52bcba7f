"""`dmchain replay`: play a capture of the pins into the chip models."""

from contextlib import ExitStack, closing
from pathlib import Path

import click
import numpy as np

from ...display import Display, load
from ...errors import DmchainError, InputError
from ...files import make_folder, replacing, together
from ...sim import Panel
from ...sim.replay.capture import open_capture
from ...sim.replay.formats.sampling import period_ns
from ...sim.replay.replay import Replay
from ...sim.report import make_report, write_results
from .._common import config_argument, note, out_option, step, warn
from ._common import count, engine_option, pick_engine

_SHOWN = 40  # lines of the timeline


@click.command()
@config_argument
@click.argument("capture", type=click.Path(path_type=Path))
@out_option("timeline.txt", "report.json", "display.png")
@click.option(
    "--pin",
    "pins",
    multiple=True,
    metavar="PIN=SIGNAL",
    help="Map a pin to a captured signal, as in clk=D0, or dai=D2,D3 for two chains. Repeatable.",
)
@click.option(
    "--sample-rate",
    metavar="RATE",
    help="The logic analyser's sample rate, as in 24MHz, or `exact`. By default it is taken from the file.",
)
@engine_option
def command(
    config: Path, capture: Path, out: Path, pins: tuple[str, ...], sample_rate: str | None, engine: str
) -> None:
    """Play a capture of the pins into models of the chips, and list its frames, commands and broken rules.

    CAPTURE is VCD, FST, GHW, sigrok's .sr, or a logic analyser's CSV. It writes timeline.txt, report.json and
    display.png. CONFIG needs only its [chain] table; with the others, the picture is reconstructed too.
    """
    display = load(config, chain_only=True)
    panel = Panel.of(display)
    with together(), ExitStack() as stack:
        source = stack.enter_context(open_capture(capture, panel, pins, _sample_ns(sample_rate)))
        make_folder(out)
        note(
            "Pins: "
            + ", ".join(f"{pin} = {' '.join(map(str, bits))}" for pin, bits in source.sources.items())
        )
        if source.sample_ns:
            note(f"Sampled every {source.sample_ns:.6g} ns")
        engine = pick_engine(engine, display, source.recording.edges(capture.stat().st_size))
        shown = []
        with step("Replaying"):
            readings = panel.model.readings_for(display)
            replay = stack.enter_context(closing(Replay(panel, source, engine, readings)))
            with replacing(out / "timeline.txt") as scratch, scratch.open("w", encoding="utf-8") as timeline:
                for line in replay.play():
                    print(line, file=timeline)
                    shown += [str(line)] * (len(shown) <= _SHOWN)

        levels, counts = replay.circuit.chips.latched, replay.counts
        report = make_report(replay.circuit, levels, replay.violations, clock_hz=replay.clock_hz)
        report |= {"frames": replay.frames, "commands": replay.commands, "counts": counts}
        report |= {"sample_ns": source.sample_ns or None, "unknown": replay.unknown}
        report |= {"picture": None, "flicker_hz": None, "misfits": list(replay.misfits())}
        if refresh := replay.refresh:
            light = refresh.levels
            report |= {"refresh_hz": refresh.refresh_hz, "flicker_hz": refresh.flicker_hz}
            report["picture"] = _picture(display, light).tolist()
        else:  # a latch holds one row and one bit plane, which is drawn as the first row at full brightness
            light = levels * (display.max_level // (2**panel.model.bits - 1))
            light = np.pad(light, (0, display.outputs - len(levels)))
        write_results(out, display, report, light)

    for line in shown[:_SHOWN] + ["...; the rest is in timeline.txt"] * (len(shown) > _SHOWN):
        click.echo(line)
    totals = count(counts["frames"], "frame"), count(counts["commands"], "command")
    click.echo(f"Found {', '.join(totals)} and {count(counts['violations'], 'broken rule')}.")
    _print_unknown_gaps(replay, source.sample_ns)
    for misfit in report["misfits"]:
        warn(misfit)
    _print_light(replay, display)
    click.echo(f"Wrote timeline.txt, display.png and report.json to {out}")
    if replay.violations:
        first = replay.violations[0]
        doubt = first.measured_ns == 0 and not source.sample_ns and not sample_rate
        cure = "; if a logic analyser made this capture, give its --sample-rate" * doubt
        raise DmchainError(f"a pin rule was broken {first}{cure}")


def _sample_ns(rate: str | None) -> float | None:
    if rate is None:
        return None
    period = 0 if rate.strip().lower() == "exact" else period_ns(rate)
    if period is None:
        raise InputError(f"--sample-rate {rate[:40]!r} is not a rate; write it as 24MHz or 500kHz, or exact")
    return period


def _picture(display: Display, levels: np.ndarray) -> np.ndarray:
    """The levels as [y][x][colour]."""
    picture = np.zeros((display.height, display.width, len(display.channels)), np.int64)
    fitted = display.pixel_map >= 0
    np.maximum.at(picture.reshape(-1), display.pixel_map[fitted], levels[fitted])
    return picture


def _print_unknown_gaps(replay: Replay, sample_ns: float) -> None:
    if unknown := replay.unknown:
        rules = ", ".join(f"{rule} x{number}" for rule, number in unknown.items())
        click.echo(
            f"Unknown at a sample every {sample_ns:.6g} ns: {count(sum(unknown.values()), 'gap')} ({rules})."
            " Sample faster to judge them."
        )


def _print_light(replay: Replay, display: Display) -> None:
    refresh, rows = replay.refresh, replay.rows
    if rows.missing:
        pin = rows.missing[0]
        warn(f"without {pin} there is no picture, and no rule for the rows; name it with --pin {pin}=SIGNAL")
        return
    if rows.unseen:
        pin = rows.unseen[0]
        warn(f"the rows are not judged without {pin}; name it with --pin {pin}=SIGNAL")
    if not refresh:
        if replay.counts["frames"] and (display.scan_rows > 1 or display.depth > display.chip.bits):
            warn(
                "the capture holds no whole refresh, so display.png shows the last latch; capture for longer"
            )
        return
    if not refresh.exact:
        warn(f"the pulses are not {display.depth}-bit levels, and are rounded; check depth and en_lag_ns")
    if refresh.refresh_hz:
        flicker = f", and flickers at {refresh.flicker_hz:.6g} Hz" if refresh.flicker_hz else ""
        click.echo(f"The light repeats at {refresh.refresh_hz:.6g} Hz{flicker}.")
