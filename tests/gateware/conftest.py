"""The controller against the chip models."""

from contextlib import ExitStack

import numpy as np
import pytest

from dmchain.display import Display
from dmchain.host.client import Client
from dmchain.sim import Simulation

from .displays import DISPLAYS, SHARED, chip_of


def pytest_itemcollected(item):
    """A case on a display that is not shared costs a compile of its own, so it is slow."""
    name = item.callspec.params.get("name") if hasattr(item, "callspec") else None
    if "bench" in item.fixturenames and name in DISPLAYS.keys() - SHARED:
        item.add_marker(pytest.mark.slow)


class Rig:
    """A simulation, a client on its port, and a seeded source of pictures."""

    def __init__(self, sim):
        self.sim, self.display = sim, sim.display
        self.client = Client(sim.display, sim.port, timeout_s=0.2)
        self.random = np.random.default_rng(7)
        self.top = 2**self.display.depth - 1

    def picture(self):
        return self.random.integers(0, self.top + 1, self.display.outputs)

    def show(self, levels=None):
        levels = self.picture() if levels is None else np.broadcast_to(levels, self.display.outputs)
        self.client.send_levels(levels)
        self.client.wait_idle()
        return levels

    def shows(self, levels):
        light = self.sim.measure()
        return light.exact and np.array_equal(light.levels, np.broadcast_to(levels, self.display.outputs))


@pytest.fixture
def bench(request):
    """Starts the named display, and at the end holds it to the pin rules."""
    with ExitStack() as stack:
        started = []

        def start(name, *, rules=True, ready=True, **options):
            assert name in SHARED or request.node.get_closest_marker("slow"), f"{name} is for slow tests"
            settings = {"chip": chip_of(name), "length": 2, "baud": 12_000_000} | DISPLAYS[name]
            pixels = np.max(settings["length"]) * settings.get("count", 1) * settings.get("scan_rows", 1)
            display = Display(**{"width": 4, "height": pixels, "colors": "RGBW"} | settings)
            rig = Rig(stack.enter_context(Simulation(display, engine="verilator", **options)))
            if rules:
                started.append(rig.sim)
            if ready:
                rig.client.wait_idle()
            return rig

        yield start
        assert [str(violation) for sim in started for violation in sim.violations[:3]] == []
        # Some tests fit other chips than they describe, or inject a fault where the picture is dark.
        warnings = [
            str(each) for sim in started if sim.panel.length == sim.display.length for each in sim.warnings
        ]
        assert [words for words in warnings if "no test could find" not in words][:3] == []
