"""A Device that streams frames, against a controller that is reset or slower than the host believes."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from dmchain.display import Display, Power, Timing
from dmchain.errors import InputWarning
from dmchain.host import Device
from dmchain.host.client import Client
from dmchain.host.link import channel
from dmchain.protocol import Request, Result, Status, parse_reply
from dmchain.sim import Simulation


class Tripwire:
    """A simulation's port, which resets the FPGA at the cycle `at`, even in the middle of a byte."""

    def __init__(self, sim):
        self.sim, self.at, self.monotonic = sim, inf, sim.port.monotonic

    in_waiting = property(lambda self: self.sim.port.in_waiting)

    def read(self, size):
        self._run(0)
        return self.sim.port.read(size)

    def write(self, data):
        self.sim.port.queue(data)
        self._run(round(len(data) * 10 * self.sim.clock_hz / self.sim.display.baud))

    def _run(self, cycles):
        end = self.sim.cycles + cycles
        if self.at <= end:
            self.sim.run_cycles(max(0, self.at - self.sim.cycles))
            self.sim.reset()
            self.at = inf
        self.sim.run_cycles(max(0, end - self.sim.cycles))


def as_released(encoded):
    reply = parse_reply(encoded)
    return replace(reply, revision=0, adjusted=0) if isinstance(reply, Status) else reply


@pytest.mark.parametrize(
    ("name", "old", "resets"),
    [("dm13h", False, 100), ("dm137", False, 100), ("dm631", False, 100), ("dm13h", True, 25)],
)
@pytest.mark.slow
def test_a_reset_at_any_moment_of_a_stream_is_made_good(bench, monkeypatch, name, old, resets):
    if old:
        monkeypatch.setattr(channel, "parse_reply", as_released)
    sim, random = bench(name, rules=False).sim, np.random.default_rng(12)
    device = Device(sim.display, port := Tripwire(sim))
    if name == "dm13h":
        device.set_gbc([[99, 49]], high_threshold=False)
    device.set_brightness(20)

    def show():
        lit = random.integers(0, 2, 32) | (np.arange(32) == 0)
        device.show((255 * lit).reshape(2, 4, 4).astype(np.uint8), wait=False)
        return lit

    def is_right(lit):
        if name == "dm13h" and (sim.gbc, sim.status("short_threshold")) != ([[19, 9]], threshold):
            return False
        light = sim.measure()
        if name == "dm137" and abs(light.lit_share - 0.2) > 0.01:
            return False
        return np.array_equal(light.levels, lit * (819 if name == "dm631" else 1))

    threshold = sim.status("short_threshold")
    for _ in range(20):
        start = sim.cycles
        lit = show()
    frame_cycles = sim.cycles - start
    assert is_right(lit)
    for number in range(resets):
        port.at = at = sim.cycles + int(random.integers(2 * frame_cycles))
        while port.at < inf:
            show()
        while not is_right(show()):
            assert sim.cycles - at < 0.1 * sim.clock_hz, number
        assert sim.cycles - at < 0.1 * sim.clock_hz, number


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.slow(unless=["False"])
def test_after_a_reset_no_picture_goes_out_before_its_brightness(bench, wait):
    sim = bench("dm13h", rules=False).sim
    device = Device(sim.display, port := Tripwire(sim))
    device.set_brightness(20)
    lit_at = set()
    sim.between_runs = lambda: any(sim.outputs[0]) and lit_at.add(sim.gbc[0][0])
    for cycles in (0, 300, 600, 900, 1200) if wait else (0,):  # before the frame, and within it
        device.show(np.zeros((2, 4)))
        device.keep_alive()
        port.at = sim.cycles + cycles
        port.read(0)
        sim.run(0 if cycles else 0.001)
        device.show(np.ones((2, 4)), wait=wait)
        device.keep_alive()
        assert port.at == inf
    assert lit_at == {12}


@pytest.mark.parametrize("knows_the_picture", [True, False])
def test_max_amps_holds_at_every_moment_whatever_the_gbc(bench, knows_the_picture):
    sim = bench("dm13h-scan", rules=False).sim
    display = replace(sim.display, power=Power(led_ma=dict.fromkeys("RGBW", 10), max_amps=0.2))
    white = np.ones((display.height, display.width, 4))

    def amps():
        share = sim.measure().levels.reshape(4, 2, 2, 16).mean(axis=0) / 511
        return (share.sum(axis=2) * (np.array(sim.gbc) + 1)).sum() / 65 * 0.010

    def set_gbc(*args, **options):
        send(*args, **options)
        assert amps() <= 0.2

    (device := Device(display, sim.port)).show(white)
    device = device if knows_the_picture else Device(display, sim.port)
    send, device._client.set_gbc = device._client.set_gbc, set_gbc
    device.set_gbc([[127, 20], [90, 127]])
    assert amps() == pytest.approx(0.2 * knows_the_picture, abs=0.003)
    device.set_gbc(127)
    device.show(white)
    assert 0.197 < amps() <= 0.2


def test_the_host_warns_of_a_key_that_was_changed_after_flashing(bench):
    sim, warnings = bench("dm13h").sim, []
    Device(replace(sim.display, gamma=1.5), sim.port, warn=warnings.append)
    assert warnings == []
    Device(replace(sim.display, invert=("lat",)), sim.port, warn=warnings.append).reconnect()
    assert len(warnings) == 1 and "flash again" in warnings[0]
    with pytest.warns(InputWarning, match="flash again"):
        Device(replace(sim.display, invert=("lat",)), sim.port)


def test_sleeping_chips_go_back_to_sleep_after_a_reset(bench):
    sim = bench("dm13h", rules=False).sim
    device = Device(sim.display, sim.port)
    device.set_gbc(30, sleep=True)
    sim.reset()
    sim.run(0.0002)
    assert sim.status("sleep") == [[0, 0]]
    device.keep_alive()
    assert (sim.status("sleep"), sim.gbc) == ([[1, 1]], [[30, 30]])


@pytest.mark.slow
def test_a_still_takes_the_place_of_the_boot_pattern_after_a_reset(bench):
    rig = bench("dm13h-blind", rules=False)
    device = Device(rig.display, rig.sim.port)
    device.show(np.eye(2, 4))
    rig.sim.reset()
    rig.sim.run(0.001)
    rig.sim.port.reset_input_buffer()
    device.keep_alive()
    assert rig.shows(device.levels)


def test_adjusted_rises_with_the_settings_and_falls_only_at_a_reset(bench):
    rig = bench("dm13h", rules=False)
    rig.show()
    rig.client.restart()
    assert not rig.client.identify().adjusted
    rig.client.set_gbc(3)
    rig.client.diagnose()
    assert rig.client.identify().adjusted
    rig.sim.reset()
    assert not rig.client.identify().adjusted


@pytest.mark.slow
def test_no_frame_is_refused_by_a_controller_at_half_the_ideal_clock():
    display = Display(chip="DM13H", length=1, scan_rows=2, depth=8, width=8, height=4, colors="W")
    timing, heard = Timing(display, 24e6), bytearray()
    assert timing.swap_s > 1.2 * Timing(display).swap_s
    with Simulation(display, timing) as sim:
        read = sim.port.read
        sim.port.read = lambda size: (heard.extend(data := read(size)), data)[1]
        client = Client(display, sim.port)
        for level in range(40):
            client.send_levels(np.full(32, level), wait=False)
        assert set(sim.measure().levels) == {39}
    answers = [s.result for s in map(parse_reply, heard.split(b"\0")[:-1]) if s.request == Request.FRAME]
    assert answers == [Result.DONE] * 40


def test_the_monitor_says_that_it_did_not_count_the_chips(bench):
    rig = bench("dm13h")
    rig.show()
    words = "The monitor method did not count the chips."
    assert words in rig.client.diagnose("monitor").untested
    assert not any("count the chips" in sentence for sentence in rig.client.diagnose().untested)
