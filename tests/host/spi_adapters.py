"""Stand-ins for Linux's spidev driver and for an FT2232H, each wired to a simulation's SPI port.

They keep the real parts' limits, and charge their costs in simulated time. `plugged_in` yields a port's name.
"""

import ctypes
import errno
import fcntl
import os
import struct
from contextlib import contextmanager
from math import ceil
from types import SimpleNamespace
from unittest import mock

from usb.backend import IBackend
from usb.core import USBError, USBTimeoutError


class SpidevDriver:
    """The driver's ioctls. Its node is a plain file, so that opening and locking are the system's own."""

    BUFSIZ = 4096

    def __init__(self, spi, folder, gap_s=50e-6, source_hz=None):
        """`gap_s` passes before each transfer. A controller with `source_hz` divides it by an even number."""
        self.spi, self.node, self.gap_s, self.source_hz = spi, folder / "spidev0.0", gap_s, source_hz
        self.mode, self.max_hz = 3, 125_000_000  # as an earlier program left them
        self.fastest_hz, self.is_gone = 0, False

    @contextmanager
    def plugged_in(self):
        self.node.touch()
        real = fcntl.ioctl

        def ioctl(fd, *args):
            is_ours = isinstance(fd, int) and os.path.samestat(os.fstat(fd), self.node.stat())
            return self._ioctl(*args) if is_ours else real(fd, *args)

        with mock.patch("fcntl.ioctl", ioctl):
            yield str(self.node)

    def _ioctl(self, request, argument):
        if self.is_gone:
            raise OSError(errno.ESHUTDOWN, "gone")
        assert len(argument) == request >> 16 & 0x3FFF
        if request == 0x40016B01:
            (self.mode,) = argument
        elif request == 0x40046B04:
            (self.max_hz,) = struct.unpack("=I", argument)
        elif request == 0x40206B00:
            self._transfer(*struct.unpack_from("=QQII", argument))
        else:
            raise OSError(errno.ENOTTY, "no such request")

    def _transfer(self, sent_at, received_at, length, hz):
        if length > self.BUFSIZ:
            raise OSError(errno.EMSGSIZE, "too long")
        assert self.mode == 0
        hz = hz or self.max_hz
        self.spi.hz = self.source_hz / (2 * ceil(self.source_hz / hz / 2)) if self.source_hz else hz
        self.fastest_hz = max(self.fastest_hz, self.spi.hz)
        self.spi.sleep(self.gap_s)
        if received_at:
            ctypes.memmove(received_at, self.spi.exchange(ctypes.string_at(sent_at, length)), length)
        else:
            self.spi.write(ctypes.string_at(sent_at, length))


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Ft2232h(IBackend):
    """An iCEBreaker's FT2232H as a backend of pyusb, with the MPSSE of channel A (FTDI's AN_108)."""

    BUFFER, READ_S = 4096, 0.25e-3
    SCK, COPI, CS_N, FLASH_CS_N = 1, 2, 8, 16
    STRINGS = {1: "Dual RS232-HS", 2: "ib0001"}  # noqa: RUF012
    ARGUMENTS = {0x80: 2, 0x82: 2, 0x86: 2, 0x11: 2, 0x31: 2}  # noqa: RUF012

    def __init__(self, spi):
        self.spi, self.address = spi, 7
        self.has_jumper, self.is_gone, self.is_forbidden = True, False, False
        self.levels = self.driven = self.fastest_hz = 0
        self._owner, self._has_serial_driver, self._is_mpsse = None, True, False
        self._base_hz, self._divisor = 6e6, 0
        self._commands, self._answers = b"", b""

    @contextmanager
    def plugged_in(self):
        with mock.patch("usb.backend.libusb1.get_backend", lambda: self):
            yield "ftdi://ftdi:2232h/1"

    def replug(self):
        address = self.address
        self.__init__(self.spi)
        self.address = address + 1

    # USB

    def enumerate_devices(self):
        return [] if self.is_gone else [self.address]

    def get_device_descriptor(self, address):
        chip = {"idVendor": 0x403, "idProduct": 0x6010, "bcdDevice": 0x700, "bNumConfigurations": 1}
        return Descriptor(**chip, iProduct=1, iSerialNumber=2, bus=1, address=address)

    def get_configuration_descriptor(self, address, configuration):
        return Descriptor(bNumInterfaces=2, bConfigurationValue=1)

    def get_interface_descriptor(self, address, interface, alternative, configuration):
        if alternative or interface > 1:
            raise IndexError
        return Descriptor(bInterfaceNumber=interface, bNumEndpoints=2)

    def get_endpoint_descriptor(self, address, endpoint, interface, alternative, configuration):
        number = (0x81, 0x02)[endpoint] + 2 * interface
        return Descriptor(bEndpointAddress=number, bmAttributes=2, wMaxPacketSize=512)

    def open_device(self, address):
        if self.is_forbidden:
            raise USBError("Access denied", errno=errno.EACCES)
        return [address]

    def _check(self, handle):
        if self.is_gone or handle != [self.address]:
            raise USBError("No such device", errno=errno.ENODEV)

    def close_device(self, handle):
        self.release_interface(handle, 0)

    def get_configuration(self, handle):
        return 1

    def set_configuration(self, handle, value):
        raise USBError("Resource busy", errno=errno.EBUSY)  # channel B has the serial driver

    def is_kernel_driver_active(self, handle, interface):
        return self._has_serial_driver

    def detach_kernel_driver(self, handle, interface):
        self._has_serial_driver = False

    def attach_kernel_driver(self, handle, interface):
        self._has_serial_driver = True

    def claim_interface(self, handle, interface):
        assert interface == 0
        if self._has_serial_driver or self._owner not in (None, id(handle)):
            raise USBError("Resource busy", errno=errno.EBUSY)
        self._owner = id(handle)

    def release_interface(self, handle, interface):
        if self._owner == id(handle):
            self._owner = None

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        """As on the real chip, these need no claim."""
        self._check(handle)
        if kind == 0x80:
            text = self.STRINGS.get(value & 0xFF, "\u0409").encode("utf-16-le")  # string 0 is the language
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        if request == 0x0B:  # set the bit mode
            self._is_mpsse, self._commands, self.driven = value >> 8 == 2, b"", 0
        elif request == 0:  # reset, or purge
            self._answers = b""
        return 0

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        self._check(handle)
        assert self._is_mpsse
        self._commands += bytes(data)
        while self._commands and self._obey():
            if len(self._answers) > self.BUFFER:  # the chip stalls until it is read
                raise USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        """Each packet of 512 bytes begins with two of modem status."""
        self._check(handle)
        self.spi.sleep(self.READ_S)
        size = len(buffer) // 512 * 510
        data, self._answers = self._answers[:size], self._answers[size:]
        return _fill(buffer, b"".join(b"\x32\x60" + data[n : n + 510] for n in range(0, len(data) or 1, 510)))

    # The MPSSE

    def _obey(self):
        """Carry out the next command, if it is whole."""
        command, size = self._commands[0], 1 + self.ARGUMENTS.get(self._commands[0], 0)
        number = int.from_bytes(self._commands[1:size], "little")
        size += (number + 1) * (command < 0x80)
        if len(self._commands) < size:
            return False
        data, self._commands = self._commands[3:size], self._commands[size:]
        match command:
            case 0x11 | 0x31:  # bytes out on the fall, highest bit first; with 0x31, also in on the rise
                self._shift(data, listens=command == 0x31)
            case 0x80:
                self.driven, self.levels = divmod(number, 256)
                assert self.driven == self.SCK | self.COPI | self.CS_N | self.FLASH_CS_N
                assert self.levels & self.FLASH_CS_N, "the flash is selected"
            case 0x81 | 0x83:
                self._answers += bytes([self.levels | ~self.driven & 0xFF if command == 0x81 else 0xFF])
            case 0x86:
                self._divisor = number
            case 0x8A | 0x8B:
                self._base_hz = 30e6 if command == 0x8A else 6e6
            case _:
                assert command in (0x82, 0x85, 0x87, 0x8D, 0x97), f"command {command:#x} is not modelled"
        return True

    def _shift(self, data, listens):
        assert self.driven and not self.levels & (self.CS_N | self.SCK)
        self.spi.hz = self._base_hz / (self._divisor + 1)
        self.fastest_hz = max(self.fastest_hz, self.spi.hz)
        if not self.has_jumper:
            self._answers += b"\xff" * len(data) * listens
        elif listens:
            self._answers += self.spi.exchange(data)
        else:
            self.spi.write(data)


def _fill(buffer, data):
    memoryview(buffer)[: len(data)] = data
    return len(data)
