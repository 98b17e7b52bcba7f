"""The controller against the chip models. Each distinct display costs a compile, so the tests share a few."""

import os
from contextlib import ExitStack

import numpy as np
import pytest

from dmchain.display import Display
from dmchain.host.client import Client
from dmchain.sim import Simulation

EXTERNAL = {"pwm_clock": "external"}
LONG = {"length": 5, "count": 3}

DISPLAYS = {
    "dm133": {"chip": "DM133", "short_sense": True},
    "dm137": {"chip": "DM137"},
    "dm13h": {"chip": "DM13H"},
    "dm631": {"chip": "DM631"},
    "dm634": {"chip": "DM634"},
    "dm631-gck": {"chip": "DM631", "vcc": 3.3, **EXTERNAL},
    "dm634-gck": {"chip": "DM634", **EXTERNAL},
    "dm133-long": {"chip": "DM133", "short_sense": True, "gbc": 50, **LONG},
    "dm137-long": {"chip": "DM137", "clock_mhz": 15, "dao_edge": "falling", "baud": 6_000_000, **LONG},
    "dm13h-long": {"chip": "DM13H", "depth": 12, "thermal_bits": (9, 4, 7), "short_threshold": "low", **LONG},
    "dm631-long": {"chip": "DM631", **LONG},
    "dm634-long": {"chip": "DM634", "length": 3, "count": 2},
    "dm133-scan": {"chip": "DM133", "short_sense": True, "scan_rows": 4, "depth": 3},
    "dm137-scan": {"chip": "DM137", "count": 2, "scan_rows": 3, "depth": 6, "row_active": "low"},
    "dm137-rows": {"chip": "DM137", "length": 1, "scan_rows": 32, "blank_ns": 2000},
    "dm13h-scan": {"chip": "DM13H", "count": 2, "scan_rows": 4, "depth": 9, "row_select": "one-hot"},
    "dm631-scan": {"chip": "DM631", "count": 2, "scan_rows": 3, **EXTERNAL},
    "dm631-wide": {"chip": "DM631", "length": 24, "scan_rows": 2, **EXTERNAL},  # a shift outlasts a period
    "dm634-scan": {"chip": "DM634", "length": 1, "scan_rows": 2, **EXTERNAL},
    "dm13h-slow": {"chip": "DM13H", "clock_mhz": 4, "depth": 2, "scan_rows": 2, "baud": 115_200},
    "dm631-slow": {"chip": "DM631", "clock_mhz": 12, "length": 1, "baud": 921_600, **EXTERNAL},
    "dm137-blind": {
        "chip": "DM137",
        "count": 2,
        "readback": False,
        "timeout_s": 0.01,
        "colors": "RGB",
        "width": 5,
    },
    "dm631-16": {"chip": "DM631", "vcc": 3.3, "count": 16, "readback": False},
    "dm13h-blind": {"chip": "DM13H", "readback": False, "boot": "test"},
}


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
def bench():
    """Starts the named display, and at the end holds it to the pin rules."""
    with ExitStack() as stack:
        started = []

        def start(name, *, rules=True, ready=True, **options):
            settings = {"length": 2, "baud": 12_000_000} | DISPLAYS[name]
            pixels = settings["length"] * settings.get("count", 1) * settings.get("scan_rows", 1)
            display = Display(**{"width": 4, "height": pixels, "colors": "RGBW"} | settings)
            rig = Rig(stack.enter_context(Simulation(display, engine="verilator", **options)))
            if rules:
                started.append(rig.sim)
            if ready:
                rig.client.wait_idle()
            return rig

        yield start
        assert [str(violation) for sim in started for violation in sim.violations[:3]] == []


@pytest.fixture
def thorough():
    """With DMCHAIN_THOROUGH=1, the tests that sample a large space go through all of it."""
    return bool(os.environ.get("DMCHAIN_THOROUGH"))
