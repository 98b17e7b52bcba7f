"""The estimate of logic cells against builds for the iCEstick: python benchmarks/cells.py [DESIGNS [SEED]]

Prints the coefficients that fit these builds best, for platforms/fit/usage.py. Exits with 1 if the
estimate is more than 10% off, or if a design that `check` does not warn of finds no placement.
"""

import random
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from dmchain import platforms
from dmchain.chips import CHIPS
from dmchain.display import Display, Show
from dmchain.errors import DmchainError, InputError
from dmchain.platforms.fit.cures import verify
from dmchain.platforms.fit.usage import cell_terms, is_crowded, logic_cells

BOARD = platforms.BOARDS["icestick"]
SHOW = Show(files=(Path(__file__).parent.parent / "examples" / "show" / "border.png",))


def random_display(rng: random.Random, *, large: bool) -> Display:
    """A display whose memories and pins fit. A `large` one is near the limit of the logic cells."""
    while True:
        chip, rows = rng.choice(list(CHIPS.values())), rng.choice([1, 1, 4, 8])
        depth = chip.bits if chip.pwm else rng.choice([1, 4, 8, 12, 12])
        try:
            display = Display(
                chip=chip,
                length=rng.choice([1, 2, 3, 6, 12, 24]),
                count=rng.choice([1, 2, 4, 7, 9, 16]),
                scan_rows=rows,
                depth=depth,
                frame_bits=rng.choice([None, 8]) if depth > 8 else None,
                pwm_clock="external" if chip.pwm and rows > 1 else "internal",
                readback=rng.random() < 0.7,
                boot=rng.choice(["dark", "test", "show"]),
                timeout_s=rng.choice([None, None, 1, 3600]),
                link=rng.choice(["uart", "uart", "spi"]),
                baud=rng.choice([115_200, 3_000_000]),
                width=2,
                height=2,
                show=SHOW,
                board=BOARD.name,
            )
            verify(display, BOARD)
        except InputError:
            continue
        if not large or 880 < logic_cells(display) < 1080:
            return display


def measure(display: Display) -> tuple[int, bool]:
    """The logic cells, and whether nextpnr placed them."""
    with tempfile.TemporaryDirectory() as out:
        try:
            return platforms.build(display, out, tries=1).logic_cells, True
        except DmchainError as error:
            [cells] = re.findall(r"ICESTORM_LC: *(\d+)/", Path(out, "failed.log").read_text())
            return int(cells), "timing is not met" in str(error)


def main(designs: int = 40, seed: int = 1) -> int:
    rng, terms, results, unwarned = random.Random(seed), [], [], 0
    print("chip   chains  boot  link  stored  estimate  cells  warned  placed")
    for number in range(designs):
        display = random_display(rng, large=number % 2 == 1)
        (cells, placed), estimate, warned = measure(display), logic_cells(display), is_crowded(display, BOARD)
        terms.append(cell_terms(display))
        results.append((cells, estimate))
        unwarned += not (placed or warned)
        print(
            f"{display.chip.name}  {display.count:2}x{display.length:<3}  {display.boot}  {display.link:4}"
            f"  {display.stored_bits:6}  {estimate:8} {cells:6}  {warned!s:6}  {placed}",
            flush=True,
        )
    cells, estimates = np.array(results).T
    best = np.linalg.lstsq(np.array([[*each.values()] for each in terms], float), cells)[0]
    print("best fit:", dict(zip(terms[0], best.round(1).tolist(), strict=True)))
    errors = abs(estimates / cells - 1)
    print(f"error: {errors.mean():.1%} on average, {errors.max():.1%} at most; failed unwarned: {unwarned}")
    return 0 if errors.max() <= 0.1 and not unwarned else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
