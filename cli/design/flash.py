"""`dmchain flash`: build the bitstream and program the board."""

import hashlib
import os
from pathlib import Path

import click

from ... import platforms, toolchain
from ...display import load
from ...platforms.ice40.boards import board_notes
from .._common import Folder, config_argument, note
from .build import WRITTEN, build_and_report, seed_option


@click.command("flash")
@config_argument
@click.option(
    "--out",
    type=Folder(*WRITTEN),
    metavar="DIR",
    help="Where to build, or to find an earlier build (default: dmchain's cache).",
)
@seed_option
def command(config: Path, out: Path | None, seed: int) -> None:
    """Build the bitstream if needed, and program the board."""
    display = load(config)
    if out is None:  # a folder for each file, so that two displays flashed at once cannot swap bitstreams
        out = toolchain.cache_dir() / "flash" / hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:12]
    build_and_report(display, out, seed)
    note("Programming the board...")  # no spinner: the programmer prints its own progress
    platforms.flash(display, out)
    for words in board_notes(display):
        note(f"note: {words}")
