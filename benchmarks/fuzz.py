"""The random tests of tests/fuzz, run long. Exits with 1 on any finding."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from itertools import count as counting
from pathlib import Path
from typing import IO
from unittest import mock

import click
import pywellen  # noqa: F401  (once, and not in each fork)

from dmchain.errors import InputError
from dmchain.sim.replay.formats import fst_to_vcd

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tests.fuzz import descriptions
from tests.fuzz.harness import Hang, run_batch
from tests.fuzz.readers import READERS

BATCH = 500
DESCRIPTIONS = "descriptions"


def simulate(first: int, count: int) -> Counter[str]:
    """Simulate `count` descriptions. Refused ones do not count."""
    tally = Counter[str]()
    for number in counting(first):
        if tally["accepted"] + tally["findings"] == count:
            break
        try:
            timing, draw = descriptions.numbered(number)
        except InputError as error:
            tally["refused"] += 1
            print(f"{number:5} refused: {error}", flush=True)
            continue
        display = timing.display
        try:
            outcome = "exact" + ", fault found" * descriptions.try_out(timing, draw)
            tally["accepted"] += 1
        except descriptions.BeyondTheBench as error:
            outcome = f"refused: {error}"
            tally["refused"] += 1
        except Exception:
            outcome = f"WRONG\n{display}\n{traceback.format_exc(-2)}"
            tally["findings"] += 1
        shape = f"{display.count}x{display.length} {display.chip}, depth {display.depth}"
        print(
            f"{number:5} {shape}, {display.scan_rows} rows, {timing.system_hz / 1e6:g} MHz: {outcome}",
            flush=True,
        )
    return tally


def forked(command: list[object], *, stdout: IO[str], **_: object) -> None:
    """Run the FST converter in a fork, which starts ten times as quickly as the reader's new interpreter."""
    if not (child := os.fork()):
        try:
            os.environ["RUST_BACKTRACE"] = "0"  # nobody reads it, and it costs more than the rest
            os.dup2(stdout.fileno(), 1)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            fst_to_vcd.main(*map(str, command[3:]))
            os._exit(0)
        finally:
            os._exit(1)
    if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) in (-signal.SIGXCPU, -signal.SIGKILL):
        raise Hang
    if status:
        raise subprocess.CalledProcessError(status, "fst_to_vcd")


def feed(name: str, first: int, count: int, keep: Path | None) -> Counter[str]:
    """Give a reader `count` inputs, and print the first finding at each place in the code."""
    tally, places = Counter[str](), set[str]()
    with tempfile.TemporaryDirectory() as folder, mock.patch("subprocess.run", forked):
        for seed, done in enumerate(range(0, count, BATCH), first):
            counts, findings = run_batch(READERS[name], seed, min(BATCH, count - done), Path(folder))
            tally.update(counts, findings=len(findings))
            for what, where, data in findings:
                if where not in places:
                    places.add(where)
                    print(f"{name}, batch {seed}: {what}, at {where}", flush=True)
                    if keep:
                        keep.mkdir(parents=True, exist_ok=True)
                        (keep / f"{name}-{len(places)}").write_bytes(data)
    return tally


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*READERS, DESCRIPTIONS]))
@click.option("--count", type=click.IntRange(1), help="In place of 100,000 inputs, or 300 descriptions.")
@click.option("--first", type=click.IntRange(0), default=0, help="The batch or description to start from.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for the inputs that found something.")
def main(names: tuple[str, ...], count: int | None, first: int, keep: Path | None) -> None:
    gc.set_threshold(100_000)  # elaborating a design makes many objects, and little garbage
    rows, failed = (
        ["| Name | Inputs | Accepted | Findings | Processor time |", "|---|---|---|---|---|"],
        False,
    )
    for name in names or [*READERS, DESCRIPTIONS]:
        start_s = sum(os.times()[:4])
        tally = (
            simulate(first, count or 300)
            if name == DESCRIPTIONS
            else feed(name, first, count or 100_000, keep)
        )
        took_s, share = sum(os.times()[:4]) - start_s, tally["accepted"] / tally.total()
        rows.append(f"| {name} | {tally.total():,} | {share:.0%} | {tally['findings']} | {took_s:.0f} s |")
        failed |= bool(tally["findings"])
    print("\n".join(rows))
    sys.exit(failed)


if __name__ == "__main__":
    main()
