"""`dmchain build`: build the bitstream, and print its pins and figures."""

from pathlib import Path

import click

from ... import platforms
from ...display import Display, load, wiring
from ...platforms.ice40.build import MAX_SEED, PRODUCTS
from .._common import config_argument, out_option, step, warn

WRITTEN = (*PRODUCTS, "failed.log")

seed_option = click.option(
    "--seed",
    type=click.IntRange(1, MAX_SEED),
    default=1,
    metavar="N",
    help="The placer's first seed (default 1). If it misses timing narrowly, the next ones are tried.",
)


@click.command("build")
@config_argument
@out_option(*WRITTEN)
@seed_option
def command(config: Path, out: Path, seed: int) -> None:
    """Build the bitstream for the display's board.

    Writes top.bin, pins.txt and report.json. Fails if no seed meets timing.
    """
    build_and_report(load(config), out, seed)


def build_and_report(display: Display, out: Path, seed: int) -> None:
    for warning in platforms.board_timing(display).warnings:
        warn(warning)
    report = platforms.build(display, out, seed, step=step)
    click.echo((out / "pins.txt").read_text(), nl=False)
    for pin, rail in wiring.ties(display).items():
        click.echo(f"Tie {pin} of every chip to {rail}.")
    spi = ""
    if report.spi_hz and report.spi_fmax_hz:
        spi = f"SPI clock {report.spi_hz / 1e6:g} MHz, timing met up to {report.spi_fmax_hz / 1e6:.1f} MHz\n"
    click.echo(
        f"\n{out / 'top.bin'}: {report.board}, shift clock {report.clock_hz / 1e6:g} MHz\n"
        f"system clock {report.system_hz / 1e6:g} MHz, timing met up to {report.fmax_hz / 1e6:.1f} MHz"
        f" with seed {report.seed}\n{spi}"
        f"logic cells {report.logic_cells}, block RAMs {report.block_rams}, SPRAMs {report.sprams}"
    )
