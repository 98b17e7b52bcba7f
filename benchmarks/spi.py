"""New frames a second over SPI, in simulated time: python benchmarks/spi.py [DISPLAY.toml...]

`Device` sends random pictures through each real adapter, on the tests' stand-ins, which charge their costs.
Any display is measured with link = "spi", and with frames at the store's full depth.
Exits with 1 if a target is missed.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
import numpy as np

from dmchain import platforms
from dmchain.display import Display, load
from dmchain.host import Device
from dmchain.host.link.adapters import open_spi
from dmchain.host.pictures.levels import to_levels
from dmchain.sim import Simulation

sys.path.append(str(Path(__file__).resolve().parent.parent))
from tests.host.spi_adapters import Ft2232h, SpidevDriver

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"

#: The least frames a second, refresh rate, flicker rate and lit share.
TARGETS = {EXAMPLES / "wall.toml": (150, 0, 0, 0), EXAMPLES / "large-wall.toml": (60, 100, 1400, 0.75)}

PI_4_HZ = 250e6  # divided by even numbers, this gives 25 MHz for 30

Verdicts = Iterator[tuple[str, bool]]


class Sightings:
    """Looks at the chips at least once in each shift, and notes which row of which frame they hold.

    On/off chips show one plane of a row's levels at a time. PWM chips hold all of them.
    """

    def __init__(self, sim: Simulation, frames: list[np.ndarray]) -> None:
        self._sim, display = sim, sim.display
        self._known: dict[bytes, tuple[int, int]] = {}
        for number, frame in enumerate(frames):
            for row, levels in enumerate(frame.reshape(display.scan_rows, -1)):
                planes = [levels] if display.chip.pwm else [levels >> n & 1 for n in range(display.depth)]
                self._known |= {plane.astype(np.uint16).tobytes(): (number, row) for plane in planes}
        self.seen: list[tuple[int, int, float]] = []  # frame, row and time; frame -1 is a mixture
        sim.stride = 32 * display.length * display.chip.bits * sim.timing.divider
        sim.between_runs = self._look

    def _look(self) -> None:
        sim = self._sim
        if sim.display.chip.pwm:
            held = sim.latched
        else:
            held = np.unpackbits(np.array(sim.outputs, "<u2").view(np.uint8), bitorder="little")
        if held.any():
            self.seen.append((*self._known.get(held.astype(np.uint16).tobytes(), (-1, 0)), sim.seconds))

    def are_whole(self, frames: int) -> bool:
        """Whether every frame came, in order, and each took over only as the scan began again."""
        changes = [(old, new) for old, new in pairwise(self.seen) if old[0] != new[0]]
        last_row = self._sim.display.scan_rows - 1
        in_order = [self.seen[0][0], *(new[0] for _, new in changes)] == list(range(frames))
        return in_order and all((old[1], new[1]) == (last_row, 0) for old, new in changes)

    def frame_hz(self) -> float:
        first_s = {frame: seconds for frame, _, seconds in reversed(self.seen)}
        starts_s = sorted(first_s.values())[1:]  # the first frame had no other to wait for
        return (len(starts_s) - 1) / (starts_s[-1] - starts_s[0])


def stream(sim: Simulation, adapter: Any, pictures: np.ndarray, host_s: float) -> Sightings:
    with adapter.plugged_in() as name, closing(open_spi(sim.display, name)) as port:
        vars(port).update(monotonic=sim.port.monotonic, sleep=sim.port.sleep)
        with Device(sim.display, port) as device:
            device.show(0 * pictures[0])
            sim.measure()
            stride, sightings = sim.stride, Sightings(sim, [to_levels(sim.display, p) for p in pictures])
            for picture in pictures:
                sim.run(host_s)
                device.show(picture, wait=False)
        sim.run(1 / sim.timing.wire_frame_hz)
        sim.stride, sim.between_runs = stride, lambda: None
    return sightings


def measure(path: Path, frames: int, gap_s: float, host_s: float) -> Verdicts:
    display: Display = replace(load(path), link="spi")
    frame_hz, refresh_hz, flicker_hz, lit_share = TARGETS.get(path, (0, 0, 0, 0))
    if not display.white_balance and "G" in display.colors:  # so that no frame can go as 8-bit values
        display = replace(display, white_balance={"G": 0.9})
    pictures = np.random.default_rng(1).integers(0, 256, (frames, display.height, display.width, 3), np.uint8)
    with Simulation(display, platforms.board_timing(display)) as sim, tempfile.TemporaryDirectory() as folder:
        adapters = {
            "spidev": (SpidevDriver(sim.port, Path(folder), gap_s), frame_hz),
            "FTDI": (Ft2232h(sim.port), frame_hz),
            "spidev, with a Raspberry Pi 4's clocks": (
                SpidevDriver(sim.port, Path(folder), gap_s, PI_4_HZ),
                0,
            ),
        }
        for name, (adapter, least_hz) in adapters.items():
            sightings = stream(sim, adapter, pictures, host_s)
            rate_hz = sightings.frame_hz()
            print(f"{path.name}, {name}, {adapter.fastest_hz / 1e6:.4g} MHz: {rate_hz:.1f} frames a second")
            yield f"{path.name}, {name}: no frame lost or torn", sightings.are_whole(frames)
            if least_hz:
                yield f"{path.name}, {name}: {least_hz} frames a second", rate_hz >= least_hz

        light = sim.measure()
        exact = light.exact and np.array_equal(light.levels, to_levels(display, pictures[-1]))
        yield f"{path.name}: exact levels on all {display.outputs:,} outputs", exact
        print(
            f"{path.name}: refresh {light.refresh_hz:.1f} Hz, flicker {light.flicker_hz or 0:,.0f} Hz,"
            f" lit {light.lit_share:.1%}"
        )
        is_steady = light.refresh_hz >= refresh_hz and (light.flicker_hz or 0) >= flicker_hz
        yield f"{path.name}: refresh, flicker and lit share", is_steady and light.lit_share >= lit_share
        yield f"{path.name}: no pin rule broken", not sim.violations


@click.command(help=__doc__)
@click.argument("displays", nargs=-1, type=click.Path(exists=True, path_type=Path, resolve_path=True))
@click.option("--frames", default=14, type=click.IntRange(3), show_default=True)
@click.option("--gap-us", default=50.0, show_default=True, help="The pause before each call on spidev.")
@click.option("--host-ms", default=0.0, show_default=True, help="The host's own time for each picture.")
def main(displays: tuple[Path, ...], frames: int, gap_us: float, host_ms: float) -> None:
    verdicts = [
        each for path in displays or TARGETS for each in measure(path, frames, gap_us / 1e6, host_ms / 1e3)
    ]
    for target, met in verdicts:
        print("met   " if met else "MISSED", target)
    sys.exit(not all(met for _, met in verdicts))


if __name__ == "__main__":
    main()
