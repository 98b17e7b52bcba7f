"""Serial ports as each system treats them, and the brightness that is saved for a port."""

import errno
import os
import termios
from types import SimpleNamespace

import pytest
import serial

from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.device.state import State, StateFile
from dmchain.host.link.port import SerialPort
from dmchain.sim.emulator import Emulator

DISPLAY = Display(chip="DM13H", length=1, width=16, height=1, colors="W")
MACOS = OSError(errno.ENOTTY, "Inappropriate ioctl for device")


@pytest.fixture
def refusing(monkeypatch):
    """Replace pyserial's port with one that raises `error` at a high baud rate. Returns the open ports."""

    def refusing(error):
        opened = []

        class Serial:
            def __init__(self, name, baud, **options):
                self.baudrate = baud
                opened.append(self)

            def __setattr__(self, name, baud):
                if baud > 230_400:
                    raise error
                vars(self)[name] = baud

            def close(self):
                opened.remove(self)

        monkeypatch.setattr(serial, "Serial", Serial)
        return opened

    return refusing


@pytest.mark.parametrize(
    "error",
    [MACOS, ValueError(), termios.error(errno.EINVAL), serial.SerialException("Cannot configure port")],
)
def test_a_refused_rate_is_told_as_one(refusing, error):
    opened = refusing(error)
    with pytest.raises(InputError, match="cannot run at 3000000 baud"):
        SerialPort("/dev/cu.usbserial-stand-in", 3_000_000)
    assert not opened
    SerialPort("/dev/cu.usbserial-stand-in", 115_200)
    assert opened[0].baudrate == 115_200


@pytest.mark.parametrize("name", ["/dev/ttys004", "/dev/pts/4000"])
def test_a_pseudo_terminal_needs_no_rate(refusing, name):
    opened = refusing(MACOS)
    SerialPort(name, 3_000_000)
    assert len(opened) == 1


def test_the_brightness_outlasts_a_new_node_but_not_another_display(tmp_path):
    (port := tmp_path / "ttyUSB1").touch()
    StateFile(DISPLAY, str(port)).write(State(20))
    port.unlink()
    port.write_text("plugged in again")
    assert StateFile(DISPLAY, str(port)).read().percent == 20
    longer = Display(chip="DM13H", length=2, width=16, height=1, colors="W")
    assert StateFile(longer, str(port)).read().percent == 100


def test_a_new_emulator_inherits_no_brightness(monkeypatch):
    ends = os.openpty()
    monkeypatch.setattr(os, "openpty", lambda: ends)
    (file := StateFile(DISPLAY, os.ttyname(ends[1]))).write(State(20))
    with Emulator(SimpleNamespace(display=DISPLAY, stride=16, port=None)):
        assert file.read().percent == 100
