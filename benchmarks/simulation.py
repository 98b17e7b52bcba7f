"""Simulation speed: `python benchmarks/simulation.py [engines] [plain] [scaling] [wall] [large] [replay]`.

`against_amaranth`, `against_diagnosis`, `against_wall`, `against_trace` and `cold` run side by side with the
last release, which they take from git. `cold` starts with empty caches. The others have theirs warm.

Times are of the processor, child processes included, so that other work on the machine counts for little.
The other commands start with nothing compiled but Yosys, and their memory includes the compiler's.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from dmchain.display import Display
from dmchain.host.client import Client
from dmchain.sim import Simulation

ROOT = Path(__file__).resolve().parents[1]
WALL = ROOT / "examples" / "wall.toml"
RELEASE = "70075f5"
ROUNDS = int(os.environ.get("ROUNDS", 10))

# Runs Python, and prints its peak memory. That begins at its parent's, so the parent must be this small.
PEAK = """
import resource, subprocess, sys

subprocess.run([sys.executable, "-P", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

# For either version: prints the seconds that a million cycles of display.toml take, with a random picture.
PACE = """
import time
import numpy as np
from dmchain.display import load
from dmchain.host.client import Client
from dmchain.sim import Simulation

display = load("display.toml")
with Simulation(display, engine="verilator") as sim:
    levels = np.random.default_rng(1).integers(0, 2**display.depth, display.outputs)
    Client(display, sim.port).send_levels(levels)
    sim.exposure()
    start_s = time.process_time()
    sim.run_cycles(1_000_000)
    sim.exposure()
    print(time.process_time() - start_s)
"""


def dm634s(length: int, count: int, width: int, height: int) -> str:
    chain = f'[chain]\nchip = "DM634"\nlength = {length}\ncount = {count}\n'
    return f"{chain}[display]\nwidth = {width}\nheight = {height}\n"


def cycles_a_second(engine: str, length: int, count: int, cycles: int) -> float:
    """From the start of a random picture's shift, with the meters and the rule checker on."""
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


def dmchain(folder: Path, command: str, *args: str) -> tuple[str, int]:
    """Run a command on the folder's display.toml, with its cache there. Returns its cost, and its MB."""
    line = "-m", "dmchain", command, "display.toml", *args, "--out", "out"
    seconds, printed = python(folder, checkout(folder), "-c", PEAK, *line)
    megabytes = int(printed.split()[-1]) >> (20 if sys.platform == "darwin" else 10)
    return f"{seconds:.0f} s, {megabytes} MB", megabytes


def simulate(folder: Path, config: str) -> tuple[str, int]:
    (folder / "display.toml").write_text(config)
    return dmchain(folder, "simulate")


def engines(folder: Path) -> None:
    """The shift lasts through all these cycles."""
    slow, fast = (cycles_a_second(engine, 48, 1, 20_000) for engine in ("amaranth", "verilator"))
    print(f"48 DM634s, cycles a second: Amaranth {slow:.0f}, Verilator {fast:.0f}: {fast / slow:.0f} times")


def plain(folder: Path) -> None:
    """What the fast paths gain. Amaranth's plain path is too slow for many chips."""
    for engine, length, cycles in ("amaranth", 4, 2_000), ("verilator", 48, 20_000):
        fast = cycles_a_second(engine, length, 1, cycles)
        with mock.patch.dict(os.environ, DMCHAIN_PLAIN="1"):
            slow = cycles_a_second(engine, length, 1, cycles)
        print(f"{length} DM634s on {engine}, cycles a second: plain {slow:.0f}, fast {fast:.0f}")


def scaling(folder: Path) -> None:
    """The cycles are 10 ms, in which a still picture is shifted once."""
    few, many = (cycles_a_second("verilator", length, 8, 500_000) for length in (6, 60))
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
    display = Display(chip="DM634", length=3, width=4, height=4, baud=12_000_000)
    (folder / "display.toml").write_text(dm634s(3, 1, 4, 4))
    random = np.random.default_rng(1)
    for frames in 1, 400, 4000:
        with Simulation(display, trace=folder / "capture.vcd") as sim:
            client = Client(display, sim.port)
            for _ in range(frames):
                client.send_levels(random.integers(0, 65536, display.outputs))
            sim.measure()
        size_mb = (folder / "capture.vcd").stat().st_size / 1e6
        print(
            f"Replay of {size_mb:.1f} MB:", dmchain(folder, "replay", "capture.vcd", "--engine=verilator")[0]
        )


def checkout(folder: Path) -> Path:
    """The folder from which Python imports this checkout as dmchain."""
    if not (now := folder / "checkout").exists():
        now.mkdir()
        (now / "dmchain").symlink_to(ROOT)
    return now


def versions(folder: Path) -> tuple[Path, Path]:
    """The same for the release, and then for this checkout."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release" / "dmchain", filter="data")
    return folder / "release", checkout(folder)


def python(folder: Path, version: Path, *args: str) -> tuple[float, str]:
    """Run Python with one of the `versions`. Returns its seconds, and what it printed."""
    environment = os.environ | {"PYTHONPATH": str(version), "DMCHAIN_CACHE_DIR": str(folder)}
    environment.setdefault("YOWASP_CACHE_DIR", str(ROOT / ".cache" / "yowasp"))
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before = os.times()
    result = subprocess.run(
        [sys.executable, "-P", *args], cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(result.stdout + result.stderr)
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return seconds, result.stdout


def warm_simulate_s(folder: Path, version: Path, chip: str, length: int, engine: str, *options: str) -> float:
    """`simulate` on one chain, with an LED on every output."""
    chain = f'[chain]\nchip = "{chip}"\nlength = {length}\n'
    (folder / "display.toml").write_text(f'{chain}[display]\nwidth = {length}\nheight = 16\ncolors = "W"\n')
    command = "-m", "dmchain", "simulate", "display.toml", "--out", "out", "--engine", engine, *options
    # Python's own cache is the only one that Amaranth's engine has.
    python(folder, version, *command, *(["--help"] if engine == "amaranth" else []))
    return python(folder, version, *command)[0]


def in_turn(folder: Path, measure: Callable[[Path], float]) -> tuple[float, float]:
    """The shortest time of the release and of this checkout, in alternating runs. Noise only adds time."""
    both = versions(folder)
    then, now = np.min([[measure(version) for version in both] for _ in range(ROUNDS)], axis=0)
    return then, now


def against_amaranth(folder: Path) -> None:
    then, now = in_turn(folder, lambda version: warm_simulate_s(folder, version, "DM631", 8, "amaranth"))
    print(f"8 DM631s on Amaranth: {now:.1f} s, the release {then:.1f} s: speed {then / now:.2f}")


def against_diagnosis(folder: Path) -> None:
    options = "DM137", 200, "verilator", "--diagnose"
    then, now = in_turn(folder, lambda version: warm_simulate_s(folder, version, *options))
    print(f"200 DM137s, diagnosed: {now:.1f} s, the release {then:.1f} s: speed {then / now:.2f}")


def against_wall(folder: Path) -> None:
    (folder / "display.toml").write_text(WALL.read_text())
    then, now = in_turn(folder, lambda version: float(python(folder, version, "-c", PACE)[1]))
    print(f"The wall, cycles a second: {1e6 / now:.0f}, the release {1e6 / then:.0f}: speed {then / now:.2f}")


def against_trace(folder: Path) -> None:
    """The whole of `simulate`, with its trace, on displays whose trace is most of the work."""
    for name in "dm631", "dm13h", "wall":
        shutil.copy(ROOT / "examples" / f"{name}.toml", folder / "display.toml")
        command = "-m", "dmchain", "simulate", "display.toml", "--engine", "verilator", "--out", "out"
        then, now = in_turn(folder, lambda version, command=command: python(folder, version, *command)[0])
        print(f"simulate {name}.toml: {now:.1f} s, the release {then:.1f} s: {now / then:.2f} of its time")


def cold(folder: Path) -> None:
    """A first simulation with empty caches, and then one of another display with the same chip."""
    seconds = []
    for version in versions(folder):
        (empty := version / "cache").mkdir()
        with mock.patch.dict(os.environ, YOWASP_CACHE_DIR=str(empty / "yowasp")):
            python(
                empty, version, "-m", "dmchain", "simulate", "--help"
            )  # pip would have compiled the Python
            for config in (ROOT / "examples" / "dm634.toml").read_text(), dm634s(3, 1, 4, 4):
                (empty / "display.toml").write_text(config)
                command = "simulate", "display.toml", "--engine", "verilator", "--out", "out"
                seconds.append(python(empty, version, "-m", "dmchain", *command)[0])
    for name, then, now in zip(("Empty caches", "A second display"), seconds[:2], seconds[2:], strict=True):
        print(f"{name}: {now:.1f} s, the release {then:.1f} s: {now / then:.2f} of its time")


def thousand(folder: Path) -> None:
    seconds = warm_simulate_s(folder, checkout(folder), "DM137", 1000, "verilator", "--diagnose")
    print(f"1,000 DM137s, diagnosed: {seconds:.0f} s (target 120)")


if __name__ == "__main__":
    functions = engines, plain, scaling, wall, large, replay, against_amaranth, against_diagnosis
    benchmarks = {
        function.__name__: function for function in (*functions, against_wall, against_trace, cold, thousand)
    }
    for name in sys.argv[1:] or benchmarks:
        with tempfile.TemporaryDirectory() as scratch:
            benchmarks[name](Path(scratch))
