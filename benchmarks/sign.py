"""Runs tests/fuzz/sign.py on each way of dimming and each `boot`. Exits with 1 on a finding."""

import sys
import tempfile
import time
import traceback
from collections import Counter
from itertools import cycle, product
from pathlib import Path

import click

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tests.fuzz import sign

RUN_STEPS = 100  # each run starts with a new sign and nothing saved


@click.command(help=__doc__)
@click.option("--steps", default=10_000, show_default=True)
@click.option("--seed", default=0, show_default=True, help="Of the first run.")
def main(steps: int, seed: int) -> None:
    start_s, counts, findings = time.monotonic(), Counter[str](), 0
    seeds = range(seed, seed + steps // RUN_STEPS)
    for run_seed, (dims_by, boot) in zip(seeds, cycle(product(sign.CHIPS, sign.BOOTS))):
        with tempfile.TemporaryDirectory() as folder:
            try:
                counts += sign.run(dims_by, boot, Path(folder), run_seed, RUN_STEPS)
            except Exception:
                findings += 1
                print(f"{dims_by}, boot = {boot}, seed {run_seed}:\n{traceback.format_exc(-1)}", flush=True)
    print(f"{len(seeds) * RUN_STEPS} steps in {time.monotonic() - start_s:.0f} s: {findings} findings")
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))
    sys.exit(findings > 0)


if __name__ == "__main__":
    main()
