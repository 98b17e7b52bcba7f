"""Slow switches, odd system clocks, and a wire that is only nearly good."""

import numpy as np
import pytest

from dmchain.display import Display, Timing
from dmchain.host.client import Client
from dmchain.sim import Readings, Simulation

from .displays import chip_of


@pytest.mark.parametrize(("chip", "depth", "system_mhz"), [("DM137", 12, 12), ("DM133", 5, 137.3)])
@pytest.mark.slow
def test_levels_are_exact_at_an_odd_system_clock(chip, depth, system_mhz):
    """benchmarks/fuzz.py sweeps them all."""
    display = Display(chip=chip, length=1, width=1, height=1, depth=depth, baud=1_000_000, readback=False)
    with Simulation(display, Timing(display, system_mhz * 1e6), "verilator") as sim:
        Client(display, sim.port).send_levels(levels := np.arange(16))
        light = sim.measure(2)
        assert (light.levels.tolist(), light.exact, sim.violations) == (levels.tolist(), True, [])


@pytest.mark.parametrize("name", ["dm133-scan", "dm137-scan", "dm13h-scan"])
@pytest.mark.slow
def test_a_row_settles_before_its_first_light_in_pictures_and_in_tests(bench, name):
    rig = bench(name, record=True)
    rig.show(rig.top)
    rig.sim.inject("open:0:0:0:1")
    for method in rig.display.chip.methods:
        rig.client.diagnose(method)
    pins = rig.sim.pin_changes()
    powered, lit = (pins[pin].times[(pins[pin].values > 0) == on] for pin, on in (("rows", 1), ("en_n", 0)))
    assert (lit - powered[np.searchsorted(powered, lit) - 1]).min() >= 300


@pytest.mark.slow
def test_dm13h_s_real_time_tests_leave_a_detection_time_before_their_clocks_and_after_lat(bench):
    rig = bench("dm13h-scan", record=True)
    rig.show(rig.top)
    rig.sim.pin_changes()
    rig.client.diagnose("monitor")
    pins = rig.sim.pin_changes()
    clocks, lit = pins["clk"].times[pins["clk"].values == 1], pins["en_n"].times[pins["en_n"].values == 0]
    rises, falls = (pins["lat"].times[pins["lat"].values == level] for level in (1, 0))
    tests = [(clock, fall) for rise, fall in zip(rises, falls[falls > rises[0]], strict=False)
             for clock in clocks[(rise < clocks) & (clocks < fall)][:1]]  # fmt: skip
    assert tests
    for clock, fall in tests:
        assert clock - lit[lit < clock][-1] >= 100
        assert clocks[clocks > fall][0] - fall >= 100


def test_dm137_s_walk_goes_on_past_neighbouring_faults_under_every_reading(bench):
    for readings in Readings.every("DM137"):
        rig = bench("dm137", readings=readings)
        for spec in "open:0:0:0", "open:0:0:15", "open:0:1:0", "open:0:1:1", "open:0:1:15":
            rig.sim.inject(spec)
        found = [(fault.chip, fault.output) for fault in rig.client.diagnose("walk").faults]
        assert found == [(0, 0), (0, 15), (1, 0), (1, 1), (1, 15)]


@pytest.mark.parametrize(("name", "right"), [("dm634-scan", False), ("dm634-4096", True)])
def test_scanned_dm634s_need_the_count_of_pulses_that_the_chips_have(bench, name, right):
    rig = bench(name, readings=Readings(dm634_gck_start=4096))
    assert rig.shows(rig.show()) == right


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method.value)
        for name in ["dm133-long", "dm137-long", "dm633-long", "dm13h-scan", "dm631-scan"]
        for method in chip_of(name).methods
    ],
)
@pytest.mark.slow
def test_one_wrong_bit_in_100_after_any_chip_is_noisy_and_blames_no_led(bench, name, method, exhaustive):
    rig = bench(name)
    rig.show(rig.top)
    rig.sim.inject("open:0:0:2")
    rig.sim.inject("open:1:0:2")
    chips = range(rig.display.length)
    for chip in chips if exhaustive else [rig.random.choice(chips) if method == "monitor" else chips[-1]]:
        rig.sim.inject(spec := f"noisy:1:{chip}")
        result = rig.client.diagnose(method)
        assert [(fault.kind, fault.chain) for fault in result.faults] == [("open", 0), ("noisy", 1)]
        # About 15 of 1536. A wrong bit can also spoil the sampling point, and the count then runs full.
        assert result.bit_errors[0] == 0 and result.bit_errors[1] in (*range(4, 36), 86)
        assert not result.tested["open"][rig.display.output_numbers[:, 1]].any()
        rig.sim.clear(spec)


@pytest.mark.parametrize(("name", "step_ns"), [("dm13h", 20), ("dm631-slow", 50)])
def test_the_return_delay_is_measured(bench, name, step_ns):
    for wire_ns in range(0, 101, step_ns):
        rig = bench(name, return_delay_ns=wire_ns)
        (measured_ns,) = rig.client.diagnose().return_delay_ns
        own_ns = {"dm13h": 20, "dm631-slow": 37.16}[name]  # and the bench blurs each edge by 4
        assert measured_ns == pytest.approx(own_ns + wire_ns, abs=1e9 / rig.sim.timing.clock_hz / 8 + 4)


@pytest.mark.slow
def test_the_return_delay_is_measured_at_the_controllers_own_clock():
    display = Display(chip="DM13H", length=1, scan_rows=2, depth=8, width=8, height=4, colors="W")
    with Simulation(display, timing := Timing(display, 24e6), return_delay_ns=100) as sim:
        (measured_ns,) = Client(display, sim.port).diagnose().return_delay_ns
    assert measured_ns == pytest.approx(20 + 100, abs=1e9 / timing.clock_hz / 8 + 4)


@pytest.mark.slow
def test_dao_is_read_at_any_delay_with_three_fast_cycles_to_a_tick():
    display = Display(chip="DM133", length=1, width=16, height=1, colors="W", baud=12_000_000)
    timing = Timing(display, 140e6)
    assert timing.divider == 3
    for delay_ns in np.arange(50, 72, 0.5):
        with Simulation(display, timing, "verilator", return_delay_ns=delay_ns, seed=1) as sim:
            client = Client(display, sim.port)
            assert [client.diagnose().faults for _ in range(4)] == [[]] * 4, delay_ns
