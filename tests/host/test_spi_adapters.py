"""Each SPI adapter on its stand-in, with the simulated controller at the far end."""

import errno
import json
import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path
from threading import Thread
from unittest import mock

import numpy as np
import pytest
from usb.core import USBError

from dmchain.cli import dmchain
from dmchain.display import load
from dmchain.errors import InputError
from dmchain.host import Device, SilentDevice, Unplugged
from dmchain.host.client import Client
from dmchain.host.link.adapters import open_spi
from dmchain.host.service.discovery import advertising, find_http_port
from dmchain.host.service.remote import open_device
from dmchain.protocol import Request, Result, packet, parse_reply
from dmchain.protocol.spi import split_read
from dmchain.sim import Simulation

from .spi_adapters import Ft2232h, SpidevDriver

CONFIG = """
[chain]
chip = "DM631"
length = 1
[display]
width = 5
height = 1
gamma = 1
[board]
link = "spi"
"""
BLUE = [0, 0, 4095] * 5 + [0]
BLUE_PICTURE = np.array([[[0, 0, 255]] * 5], np.uint8)


@pytest.fixture
def sim(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    Path("display.toml").write_text(CONFIG)
    with Simulation(load("display.toml"), engine="verilator") as sim:
        yield sim


@pytest.fixture
def spidev(sim, tmp_path):
    with (driver := SpidevDriver(sim.port, tmp_path)).plugged_in() as driver.name:
        yield driver


@pytest.fixture
def ftdi(sim):
    with (chip := Ft2232h(sim.port)).plugged_in() as chip.name:
        yield chip


@pytest.fixture(params=["spidev", "ftdi"])
def adapter(request):
    return request.getfixturevalue(request.param)


def run(command, port, *args):
    return dmchain.main([command, "display.toml", *args, "--port", port], standalone_mode=False)


@pytest.mark.slow
def test_the_commands_work_and_the_brightness_is_saved(sim, adapter, capsys):
    run("play", adapter.name, "--pattern", "blue")
    assert sim.measure().levels.tolist() == BLUE
    run("brightness", adapter.name, "20")
    assert sim.measure().levels.tolist() == [level // 5 for level in BLUE]
    run("play", adapter.name, "--pattern", "red")
    assert sim.measure().levels.tolist() == [819, 0, 0] * 5 + [0]

    sim.inject("open:0:0:3")
    capsys.readouterr()
    assert run("diagnose", adapter.name, "--json") == 1
    assert [(f["kind"], f["x"]) for f in json.loads(capsys.readouterr().out)["faults"]] == [("open", 1)]
    assert not sim.violations


@pytest.mark.slow
def test_bringup_passes(sim, adapter):
    assert not run("bringup", adapter.name, "--out", "out", "--yes")
    assert json.loads(Path("out/report.json").read_text())["result"] == "passed"


@pytest.fixture
def interruptible():
    """A background job starts with SIGINT ignored, and `serve` would then never stop."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.usefixtures("interruptible")
def test_serve_takes_a_picture_from_another_command(sim, adapter):
    def play_and_stop():
        try:
            deadline = time.monotonic() + 60
            while not find_http_port(adapter.name) and time.monotonic() < deadline:
                time.sleep(0.05)
            with open_device(sim.display, adapter.name) as remote:
                remote.show(BLUE_PICTURE)
        finally:
            os.kill(os.getpid(), signal.SIGINT)

    (other := Thread(target=play_and_stop)).start()
    run("serve", adapter.name, "--ddp-port=0", "--no-sacn", "--no-artnet")
    other.join()
    assert sim.measure().levels.tolist() == BLUE


@pytest.mark.slow
def test_a_packet_longer_than_any_call_arrives_whole(sim, adapter):
    port = open_spi(sim.display, adapter.name)
    port.exchange(bytes(60))  # the status that ends the start-up
    port.write(packet(Request.FRAME, np.random.default_rng(1).bytes(66_000)))
    reply = parse_reply(split_read(port.exchange(bytes(60)))[1][:-1])
    port.close()
    assert (reply.request, reply.result, reply.damaged) == (Request.FRAME, Result.WRONG_SIZE, 0)


@pytest.mark.parametrize(("spi_mhz", "ftdi_mhz"), [(30, 30), (24, 15), (14.9, 10), (5.9, 5), (0.7, 30 / 43)])
def test_the_clock_is_the_fastest_within_spi_mhz(sim, spidev, ftdi, spi_mhz, ftdi_mhz):
    for adapter in spidev, ftdi:
        port = open_spi(replace(sim.display, spi_mhz=spi_mhz), adapter.name)
        port.write(b"\1")
        port.exchange(bytes(4))
        port.close()
    assert (spidev.fastest_hz, ftdi.fastest_hz) == pytest.approx((1e6 * spi_mhz, 1e6 * ftdi_mhz))


@pytest.mark.slow
def test_a_second_program_is_refused_and_does_not_disturb_the_first(sim, adapter):
    with Device(sim.display, adapter.name) as device:
        with pytest.raises(InputError, match="is busy; stop the program"):
            Device(sim.display, adapter.name)
        device.show(BLUE_PICTURE)
    assert sim.measure().levels.tolist() == BLUE
    Device(sim.display, adapter.name).close()


@pytest.mark.slow
def test_after_an_unplug_the_picture_is_restored(sim, adapter):
    with Device(sim.display, adapter.name) as device:
        adapter.is_gone = True
        with pytest.raises(Unplugged):
            device.show(BLUE_PICTURE)
        with pytest.raises(InputError):
            device.reconnect()
        sim.reset()
        adapter.is_gone = False
        getattr(adapter, "replug", lambda: None)()
        device.reconnect()
    assert sim.measure().levels.tolist() == BLUE


@pytest.mark.slow
def test_the_ftdi_holds_the_flash_off_and_lets_go_of_its_pins(sim, ftdi):
    with Device(sim.display, ftdi.name):
        assert ftdi.driven & ftdi.levels & ftdi.FLASH_CS_N
    assert not ftdi.driven
    with pytest.raises(InputError, match="length is 1 there"):
        Device(replace(sim.display, length=2), ftdi.name)
    assert not ftdi.driven


def test_an_interrupted_read_does_not_shift_the_ftdis_later_ones(sim, ftdi):
    port = open_spi(sim.display, ftdi.name)
    with (
        mock.patch.object(ftdi, "bulk_read", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        port.exchange(bytes(60))
    port.exchange(bytes(60))
    port.write(packet(Request.IDENTIFY, tag=9))
    assert parse_reply(split_read(port.exchange(bytes(60)))[1][:-1]).tag == 9
    port.close()


@pytest.mark.slow
def test_an_ftdi_is_the_same_port_under_each_url_and_from_each_folder(sim, ftdi, monkeypatch):
    run("brightness", ftdi.name, "20")
    with Device(sim.display, "ftdi://::ib0001/1") as device:
        assert device.brightness == 20
    with advertising(ftdi.name, 8123):
        monkeypatch.chdir("..")
        assert (find_http_port("ftdi:///1"), find_http_port("ftdi:///2")) == (8123, None)


def test_an_open_jumper_is_named(sim, ftdi):
    ftdi.has_jumper, port = False, open_spi(sim.display, ftdi.name)
    with pytest.raises(SilentDevice, match="J29 must be closed"):
        Client(sim.display, port, timeout_s=0.05).identify()
    port.close()


def refusal(display, name):
    with pytest.raises(InputError) as raised:
        Device(display, name)
    return str(raised.value)


def test_what_an_ftdi_lacks_is_named(sim, ftdi, monkeypatch):
    for url in "ftdi://ftdi:232h/1", "ftdi://ftdi:2232h", "ftdi://ftdi:2232h/3", "ftdi:///?", "ftdi://x:y/1":
        assert "ftdi://ftdi:2232h/1" in refusal(sim.display, url)
    ftdi.is_forbidden = True
    assert "udev rule" in refusal(sim.display, ftdi.name)
    ftdi.is_gone = True
    assert "plug the board in" in refusal(sim.display, ftdi.name)
    with mock.patch("usb.backend.libusb1.get_backend", lambda: None):
        monkeypatch.setattr("usb.backend.libusb0.get_backend", lambda: None)
        assert "needs the library libusb" in refusal(sim.display, ftdi.name)
    monkeypatch.setitem(sys.modules, "pyftdi.spi", None)
    assert "pip install 'dmchain[ftdi]'" in refusal(sim.display, ftdi.name)


def test_what_spidev_lacks_is_named(sim, spidev):
    assert "dtparam=spi=on" in refusal(sim.display, "spidev9.9")
    Path("spidev1.0").touch()
    assert "cannot be set up for SPI" in refusal(sim.display, "spidev1.0")
    with mock.patch.object(os, "open", side_effect=OSError(errno.EACCES, "denied")):
        assert "join the group that owns it (often spi)" in refusal(sim.display, spidev.name)
    spidev.BUFSIZ = 32
    assert "spidev.bufsiz=4096" in refusal(sim.display, spidev.name)


def test_a_port_of_the_wrong_kind_is_named(sim, adapter):
    uart = replace(sim.display, link="uart")
    assert "is an SPI port, but the display has link = 'uart'" in refusal(uart, adapter.name)
    assert "give a serial port" in refusal(uart, sim.port)
    Path("ttyUSB1").touch()
    assert "ttyUSB1 is not an SPI port, and the display has link = 'spi'" in refusal(sim.display, "ttyUSB1")


def test_a_refused_detach_as_on_macos_does_not_stop_the_ftdi(sim, ftdi, monkeypatch):
    def refuse(self, handle, interface):
        self._has_serial_driver = False  # Apple's driver does not keep the interface from being claimed
        raise USBError("Access denied", errno=errno.EACCES)

    monkeypatch.setattr(type(ftdi), "detach_kernel_driver", refuse)
    with Device(sim.display, ftdi.name) as device:
        device.set_brightness(50)
        assert not device.pending
