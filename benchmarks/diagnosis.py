"""Each method's time and stray light, in simulated time: python benchmarks/diagnosis.py

The display is one chain of four healthy chips at 12 Mbaud, showing black. Time runs from the request to its
end. Stray light is that of the worst output, as time at the picture's current.
"""

from pathlib import Path
from typing import Any

import numpy as np

from dmchain.display import Display, Timing, load
from dmchain.host.client import Client
from dmchain.sim import Simulation

CHAINS: list[dict[str, Any]] = [
    {"chip": "DM133"},
    {"chip": "DM133", "short_sense": True},
    {"chip": "DM137"},
    {"chip": "DM13H"},
    {"chip": "DM631"},
    {"chip": "DM631", "pwm_clock": "external"},
    {"chip": "DM634"},
    {"chip": "DM634", "pwm_clock": "external"},
]


def measure(name: str, display: Display) -> None:
    with Simulation(display) as sim:
        client = Client(display, sim.port)
        client.send_levels(np.zeros(display.outputs, int))
        for method in Timing(display).program.methods:
            sim.measure()
            sim.exposure()
            start_s = sim.seconds
            client.diagnose(method)
            took_s = sim.seconds - start_s
            sim.measure()
            stray_s = sim.exposure().weighted_s.max() / sim.currents.max()
            print(f"| {name} | {method} | {took_s * 1e3:.3g} | {stray_s * 1e6:.4g} |", flush=True)


if __name__ == "__main__":
    print("| Display | Method | Time, ms | Stray light, us |\n|---|---|---|---|")
    for chain in CHAINS:
        words = [str(value) if value is not True else key for key, value in chain.items()]
        measure(", ".join(words), Display(length=4, width=21, height=1, baud=12_000_000, **chain))
    measure("The wall", load(Path(__file__).parent.parent / "examples" / "wall.toml"))
