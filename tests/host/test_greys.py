"""Dither, deep dimming, dimmed shows and `frame_bits = 8`, judged by the simulated light."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from dmchain.display import Display, Layout, Power, Show
from dmchain.errors import InputError
from dmchain.host import Device
from dmchain.host.client import Client
from dmchain.host.pictures.levels import to_levels
from dmchain.protocol import Request
from dmchain.sim import Simulation

from ..gateware.pixels.layouts import GAPS

BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])
GREY = Display(chip="DM631", length=1, width=4, height=4, colors="W", gamma=1)


class Tap:
    """A port that notes the code of each request."""

    def __init__(self, port):
        self._port, self.requests = port, []

    def __getattr__(self, name):
        return getattr(self._port, name)

    def write(self, data):
        self.requests += [packet[1] & 15 for packet in bytes(data).split(b"\0") if packet]
        self._port.write(data)


@pytest.mark.slow
def test_dither_comes_after_the_brightness_and_sends_a_byte_an_output_at_night():
    picture = np.full((4, 4), 3, np.uint8)
    picture[0, 0] = 0
    with Simulation(GREY) as sim:
        device = Device(replace(GREY, dither=True), tap := Tap(sim.port))
        device.show(picture)
        for percent, request in (37, Request.FRAME), (1, Request.FRAME_8):
            device.set_brightness(percent)
            light = picture / 255 * 4095 * percent / 100
            assert sim.measure().levels.tolist() == np.floor(light + (BAYER + 0.5) / 16).ravel().tolist()
            assert request in tap.requests[-2:]


def test_a_dithered_patch_keeps_its_hue_whatever_the_wiring():
    layout = Layout(serpentine=True, direction="columns")
    display = Display(chip="DM13A", length=12, width=8, height=8, depth=4, dither=True, layout=layout)
    levels = to_levels(display, np.full((8, 8, 3), (255, 100, 0)))[np.argsort(display.pixel_map)]
    patch = levels.reshape(8, 8, 3)[1:5, 2:6]
    assert patch.mean(axis=(0, 1)) == pytest.approx([15, 15 * (100 / 255) ** 2.2, 0], abs=1 / 32)


@pytest.mark.parametrize("name", GAPS)
def test_dither_keeps_the_light_of_a_layout_with_gaps(name):
    display = GAPS[name]
    for color in (255, 100, 0), (30, 60, 200):
        levels = to_levels(display, np.full((display.height, display.width, 3), color)).reshape(-1, 3)
        assert levels.mean(axis=0) == pytest.approx(15 * (np.array(color) / 255) ** 2.2, abs=1 / 32)


@pytest.mark.parametrize("keys", [{"dither": True, "depth": 3}, {"frame_bits": 8, "depth": 12}])
def test_rounding_up_never_passes_the_current_limit(keys):
    for max_amps in np.linspace(0.02, 0.3, 15):
        display = replace(GREY, chip="DM13A", power=Power(led_ma={"W": 20}, max_amps=max_amps), **keys)
        amps = to_levels(display, np.ones((4, 4))).sum() / display.max_level * 0.02
        assert max_amps - 0.004 < amps <= max_amps + 1e-12


def test_a_saved_picture_keeps_its_fractions(tmp_path, monkeypatch):
    display, port = replace(GREY, dither=True, gamma=2.2), tmp_path / "tty"
    with Simulation(GREY) as sim:
        monkeypatch.setattr("dmchain.host.device.device.SerialPort", lambda *_: Tap(sim.port))
        monkeypatch.setattr(Tap, "close", lambda _: None, raising=False)
        with Device(display, port) as device:
            device.show(np.full((4, 4), 4))  # 0.44 of a level
        with Device(display, port) as device:
            device.set_brightness(50)
        assert sim.measure().levels.sum() == 4


@pytest.mark.slow
def test_levels_make_up_what_the_lowest_gbc_code_cannot():
    display = Display(chip="DM634", length=2, width=32, height=1, colors="W", baud=12_000_000)
    with Simulation(display, engine="verilator") as sim:
        device = Device(display, sim.port)
        device.show(np.ones((1, 32)))
        for percent, code, level in (0.1, 0, 6291), (1.3, 0, 65_535), (50, 47, 65_535):
            device.set_brightness(percent)
            assert (sim.measure().levels[0], sim.gbc[0][0]) == (level, code)
            assert device.reached == pytest.approx(100 * (code + 1) / 96 * level / 65_535)


def showing(folder, picture, **keys):
    Image.fromarray(picture).save(path := folder / "show.png")
    board = {"board": "icebreaker", "baud": 12_000_000, "boot": "show", "timeout_s": 0.004}
    return Display(show=Show(files=path), gamma=1, **board | keys)


@pytest.mark.slow(unless=["DM631"])
@pytest.mark.parametrize(
    ("chip", "depth", "percent"), [("DM631", 12, 30), ("DM13H", 8, 0.5), ("DM137", 1, 0)]
)
def test_a_show_comes_back_no_brighter_than_the_hosts_picture(tmp_path, chip, depth, percent):
    white = np.full((1, 16), 255, np.uint8)
    display = showing(tmp_path, white, chip=chip, depth=depth, length=1, width=16, height=1, colors="W")
    with Simulation(display, engine="verilator") as sim:
        device = Device(display, sim.port)
        device.show(white * (np.arange(16) < 8))
        device.set_brightness(percent)
        hosts = sim.measure().levels[0]
        sim.run(0.012)
        shown = sim.measure().levels
        assert 0.98 * hosts <= shown.min() == shown.max() <= hosts < display.max_level / 2


def test_a_bitstream_that_cannot_dim_its_show_is_still_dimmed_with_a_warning(tmp_path):
    shape = {"chip": "DM631", "length": 1, "width": 4, "height": 4, "colors": "W", "baud": GREY.baud}
    display, warnings = showing(tmp_path, np.zeros((4, 4), np.uint8), **shape), []
    with Simulation(GREY) as sim:
        device = Device(display, sim.port, warn=warnings.append)
        device.show(np.ones((4, 4)))
        device.set_brightness(20)
        assert set(sim.measure().levels) == {819} and "cannot dim its show" in warnings[-1]


VALUES = {
    "chip": "DM13H",
    "length": 1,
    "count": 3,
    "scan_rows": 2,
    "width": 16,
    "height": 2,
    "depth": 10,
    "frame_bits": 8,
    "layout": Layout(color_by="chain"),
    "white_balance": {"G": 0.7, "B": 0.4},
}
PICTURE = np.random.default_rng(1).integers(0, 256, (2, 16, 3), np.uint8)


def as_picture(sim):
    seen = sim.measure()
    assert seen.exact and not sim.violations
    return seen.levels[np.argsort(sim.display.pixel_map)].reshape(2, 16, 3).tolist()


def levels_of(picture, gain=1.0):
    return np.rint(picture / 255 * 1023 * [1, 0.7, 0.4] * gain).tolist()


@pytest.fixture
def values_sign(tmp_path):
    display = showing(tmp_path, 255 - PICTURE, **VALUES | {"timeout_s": 0.02})
    with Simulation(display, engine="verilator") as sim:
        yield sim, Device(display, sim.port)


@pytest.mark.slow
def test_the_tables_hold_the_balance_and_brightness_through_a_show_and_a_reset(values_sign):
    sim, device = values_sign
    device.show(PICTURE)
    assert as_picture(sim) == levels_of(PICTURE)
    device.set_brightness(1)  # 0.65 of the lowest GBC step
    assert as_picture(sim) == levels_of(PICTURE, 0.65)

    sim.run(0.03)
    assert np.abs(np.subtract(as_picture(sim), levels_of(255 - PICTURE, 166 / 256))).max() <= 1
    for mishap in lambda: None, sim.reset:
        mishap()
        device.show(PICTURE, wait=False)
        device.close()
        assert as_picture(sim) == levels_of(PICTURE, 0.65)


@pytest.mark.parametrize("method", ["smart", "all-ones", "real-time", "monitor"])
@pytest.mark.slow
def test_a_fault_is_found_behind_the_tables(values_sign, method):
    sim, device = values_sign
    device.show(np.ones((2, 16, 3)))
    assert device.diagnose(method).faults == []
    sim.inject("open:1:0:5:1")
    assert [(f.kind, f.chain, f.output, f.row) for f in device.diagnose(method).faults] == [("open", 1, 5, 1)]


@pytest.mark.slow
def test_a_client_sends_values_or_the_levels_that_its_tables_have(values_sign):
    sim, _ = values_sign
    client, tables = Client(sim.display, sim.port), np.arange(256) * np.array([[4], [3], [2]])
    client.set_curve(tables)
    client.send_values(np.full(96, 100))
    assert as_picture(sim)[1][7] == [400, 300, 200]
    client.send_levels(np.full(96, 11))
    assert as_picture(sim)[1][7] == [8, 9, 10]
    for gain in 0, 1:  # the second must wait for the first one's swap
        client.set_curve(tables * gain)
        client.load_curve()
    assert as_picture(sim)[1][7] == [8, 9, 10]
    with pytest.raises(InputError, match="use send_levels"):
        Client(GREY, sim.port).send_values(np.zeros(16, int))
