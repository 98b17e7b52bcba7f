"""Chains of 1, 3 and 2 chips on one clock and latch, and a GBC code for each chip."""

from dataclasses import replace

import numpy as np
import pytest

from dmchain.chips import Method
from dmchain.display import Display, load
from dmchain.host import Device
from dmchain.host.diagnosis.faults import Fault
from dmchain.sim import Simulation

from .displays import UNEVEN
from .pixels.test_faults import as_tuple, filtered, findings_of
from .pixels.test_pipeline import EXAMPLES
from .test_diagnosis import cases, kinds

PLACES = [(0, 0), (1, 0), (1, 1), (1, 2), (2, 0), (2, 1)]
"""The chain and chip of each line of the picture."""


def at_pixel(kind, chain, chip, output):
    return Fault(kind, chain, chip, output, 0, output, PLACES.index((chain, chip)), "W")


@pytest.mark.parametrize("name", UNEVEN)
def test_the_light_is_exact_and_a_missing_place_stays_dark(bench, name):
    rig = bench(name)
    there = np.array([(chain, chip) in PLACES for chain in range(3) for chip in range(3)]).repeat(16)
    for _ in range(2):
        assert rig.shows(rig.show() * there)
    if chip_gbc := rig.display.chip.gbc:
        assert rig.sim.gbc == [[11], [21, 22, 23], [31, 32]]
        rig.client.set_gbc(codes := [[chip_gbc.default], [3, 2, 1], [5, 4]])
        rig.sim.expect(gbc=codes)


@pytest.mark.parametrize(("name", "method"), cases(*UNEVEN))
@pytest.mark.slow(unless=["dm13h-uneven-smart"])
def test_each_method_finds_each_kind_of_fault_at_its_pixel(bench, name, method):
    rig = bench(name)
    rig.show(rig.top)
    assert rig.client.diagnose(method).faults == []
    for shift, _ in enumerate(possible := kinds(name, method)):
        faults = [
            (possible[(n + shift) % len(possible)], *place, int(rig.random.choice([0, 15, 6])))
            for n, place in enumerate(PLACES)
        ]
        for spec in (specs := [":".join(map(str, fault)) for fault in faults]):
            rig.sim.inject(spec)
        expected = {at_pixel(*fault) for fault in faults}
        assert set(rig.client.diagnose(method).faults) == expected
        found = filtered(rig.display, Method(method), findings_of(rig, Method(method)))
        assert found == sorted(map(as_tuple, expected))
        for spec in specs:
            rig.sim.clear(spec)


@pytest.mark.parametrize("name", ["dm13h-uneven", "dm634-uneven"])
@pytest.mark.slow
def test_a_live_test_covers_only_the_lit_leds_and_heat_names_its_chip(bench, name):
    rig = bench(name)
    lit = (rig.random.random(rig.display.outputs) < 0.5) & (rig.display.pixel_map >= 0)
    rig.show(lit * rig.top)
    assert rig.client.diagnose("monitor").tested["open"].tolist() == lit.tolist()
    for spec in "hot:0:0", "hot:2:1", "shutdown:1:1":
        rig.sim.inject(spec)
    expected = [Fault("hot", 0, 0), Fault("shutdown", 1, 1), Fault("hot", 2, 1)]
    assert rig.client.diagnose("all-ones").faults == expected
    assert filtered(rig.display, Method.ALL_ONES, findings_of(rig, Method.ALL_ONES)) == sorted(
        map(as_tuple, expected)
    )


@pytest.mark.parametrize("name", UNEVEN)
@pytest.mark.slow
def test_a_missing_chip_is_a_wrong_length_in_its_own_chain(bench, name):
    rig = bench(name, fitted=[1, 3, 1])
    rig.show(rig.top)
    for method in rig.display.chip.methods:
        found = rig.client.diagnose(method)
        assert found.faults == [Fault("length", 2)]
        assert found.counted == ([None] * 3 if method == "monitor" else [1, 3, 1])
        assert filtered(rig.display, method, findings_of(rig, method)) == [("length", 2, 0, 0, 0)]


def test_the_monitor_still_calls_a_stuck_wire_cut(bench):
    rig = bench("dm13h-uneven")
    rig.show(rig.display.pixel_map >= 0)
    for level in 0, 1:
        rig.sim.stick_return(1, level)
        assert rig.client.diagnose("monitor").faults == [Fault("cut", 1)]


def test_brightness_scales_each_chips_code_and_one_chip_can_be_set(bench):
    sim = bench("dm13h-uneven").sim
    with Device(sim.display, sim.port) as device:
        device.set_brightness(50)
        assert sim.gbc == [[5], [10, 11, 11], [15, 15]]  # the current follows the code plus one
        assert device.adjust_gbc([63], (1, 2))["codes"] == [[11], [21, 22, 63], [31, 32]]
        assert sim.gbc == [[5], [10, 11, 31], [15, 15]]
        device.adjust_gbc(sleep=True)
        assert sim.status("sleep") == [[1], [1, 1, 1], [1, 1]] and sim.gbc[1][2] == 31


@pytest.mark.parametrize("engine", ["amaranth", pytest.param("verilator", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_after_a_reset_with_no_host_each_chip_of_the_fixture_has_its_own_code(engine):
    with Simulation(load(EXAMPLES / "fixture.toml"), engine=engine) as sim:
        sim.run_cycles(20)
        sim.reset()
        sim.run(40e-6)
        assert sim.gbc == [[95, 70, 50], [95, 70]]


@pytest.mark.slow
def test_a_long_chain_keeps_its_codes_in_block_ram():
    codes = [np.random.default_rng(1).integers(0, 128, 40).tolist()]
    with Simulation(replace(Display(chip="DM13H", length=40, width=1, height=1), gbc=codes)) as sim:
        sim.run(200e-6)
        assert sim.gbc == codes
