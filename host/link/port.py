"""The kinds of port, and the serial one, with a clear message for each way in which it can fail."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import serial
from serial.tools.list_ports import comports

from ...errors import DmchainError, InputError

_READ_TIMEOUT_S = 0.05
# The write timeout applies to each piece, and is long, because the emulator is far slower than a board.
_PIECE_BYTES = 4096
_WRITE_TIMEOUT_S = 60
_OPENING_BAUD = 9600


class Unplugged(DmchainError):
    """The error raised when an open port stops working."""


class SerialPort:
    """A serial port, opened exclusively, with the interface that `Client` needs."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        if is_ftdi(name) or is_spidev(name):
            raise InputError(
                f"{name} is an SPI port, but the display has link = 'uart'; give the board's serial port, or"
                " set link = 'spi' in [board] and flash again"
            )
        # The baud rate is set after opening. Only then can a refused rate be recognised on every system.
        try:
            self._serial = serial.Serial(
                name, _OPENING_BAUD, timeout=_READ_TIMEOUT_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
        except OSError as error:
            raise InputError(_open_error(name, error)) from None
        if is_pseudo_terminal(name):  # it needs no rate, and on macOS takes none above 230400
            return
        try:
            self._serial.baudrate = baud
        except Exception:  # ValueError, OSError, termios.error or NotImplementedError, by the system
            self._serial.close()
            raise InputError(
                f"{name} cannot run at {baud} baud; lower baud in [board], and flash again"
            ) from None

    @property
    def in_waiting(self) -> int:
        with connected(self.name):
            return self._serial.in_waiting

    def read(self, size: int = 1) -> bytes:
        with connected(self.name):
            return self._serial.read(size)

    def write(self, data: bytes) -> None:
        with connected(self.name):
            for start in range(0, len(data), _PIECE_BYTES):
                self._serial.write(data[start : start + _PIECE_BYTES])

    def close(self) -> None:
        self._serial.close()


@contextmanager
def connected(name: str) -> Iterator[None]:
    """Turn the failure of an open port into Unplugged."""
    try:
        yield
    except OSError:
        raise Unplugged(f"lost the connection to {name}; was it unplugged?") from None


def is_ftdi(name: str) -> bool:
    return name.lower().startswith("ftdi:")


def is_spidev(name: str) -> bool:
    return bool(re.fullmatch(r"spidev[\d.]+", os.path.basename(os.path.realpath(name))))


def is_pseudo_terminal(name: str) -> bool:
    """Whether the port is a pseudo-terminal, judged by the names that Linux and macOS give them."""
    return bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", os.path.realpath(name)))


def busy_error(name: str) -> str:
    return f"{name} is busy; stop the program that has it open, such as `dmchain serve` or a terminal"


def _open_error(name: str, error: OSError) -> str:
    """The message for a port that cannot be opened."""
    # On Windows pyserial keeps the cause only in its message, and a busy port is a PermissionError.
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return busy_error(name)
    if error.errno in (errno.ENOENT, errno.ENXIO, errno.ENODEV) or "FileNotFoundError" in str(error):
        others = ", ".join(sorted(port.device for port in comports()))
        alternative = f", or use another port: {others}" if others else ""
        return f"there is no port {name}; plug the board in{alternative}"
    if error.errno == errno.EACCES:
        return f"no permission to open {name}; join the group that owns it (often dialout), and log in again"
    return f"{name} is not a serial port that can be opened; name the board's, such as /dev/ttyUSB1 or COM4"
