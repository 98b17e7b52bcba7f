"""Logic cells, Fmax over five seeds, and build time: python benchmarks/bitstream.py

Exits with 1 if a target is missed.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from dmchain import platforms, toolchain
from dmchain.display import Display, Monitor, load
from dmchain.errors import DmchainError

SEEDS = range(1, 6)
EXAMPLES = Path(__file__).parent.parent / "examples"
WALL, LARGE_WALL = load(EXAMPLES / "wall.toml"), load(EXAMPLES / "large-wall.toml")
STRIP = Display(chip="DM634", length=4, width=21, height=1, board="icebreaker")
# The wall's eight chains leave too few pins for the monitor's two outputs.
WATCHED = {"6-chain wall": replace(WALL, count=6, length=16)} | {
    f"four {chip}s": replace(STRIP, chip=chip, depth=None)
    for chip in ("DM133", "DM137", "DM13H", "DM631", "DM634")
}


def measure(name: str, display: Display, seed: int = 1) -> tuple[int, float, float]:
    """Logic cells, the least of the clocks' Fmax over its need, and seconds."""
    start_s = time.monotonic()
    with tempfile.TemporaryDirectory() as out:
        try:
            report = platforms.build(display, out, seed, tries=1)
        except DmchainError as error:
            print(f"{name:12} {display.board:17} {seed:4}  {error}", flush=True)
            return 0, 0, 0
    seconds, margin = time.monotonic() - start_s, report.fmax_hz / report.system_hz
    spi = ""
    if report.spi_hz and report.spi_fmax_hz:
        spi, margin = f" {report.spi_fmax_hz / 1e6:12.1f}", min(margin, report.spi_fmax_hz / report.spi_hz)
    print(
        f"{name:12} {report.board:17} {seed:4} {report.logic_cells:6} {report.block_rams:5} {report.sprams:6}"
        f" {report.fmax_hz / 1e6:9.1f} {margin:7.2f} {seconds:8.1f}{spi}",
        flush=True,
    )
    return report.logic_cells, margin, seconds


def with_monitor(display: Display) -> Display:
    return replace(display, monitor=Monitor(when_hot="dark") if display.chip.alarm_c else Monitor())


def main() -> int:
    for tool in ("yosys", "nextpnr-ice40", "icepack"):
        toolchain.warm_up(tool)
    print("design       board             seed  cells  BRAM  SPRAM  Fmax/MHz  margin  seconds  SCK Fmax/MHz")
    wall_cells, wall_margins, wall_s = zip(*(measure("wall", WALL, seed) for seed in SEEDS), strict=True)
    large = [measure("large wall", LARGE_WALL, seed) for seed in SEEDS]
    cells, margins, _ = zip(*(measure("four DM634s", STRIP, seed) for seed in SEEDS), strict=True)
    others = [
        measure("four DM634s", replace(STRIP, board=board))[1]
        for board in platforms.BOARDS
        if board != STRIP.board
    ]
    measure("no readback", replace(STRIP, readback=False))
    _, sixteen, _ = measure("16 chains", replace(STRIP, count=16, readback=False))
    watched = [
        (measure(name, display)[0], *measure("+ monitor", with_monitor(display)))
        for name, display in WATCHED.items()
    ]
    targets = {
        "16 chains with no readback: timing met at the full clock": sixteen >= 1,
        "wall: at most 1060 logic cells": 0 < max(wall_cells) <= 1060,
        "wall: built in under 60 s": 0 < max(wall_s) < 60,
        "large wall: at most 1060 logic cells": 0 < max(each[0] for each in large) <= 1060,
        "large wall: each clock's Fmax at least 1.05 times its need": min(each[1] for each in large) >= 1.05,
        "four DM634s: at most 880 logic cells": 0 < max(cells) <= 880,
        "four DM634s: timing met on all six boards": min(margins[0], *others) >= 1,
        "wall, four DM634s: Fmax at least 1.05 times the system clock": min(wall_margins + margins) >= 1.05,
        "monitor: at most 400 logic cells, with Fmax at least 1.05 times the system clock": all(
            after - before <= 400 and margin >= 1.05 for before, after, margin, _ in watched
        ),
    }
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
