"""Brightness, modes, start-up and reset."""

import numpy as np
import pytest

from dmchain.display import Display, Timing
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.protocol import Request, pack_words, packet
from dmchain.sim import Readings, Simulation

from .displays import chip_of, named

POWER_ON_GBC = {"DM133": 31, "DM13H": 64, "DM633": 95, "DM634": 95}


def has_gbc(chip):
    return chip.gbc


def everywhere(rig, value):
    return [[value] * rig.display.length] * rig.display.count


@pytest.mark.parametrize("name", named("long", "gck", "scan", having=has_gbc))
def test_each_chip_takes_its_own_gbc_and_keeps_the_picture(bench, name):
    for readings in Readings.every(chip_of(name).name):
        rig = bench(name, readings=readings)
        display = rig.display
        assert rig.sim.gbc == everywhere(rig, display.gbc or POWER_ON_GBC[display.chip.name])
        picture = rig.show()
        codes = rig.random.integers(0, 2**display.chip.gbc.bits, (display.count, display.length))
        rig.client.set_gbc(codes)
        assert rig.sim.gbc == codes.tolist()
        assert rig.shows(picture)


@pytest.mark.parametrize(
    ("name", "code", "current"),
    [("dm133", 0b100101, 37 / 64), ("dm13h", 0b1001011, 76 / 128), ("dm634", 127, 4 / 3)],
)
@pytest.mark.slow(unless=["dm133-37-0.578125", "dm13h-75-0.59375"])
def test_the_datasheets_codes_give_their_currents(bench, name, code, current):
    rig = bench(name)
    rig.client.set_gbc(code)
    assert rig.sim.currents == pytest.approx(current, rel=1e-3)


@pytest.mark.parametrize("name", ["dm133", "dm13h", "dm633", *named("gck", "scan", having=has_gbc)])
@pytest.mark.slow(unless=["dm133", "dm13h"])
def test_a_gbc_change_lights_nothing_wrongly(bench, name):
    for readings in Readings.every(chip_of(name).name):
        rig = bench(name, readings=readings)
        picture = rig.picture() * (np.arange(rig.display.outputs) % 2 == 0)
        assert rig.shows(rig.show(picture))
        rig.sim.exposure()
        for code in 63, 0, 42:
            rig.client.set_gbc(code)
        assert rig.shows(picture)
        assert np.array_equal(rig.sim.exposure().lit_s > 0, picture > 0)


@pytest.mark.slow
def test_a_gbc_change_just_before_the_end_of_a_period_lights_nothing_wrongly(bench):
    rig = bench("dm634-gck")
    assert rig.shows(rig.show([30_000, 0] * 16))
    rig.sim.exposure()
    for lead_us in range(30, 71, 10):
        for lit in False, True:
            while any(rig.sim.outputs[0]) != lit:
                rig.sim.run(2e-6)
        rig.sim.run(65536 * 40e-9 - lead_us * 1e-6)
        rig.client.set_gbc(lead_us)
    rig.sim.measure()
    assert not rig.sim.exposure().lit_s[1::2].any()


def test_a_free_running_dm634_is_exposed_only_for_the_codes_and_one_frame(bench):
    rig = bench("dm634", record=True)
    rig.show()
    rig.sim.pin_changes()
    rig.client.set_gbc(10)
    lat = rig.sim.pin_changes()["lat"]
    latches = lat.times[lat.values == 1]
    first = np.flatnonzero(np.diff(latches) == 80)[0]
    # From the command's second pulse, through its end, to the frame's latch.
    assert latches[first + 5] - latches[first + 1] == (2 * (8 + 256) + 10) * 40


@pytest.mark.parametrize("beyond", [0, 1])
@pytest.mark.slow
def test_a_dark_dm633_stays_dark_through_gbc_up_to_the_length_that_check_states(beyond):
    def strip(length):
        return Display(chip="DM633", length=length, width=1, height=1, baud=12_000_000, readback=False)

    longest = Timing(strip(1)).program.dark_settings_length
    assert longest == 4096 / 22e6 // (200 * 40e-9)  # the shortest period, over 8 + 192 clocks a chip
    display = strip(longest + beyond)
    with Simulation(display, engine="verilator", oscillator_hz=22e6, seed=None) as sim:
        client = Client(display, sim.port)
        client.set_gbc(10)
        client.send_levels(np.zeros(display.outputs, int))
        client.set_gbc(20)
        sim.run(0.001)
        assert sim.exposure().lit_s.any() == beyond


def test_dm13h_sleeps_wakes_and_takes_a_short_threshold(bench):
    rig = bench("dm13h")
    picture = rig.show()
    assert rig.sim.status("short_threshold") == [[1, 1]]
    rig.client.set_gbc(64, sleep=True, high_threshold=False)
    assert rig.sim.status("short_threshold") == [[0, 0]]
    assert rig.shows(0)
    with pytest.raises(InputError, match="wake"):
        rig.client.diagnose()
    rig.client.set_gbc(64)
    assert rig.shows(picture)


@pytest.mark.slow
def test_the_short_threshold_of_display_toml_holds_from_start_up_and_through_gbc(bench):
    rig = bench("dm13h-long")
    assert rig.sim.status("short_threshold") == everywhere(rig, 0)
    rig.client.set_gbc(9)
    assert rig.sim.status("short_threshold") == everywhere(rig, 0)


def test_bits_that_are_not_the_hosts_stay_zero(bench):
    rig = bench("dm634")
    rig.sim.port.write(packet(Request.SETTINGS, pack_words([0xFF, 0xFF], 8)))
    rig.client.wait_idle()
    assert rig.sim.gbc == [[127, 127]]
    assert rig.sim.status("short_test") == [[0, 0]]


@pytest.mark.parametrize("name", [*named("", having=lambda chip: chip.dims), "dm137-rows"])
def test_en_dims_in_step_with_lat(bench, name):
    rig = bench(name, record=True)
    picture = rig.show()
    for value in 254, 128, 1, 0:
        rig.client.set_dimming(value)
        rig.sim.measure()
        rig.sim.pin_changes()
        light = rig.sim.measure()
        assert np.array_equal(light.levels, picture * (value > 0))
        assert light.lit_share == pytest.approx(value / 256 * rig.sim.timing.lit_share, rel=0.02)
        pins = rig.sim.pin_changes()
        starts = pins["en_n"].times[pins["en_n"].values == 0][1:]
        assert set(starts - 40) <= set(pins["lat"].times[pins["lat"].values == 1])
    rig.client.set_dimming(255)
    assert rig.sim.measure().lit_share == pytest.approx(rig.sim.timing.lit_share)


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("dm631", lambda client: client.set_gbc(3), "DM133.*DM13H.*DM634"),
        ("dm634", lambda client: client.set_dimming(3), "DM137"),
        ("dm634", lambda client: client.set_gbc(3, sleep=True), "DM13H"),
        ("dm133", lambda client: client.set_gbc(64), "0 to 63"),
        ("dm133", lambda client: client.set_gbc([1, 2, 3]), "3 GBC codes for 2 chips"),
        ("dm631", lambda client: client.diagnose("smart"), "DM137.*DM13H"),
        ("dm137-blind", lambda client: client.diagnose("smart"), "readback"),
        ("dm137-scan", lambda client: client.set_dimming(3), "scale the levels"),
    ],
)
def test_what_a_chip_lacks_is_refused(bench, name, call, message):
    with pytest.raises(InputError, match=message):
        call(bench(name).client)


@pytest.mark.parametrize("name", [*named(""), "dm631-gck", "dm634-scan"])
@pytest.mark.slow(unless=["dm133", "dm631"])
def test_restart_brings_back_chips_that_lost_power(bench, name):
    for readings in Readings.every(chip_of(name).name):
        rig = bench(name, readings=readings, rules=False)
        picture = rig.show()
        if rig.display.chip.gbc:
            rig.client.set_gbc([17] * rig.display.length)
        rig.sim.power_cycle()
        rig.client.restart()
        assert rig.shows(picture)
        assert rig.sim.gbc == (everywhere(rig, 17) if rig.display.chip.gbc else None)
        assert rig.sim.pwm_clock == (rig.display.pwm_clock if rig.display.chip.pwm else None)


@pytest.mark.parametrize("name", ["dm13h-scan", "dm631-scan"])
@pytest.mark.slow(unless=["dm13h-scan"])
def test_no_row_is_on_in_reset(bench, name):
    rig = bench(name)
    rig.show(rig.top)
    for _ in range(8):
        rig.sim.run_cycles(int(rig.random.integers(5000)))
        rig.sim.reset(3)
        rig.sim.exposure()
        rig.sim.reset(5000)
        assert not rig.sim.exposure().lit_s.any()
        rig.show(rig.top)
