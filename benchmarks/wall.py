"""The light of three walls, and the reference wall's link, in simulated time: python benchmarks/wall.py

Exits with 1 if a target is missed.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmchain import platforms
from dmchain.display import Display, load
from dmchain.host.client import Client
from dmchain.sim import Measurement, Simulation
from dmchain.sim.circuit.batch import Batch

WALL = load(Path(__file__).parent.parent / "examples" / "wall.toml")
FRAMES = 8

#: The display, and the least flicker rate in Hz, lit share and unit in ns.
TARGETS = {
    "The wall": (WALL, 3840, 0.75, 200),
    "The wall at 12 bits": (replace(WALL, depth=12), 3840, 0.75, 50),
    "6 chains of 4, 32 rows": (replace(WALL, length=4, count=6, scan_rows=32), 2000, 0.75, 80),
    "The wall, refresh_hz = 800": (replace(WALL, refresh_hz=800), 0, 0.65, 0),
}

Verdicts = Iterator[tuple[str, bool]]


class Flashes:
    """An instrument: the times at which OUT0 and OUT1 of the first chip light, in each row."""

    def __init__(self, sim: Simulation) -> None:
        self._rows, self._outputs = sim.pin("rows"), sim.outputs[0][0]
        self._starts_ns: dict[tuple[int, int], list[float]] = defaultdict(list)

    def watch(self, batch: Batch) -> None:
        rows, (chips, states) = batch.wire("rows"), batch.states
        powered = np.append(np.uint64(self._rows), rows.values)
        for time, value in zip(states.times[chips == 0], states.values[chips == 0].tolist(), strict=True):
            for output in 0, 1:
                if (value & ~self._outputs) >> output & 1:
                    row = int(powered[np.searchsorted(rows.times, time)])
                    self._starts_ns[output, row].append(time * batch.unit_ns)
            self._outputs = value
        self._rows = powered[-1]

    def rate_hz(self, output: int) -> float:
        return 1e9 / max(np.diff(times).max() for (n, _), times in self._starts_ns.items() if n == output)


def is_exact(light: Measurement, picture: np.ndarray) -> bool:
    return light.exact and np.array_equal(light.levels, picture)


def light_of(name: str) -> Verdicts:
    display, flicker_hz, lit_share, unit_ns = TARGETS[name]
    picture = np.random.default_rng(1).permutation(np.arange(display.outputs) % 2**display.depth)
    picture[display.output_numbers[:, 0, 0, :2]] = 2 ** (display.depth - 1), 2 ** (display.depth - 2)
    with Simulation(display, platforms.board_timing(display)) as sim:
        client = Client(display, sim.port)
        client.send_levels(picture)
        sim.measure()
        sim.circuit.attach(flashes := Flashes(sim))
        sim.look()
        light = sim.look()
        sim.circuit.detach(flashes)
        half_hz, quarter_hz = flashes.rate_hz(0), flashes.rate_hz(1)
        print(
            f"| {name} | {half_hz:,.0f} | {quarter_hz:,.0f} | {light.refresh_hz:.0f} | {light.lit_share:.1%}"
            f" | {light.unit_ns:.0f} | {light.light_error_lsb:.2f} |",
            flush=True,
        )
        yield f"{name}: every level exact", is_exact(light, picture)
        yield f"{name}: flicker", half_hz >= flicker_hz and quarter_hz >= half_hz / 2 * (1 - 1e-9)
        yield f"{name}: refresh", light.refresh_hz >= (display.refresh_hz or 0)
        yield f"{name}: lit share and unit", light.lit_share >= lit_share and light.unit_ns >= unit_ns
        if display is WALL:
            yield from monitor(sim, client, picture)
            yield from frames(sim, client, display, light)
        yield f"{name}: no pin rule broken", not sim.violations


def monitor(sim: Simulation, client: Client, picture: np.ndarray) -> Verdicts:
    """Over whole refreshes, each output has the same share of light with the monitor as without."""
    cycles = round(sim.timing.system_hz / sim.timing.refresh_hz)
    sim.exposure()
    sim.run_cycles(cycles)
    alone, start = sim.exposure().lit_s, sim.cycles
    faults = client.diagnose("monitor").faults
    sim.run_cycles((start - sim.cycles) % cycles)
    watched = sim.exposure().lit_s * cycles / (sim.cycles - start)
    yield "The monitor leaves the light as it is", np.allclose(watched, alone, 1e-12, 0) and not faults


def frames(sim: Simulation, client: Client, wall: Display, light: Measurement) -> Verdicts:
    """Frame n lights every FRAMESth output from n on.

    Those outputs, in every row, chain and plane, have the same whole number of refreshes of light only if no
    frame was torn.
    """
    client.send_levels(np.zeros(wall.outputs, int))
    sim.measure()
    sim.exposure()
    owner, start_s = np.arange(wall.outputs) % FRAMES, sim.seconds
    for frame in range(FRAMES):
        client.send_levels(wall.max_level * (owner == frame), wait=False)
    frame_hz = FRAMES / (sim.seconds - start_s)
    client.send_levels(np.zeros(wall.outputs, int), wait=False)
    sim.measure()
    refreshes = sim.exposure().lit_s * light.refresh_hz * wall.scan_rows / light.lit_share
    counts = refreshes[:FRAMES].round()
    whole = np.allclose(refreshes, counts[owner], rtol=0, atol=1e-6) and counts.min() > 0
    print(f"{frame_hz:.1f} new 10-bit frames a second, shown for {counts.astype(int).tolist()} refreshes")
    yield "At least 60 frames a second, none lost or torn", frame_hz >= 60 and whole


def main() -> int:
    print("| Display | Half-bright, Hz | Quarter-bright, Hz | Refresh, Hz | Lit | Unit, ns | Error, steps |")
    verdicts = [verdict for name in TARGETS for verdict in light_of(name)]
    for target, met in verdicts:
        print("met   " if met else "MISSED", target)
    return 0 if all(met for _, met in verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
