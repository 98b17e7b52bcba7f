"""Simulation speed: `python benchmarks/simulation.py [engines] [scaling] [wall] [large] [replay]`.

Times are of the processor, child processes included, so that other work on the machine counts for little.
The commands start with nothing compiled but Yosys itself, and their memory includes the compiler's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dmchain.display import Display
from dmchain.host.client import Client
from dmchain.sim import Simulation

WALL = Path(__file__).parents[1] / "examples" / "wall.toml"


def dm634s(length: int, count: int, width: int, height: int) -> str:
    chain = f'[chain]\nchip = "DM634"\nlength = {length}\ncount = {count}\n'
    return f"{chain}[display]\nwidth = {width}\nheight = {height}\n"


def cycles_a_second(engine: str, length: int, count: int, cycles: int) -> float:
    """While the controller shifts a random picture, with the meters and the rule checker on."""
    display = Display(chip="DM634", length=length, count=count, width=1, height=1, baud=12_000_000)
    with Simulation(display, engine=engine) as sim:
        Client(display, sim.port).send_levels(np.random.default_rng(1).integers(0, 65536, display.outputs))
        while not sim.pin("clk"):
            sim.run_cycles(1)
        sim.exposure()
        start_s = time.process_time()
        sim.run_cycles(cycles)
        sim.exposure()
        return cycles / (time.process_time() - start_s)


def dmchain(folder: Path, command: str, *args: object) -> tuple[str, int]:
    """Run a command on the folder's display.toml, with its cache there. Returns its cost, and its MB."""
    line = [sys.executable, "-m", "dmchain", command, "display.toml", *map(str, args), "--out", "out"]
    start_s, environment = time.monotonic(), os.environ | {"DMCHAIN_CACHE_DIR": str(folder)}
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(line, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "log").read_text())
    megabytes = usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    seconds = f"{usage.ru_utime + usage.ru_stime:.0f} s ({time.monotonic() - start_s:.0f} s on the clock)"
    return f"{seconds}, {megabytes} MB", megabytes


def simulate(folder: Path, config: str) -> tuple[str, int]:
    (folder / "display.toml").write_text(config)
    return dmchain(folder, "simulate")


def engines(folder: Path) -> None:
    slow, fast = cycles_a_second("amaranth", 48, 1, 3000), cycles_a_second("verilator", 48, 1, 2_000_000)
    print(f"48 DM634s, cycles a second: Amaranth {slow:.0f}, Verilator {fast:.0f}: {fast / slow:.0f} times")


def scaling(folder: Path) -> None:
    few, many = (cycles_a_second("verilator", length, 8, 4_000_000 // length) for length in (6, 60))
    print(f"48 to 480 DM634s: a cycle takes {1e6 / few:.2f} and {1e6 / many:.2f} us: {few / many:.1f} times")
    # The first run of each fills the cache, so that the second's memory is not the compiler's.
    _, small, _, big = (simulate(folder, dm634s(length, 8, 40, length))[1] for length in (6, 6, 60, 60))
    print(f"48 to 480 DM634s: simulate peaks at {small} and {big} MB: {big / small:.1f} times")


def wall(folder: Path) -> None:
    print("The wall, simulate:", simulate(folder, WALL.read_text())[0])


def large(folder: Path) -> None:
    print("768 DM634s in 8 chains, simulate:", simulate(folder, dm634s(96, 8, 64, 64))[0])


def replay(folder: Path) -> None:
    """The first run compiles. The other two show whether memory grows with the file."""
    display = Display(chip="DM634", length=3, width=4, height=4)
    (folder / "display.toml").write_text(dm634s(3, 1, 4, 4))
    for seconds in 0.001, 0.01, 0.1:
        with Simulation(display, trace=folder / "capture.vcd") as sim:
            Client(display, sim.port).send_levels(np.random.default_rng(1).integers(0, 65536, 48))
            sim.run(seconds)
        size_mb = (folder / "capture.vcd").stat().st_size / 1e6
        print(f"Replay of {size_mb:.1f} MB:", dmchain(folder, "replay", "capture.vcd")[0])


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (engines, scaling, wall, large, replay)}
    for name in sys.argv[1:] or benchmarks:
        with tempfile.TemporaryDirectory() as scratch:
            benchmarks[name](Path(scratch))
