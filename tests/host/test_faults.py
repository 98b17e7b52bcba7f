"""A fault's panel."""

from dataclasses import replace
from itertools import product

import pytest

from dmchain.display import Display, Panels
from dmchain.display.panels import panel_of
from dmchain.host.client import Client
from dmchain.sim import Simulation


def test_panels_are_numbered_along_the_wiring():
    corners = "top-left", "top-right", "bottom-left", "bottom-right"
    for start, direction, serpentine in product(corners, ("rows", "columns"), (False, True)):
        panels = Panels(width=4, height=3, start=start, direction=direction, serpentine=serpentine)
        display = Display(chip="DM13H", length=6, width=12, height=6, colors="W", panels=panels)
        assert [panel_of(display, range(16 * chip, 16 * chip + 16)) for chip in range(6)] == [*range(6)]
        assert panel_of(display, [0, 16]) is None


@pytest.mark.slow
def test_a_fault_names_its_panel_only_where_there_are_panels():
    plain = Display(chip="DM13H", length=2, width=8, height=4, colors="W", baud=12_000_000)
    with Simulation(plain) as sim:
        sim.inject("open:0:1:3")
        sim.inject("hot:0:0")
        found = Client(replace(plain, panels=Panels(width=4, height=4)), sim.port).diagnose()
        assert [fault.panel for fault in Client(plain, sim.port).diagnose().faults] == [None, None]
    assert [fault["panel"] for fault in found.to_json()["faults"]] == [0, 1]
    assert str(found.faults[1]).startswith("panel 1, chain 0, chip 1, OUT3")
