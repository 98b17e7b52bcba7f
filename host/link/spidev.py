"""Linux's spidev as an SPI port, through plain system calls."""

import ctypes
import errno
import os
import struct

from ...errors import InputError
from .port import busy_error, connected

# From linux/spi/spidev.h.
_WRITE_MODE, _WRITE_MAX_HZ, _ONE_TRANSFER = 0x40016B01, 0x40046B04, 0x40206B00
_TRANSFER = struct.Struct("=QQIIHB5x")  # the two buffers, their length, Hz, a delay, the bits of a word
_LONGEST_TRANSFER = 4096  # the driver's default `bufsiz`

_READING_HZ = 15_000_000  # the round trip over loose wires can outlast a faster clock's period


class Spidev:
    """An `SpiPort` such as /dev/spidev0.0, opened exclusively. The driver rounds `hz` down."""

    wiring = "check the wires sck, cs_n, copi, cipo and ground against the pins that `dmchain check` lists"

    def __init__(self, name: str, hz: float) -> None:
        self.name, self._hz = name, int(hz)
        try:
            import fcntl
        except ImportError:
            raise InputError(f"only Linux has {name}; use an ftdi:// port on this system") from None
        self._fcntl, self._fd = fcntl, -1
        try:
            self._fd = os.open(name, os.O_RDWR)
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.ioctl(self._fd, _WRITE_MODE, bytes([0]))
            fcntl.ioctl(self._fd, _WRITE_MAX_HZ, struct.pack("=I", self._hz))
        except OSError as error:
            self.close()
            raise InputError(_open_error(name, error)) from None

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), _LONGEST_TRANSFER):
            self._transfer(data[start : start + _LONGEST_TRANSFER], self._hz)

    def exchange(self, data: bytes) -> bytes:
        received = ctypes.create_string_buffer(len(data))
        self._transfer(data, min(self._hz, _READING_HZ), ctypes.addressof(received))
        return received.raw

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1

    def _transfer(self, data: bytes, hz: int, receive_at: int = 0) -> None:
        sent = ctypes.create_string_buffer(data, len(data))
        transfer = _TRANSFER.pack(ctypes.addressof(sent), receive_at, len(data), hz, 0, 8)
        with connected(self.name):
            try:
                self._fcntl.ioctl(self._fd, _ONE_TRANSFER, transfer)
            except OSError as error:
                if error.errno != errno.EMSGSIZE:
                    raise
                raise InputError(
                    f"{self.name} refuses {len(data)} bytes in one transfer; start Linux with"
                    f" spidev.bufsiz={_LONGEST_TRANSFER} or more"
                ) from None


def _open_error(name: str, error: OSError) -> str:
    """The message for a device that cannot be opened."""
    if error.errno in (errno.EBUSY, errno.EAGAIN):
        return busy_error(name)
    if error.errno in (errno.ENOENT, errno.ENXIO, errno.ENODEV):
        return f"there is no port {name}; turn SPI on (on a Raspberry Pi, dtparam=spi=on), and reboot"
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"no permission to open {name}; join the group that owns it (often spi), and log in again"
    return f"{name} cannot be set up for SPI ({error.strerror}); name a spidev device, such as /dev/spidev0.0"
