"""The reference wall playing from its flash, in simulated time, and its cost: python benchmarks/show.py

Exits with 1 if a target is missed.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from dmchain import platforms
from dmchain.display import Display, Show, load
from dmchain.host.pictures.levels import to_levels
from dmchain.sim import Simulation

WALL = load(Path(__file__).parent.parent / "examples" / "wall.toml")
FRAME_HZ = 30
FRAMES = 3
ROUNDS = 2
MOST_CELLS = 310  # the flash player, and the multiplier that dims a show


def first_lit_s(sim: Simulation, outputs: np.ndarray, limit_s: float) -> float:
    """When any of these outputs next lights, to within 0.1 ms."""
    sim.exposure()
    while not sim.exposure().lit_s[outputs].any() and sim.seconds < limit_s:
        sim.run(1e-4)
    return sim.seconds


def play(display: Display, pictures: list[np.ndarray], image: bytes) -> tuple[float, bool]:
    """Frames a second, and whether each was exact and no pin rule broken. Only frame n lights column n."""
    starts_s, exact = [], True
    columns = display.pixel_map // 3 % display.width
    with Simulation(display, platforms.board_timing(display), flash=image) as sim:
        for step in range(ROUNDS * FRAMES + 1):
            starts_s.append(first_lit_s(sim, columns == step % FRAMES, sim.seconds + 3 / FRAME_HZ))
            light = sim.measure()
            exact &= light.exact and np.array_equal(light.levels, to_levels(display, pictures[step % FRAMES]))
        return ROUNDS * FRAMES / (starts_s[-1] - starts_s[0]), exact and not sim.violations


def main() -> int:
    pictures = list(np.random.default_rng(1).integers(0, 256, (FRAMES, 64, 64, 3), np.uint8))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, picture in enumerate(pictures):
            picture[:, :FRAMES] = 0
            picture[:, number] = 255
            Image.fromarray(picture).save(folder / f"{number}.png")
        show = Show(files=tuple(sorted(folder.glob("*.png"))), seconds=1 / FRAME_HZ)
        display = replace(WALL, boot="show", show=show)
        plain, report = platforms.build(WALL, folder / "plain"), platforms.build(display, folder / "show")
        more = report.logic_cells - plain.logic_cells
        print(
            f"{report.logic_cells} cells, {more} more than without a show; {report.fmax_hz / 1e6:.1f} MHz"
            f" for {report.system_hz / 1e6:.1f} with seed {report.seed}",
            flush=True,
        )
        frame_hz, exact = play(display, pictures, (folder / "show" / "top.bin").read_bytes())
    print(f"{frame_hz:.2f} frames a second from top.bin")
    verdicts = {
        f"At most {MOST_CELLS} more cells": more <= MOST_CELLS,
        "Timing": report.fmax_hz >= report.system_hz,
        f"{FRAME_HZ} frames a second, within 2%": abs(frame_hz / FRAME_HZ - 1) <= 0.02,
        "Every frame exact, and no pin rule broken": exact,
    }
    for target, met in verdicts.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
