"""The greys that HUB75 panels keep at night, read from the simulated light: python benchmarks/greys.py

Each panel is what `dmchain init` writes. Exits with 1 if a target is missed.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from dmchain import platforms
from dmchain.chips import CHIPS
from dmchain.cli.design import init
from dmchain.display import Display, load
from dmchain.host import Device
from dmchain.host.client import Client
from dmchain.sim import Measurement, Simulation

NIGHT_PERCENT = 5
ORANGE = 255, 100, 0
FRAMES = 8
PERCENTS = 100, 99.7, 40, 5, 2, 1.4, 0.7, 0.3, 0.1
#: Each chip at its own depth, and some that have grey levels.
DIMMED = [
    *((name, chip.bits) for name, chip in CHIPS.items()),
    ("DM133", 8),
    ("DM13H", 10),
    ("DM13A", 8),
    ("DM13A", 11),
]

#: For each width of a sign 64 pixels high: the least refresh rate, flicker rate and frame rate, in Hz.
TARGETS = {64: (120, 1700, 60), 128: (100, 0, 30)}

Verdicts = Iterator[tuple[str, bool]]


def panel(width: int) -> Display:
    with TemporaryDirectory() as folder:
        path = Path(folder, "display.toml")
        options = ["--panel", "hub75", "--width", str(width), "--height", "64", "--out", str(path)]
        init.command.main(options, standalone_mode=False)
        return load(path)


def as_picture(display: Display, outputs: np.ndarray | None) -> np.ndarray:
    """Arrange a figure of each output as [y, x, colour]."""
    assert outputs is not None
    return outputs[np.argsort(display.pixel_map)].reshape(display.height, display.width, 3)


def patches(picture: np.ndarray) -> np.ndarray:
    """Cut the first 64 columns into 256 patches of 4x4 pixels, as [patch, pixel, colour]."""
    return picture[:, :64].reshape(16, 4, 16, 4, 3).swapaxes(1, 2).reshape(256, 16, 3)


def count_greys(ramps: np.ndarray) -> int:
    """The fewest different values in any of the ramps, which run along the first axis."""
    return int(1 + np.count_nonzero(np.diff(np.sort(ramps, axis=0), axis=0), axis=0).min())


def at_night(sim: Simulation, display: Display) -> tuple[Measurement, Measurement]:
    """The light of a ramp with one patch for each value, and that of an orange picture."""
    ramp = np.arange(256, dtype=np.uint8).reshape(16, 16).repeat(4, axis=0).repeat(4, axis=1)
    with Device(display, sim.port) as device:
        device.set_brightness(NIGHT_PERCENT)
        device.show(np.tile(ramp, (1, display.width // 64)))
        seen = sim.measure()
        device.show(np.full((display.height, display.width, 3), ORANGE, np.uint8))
        return seen, sim.measure()


def random_light(sim: Simulation, client: Client) -> tuple[Measurement, bool]:
    """The light of random levels, and whether each is exact."""
    levels = np.random.default_rng(1).integers(0, sim.display.max_level + 1, sim.display.outputs)
    client.send_levels(levels)
    seen = sim.measure()
    return seen, seen.exact and np.array_equal(seen.levels, levels)


def stream(sim: Simulation, client: Client) -> tuple[float, bool]:
    """New frames a second, and whether all were shown whole. Frame n lights every FRAMESth output from n on.

    A frame that was taken up within a visit would give some rows more light than others.
    """
    display = sim.display
    owner, black = np.arange(display.outputs) % FRAMES, np.zeros(display.outputs, int)
    client.send_levels(black)
    sim.measure()
    sim.exposure()
    start_s = sim.seconds
    for frame in range(FRAMES):
        client.send_levels(display.max_level * (owner == frame), wait=False)
    frame_hz = FRAMES / (sim.seconds - start_s)
    client.send_levels(black, wait=False)
    sim.measure()
    lit_s = sim.exposure().lit_s
    return frame_hz, lit_s.min() > 0 and np.allclose(lit_s, lit_s[owner], rtol=1e-9, atol=0)


def greys_of(width: int) -> Verdicts:
    display, name = panel(width), f"{width}x64"
    with Simulation(display, platforms.board_timing(display)) as sim:
        ramp, orange = at_night(sim, display)
        client = Client(display, sim.port)
        light, exact = random_light(sim, client)
        frame_hz, whole = stream(sim, client)
        yield f"{name}: every level exact, no pin rule broken", exact and ramp.exact and not sim.violations

    steps = patches(as_picture(display, ramp.levels))
    on_one, on_patch = count_greys(steps), count_greys(steps.sum(axis=1))
    rises_ns = np.diff(patches(as_picture(display, ramp.light)), axis=0)
    red, green, _ = patches(as_picture(display, orange.light)).sum(axis=1).T
    hue_error = np.abs(green / red / (ORANGE[1] / ORANGE[0]) ** 2.2 - 1).max()
    flicker_hz = light.flicker_hz or 0
    print(
        f"| {name} | {display.depth} | {on_one} | {on_patch} | {hue_error:.1%} | {light.refresh_hz:.0f}"
        f" | {flicker_hz:,.0f} | {light.lit_share:.1%} | {frame_hz:.1f} |",
        flush=True,
    )
    least_refresh_hz, least_flicker_hz, least_frame_hz = TARGETS[width]
    yield f"{name}: 100 greys on one LED, 235 over 4x4", on_one >= 100 and on_patch >= 235
    yield f"{name}: the ramp never falls", rises_ns.min() > -1e-3
    yield f"{name}: orange keeps its hue within 3%", hue_error <= 0.03
    yield f"{name}: refresh", light.refresh_hz >= least_refresh_hz
    yield f"{name}: flicker and lit share", flicker_hz >= least_flicker_hz and light.lit_share >= 0.75
    yield f"{name}: frames a second, none lost or torn", frame_hz >= least_frame_hz and whole


def sixteen_bits() -> Verdicts:
    display = Display(chip="DM137", length=4, depth=16, width=4, height=4, board="icebreaker")
    with Simulation(display, platforms.board_timing(display)) as sim:
        light, exact = random_light(sim, Client(display, sim.port))
        print(f"Four DM137s at 16 bits: {light.refresh_hz:.0f} Hz, off by {light.light_error_lsb:.2f} steps")
        yield "Four DM137s: exact at 100 Hz", exact and light.refresh_hz >= 100 and not sim.violations


def dimmed_white(chip: str, depth: int) -> Verdicts:
    """The light of a white picture, with its current and the chips' delays, against what the host reports."""
    display = Display(chip=chip, length=1, depth=depth, width=4, height=4, colors="W", board="icebreaker")
    with Simulation(display, platforms.board_timing(display)) as sim, Device(display, sim.port) as device:
        device.show(np.ones((4, 4)))
        reported, measured = [], []
        for percent in PERCENTS:
            device.set_brightness(percent)
            seen = sim.measure()
            assert seen.light is not None
            reported.append(device.reached)
            measured.append(seen.light.mean() * seen.refresh_hz * np.mean(sim.currents))
    light = 100 * np.divide(measured, measured[0])
    errors = np.abs(light - reported) / np.maximum(reported, 1e-9)
    worst = f"{errors.max():.1%} at {PERCENTS[errors.argmax()]:g}%"
    print(f"| {chip} | {depth} | {reported[-1]:.3g}% | {light[-1]:.3g}% | {worst} |", flush=True)
    yield f"{chip}, depth {depth}: white is within 5% of what is reported", errors.max() <= 0.05


def main() -> int:
    print(
        "| Sign | Bits | Greys on one LED | Over 4x4 | Orange | Refresh, Hz | Flicker, Hz | Lit | Frames/s |"
    )
    verdicts = [*(verdict for width in TARGETS for verdict in greys_of(width)), *sixteen_bits()]
    print("| Chip | Bits | Reported for 0.1% | Its light | Worst difference |")
    verdicts += [verdict for case in DIMMED for verdict in dimmed_white(*case)]
    for target, met in verdicts:
        print("met   " if met else "MISSED", target)
    return 0 if all(met for _, met in verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
