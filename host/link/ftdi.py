"""An FTDI bridge's MPSSE as an SPI port, through the optional pyftdi."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from math import ceil
from typing import Any

from ...errors import InputError
from .port import busy_error, connected

EXAMPLE_URL = "ftdi://ftdi:2232h/1"

_FASTEST_HZ = 30e6  # the chip divides this by a whole number
_FLASH_SELECT = 1 << 4  # ADBUS4 on the iCEBreaker, whose flash shares the other wires
_COMMAND_BYTES = 64  # room for pyftdi's commands around the data of one select
_BUFFER_BYTES = 4096
_READ_TRIES = 4  # pyftdi's own; each lasts as long as the chip's latency timer


def ftdi_hz(limit_hz: float) -> float:
    """The fastest SCK that an FTDI can make within a limit."""
    return _FASTEST_HZ / ceil(_FASTEST_HZ / limit_hz)


class FtdiSpi:
    """An `SpiPort` at a URL such as ftdi://ftdi:2232h/1, opened exclusively. SCK is at most `hz`.

    While it is open, it holds the flash's select high. Closing it lets go of every pin.
    """

    wiring = "on an iCEBreaker, jumper J29 must be closed (it is open on v1.0c, and v1.0a and b have none)"

    def __init__(self, url: str, hz: float) -> None:
        self.name, self._was_interrupted = url, False
        with _opening(url), ExitStack() as opened:
            from pyftdi.spi import SpiController

            device, interface = _claim(url, opened)
            controller: Any = SpiController(cs_count=1)  # it drives every select that it reserves
            opened.callback(controller.close)
            # A read must outlast the writes that the chip still holds.
            latency_ms = max(16, ceil(2 * 8000 * _BUFFER_BYTES / hz / _READ_TRIES))
            controller.configure(
                device,
                interface=interface,
                frequency=ftdi_hz(hz),  # pyftdi would take the nearest
                direction=_FLASH_SELECT,
                initial=_FLASH_SELECT,
                latency=latency_ms,
            )
            if controller.frequency > hz:
                raise InputError(f"{url} cannot keep to spi_mhz; use an FT2232H, FT232H or FT4232H")
            self._pins = controller.get_gpio()
            self._pins.write(_FLASH_SELECT)  # pyftdi forgets `initial` at the first transfer
            self._ftdi, self._spi = controller.ftdi, controller.get_port(0, mode=0)
            # With one USB transfer for each select, Ctrl-C cannot leave the chip in the middle of a command.
            self._piece = self._ftdi.write_data_get_chunksize() - _COMMAND_BYTES
            self._opened = opened.pop_all()

    def write(self, data: bytes) -> None:
        with connected(self.name):
            for start in range(0, len(data), self._piece):
                self._spi.write(data[start : start + self._piece])

    def exchange(self, data: bytes) -> bytes:
        with connected(self.name):
            if self._was_interrupted:  # its answer would be taken for this one's
                self._ftdi.read_data_bytes(_BUFFER_BYTES, _READ_TRIES)
            self._was_interrupted = True
            received = bytes(self._spi.exchange(data, duplex=True))  # only this kind samples on the rise
            if len(received) != len(data):
                raise TimeoutError
            self._was_interrupted = False
            return received

    def close(self) -> None:
        with suppress(OSError), self._opened:
            self._pins.read()  # the answer comes once the last write has left the chip


def device_url(url: str) -> str:
    """The canonical URL of the USB interface at `url`, or `url` itself if there is no such interface."""
    try:
        with _opening(url):
            found, interface = _find(url)
    except InputError:
        return url
    which = found.sn or f"{found.bus:x}:{found.address:x}"
    return f"ftdi://{found.vid:#x}:{found.pid:#x}:{which}/{interface}"


def _find(url: str) -> tuple[Any, int]:
    """The descriptor of the USB device at `url`, and the number of its interface, from 1."""
    from pyftdi.ftdi import Ftdi
    from pyftdi.usbtools import UsbTools, UsbToolsError

    try:
        UsbTools.find_backend()
    except ValueError:
        raise InputError(
            f"{url} needs the library libusb; install it, as with `apt install libusb-1.0-0` or"
            " `brew install libusb`"
        ) from None
    UsbTools.flush_cache()  # a board that was plugged in again has a new address
    if url.endswith("?"):  # pyftdi would print a list, and exit
        raise InputError(f"{url} is not a port; `ftdi_urls.py` lists them, such as {EXAMPLE_URL}")
    try:
        found, interface = Ftdi.get_identifiers(url)
    except UsbToolsError as error:
        raise InputError(
            f"there is no port {url} ({error}); plug the board in, and name it as `ftdi_urls.py` does,"
            f" such as {EXAMPLE_URL}"
        ) from None
    except ValueError as error:  # pyusb's way to say that it may not read the serial number
        raise PermissionError(errno.EACCES, str(error)) from None
    return found, interface or 1


def _claim(url: str, opened: ExitStack) -> tuple[Any, int]:
    """Take the interface for this port alone. pyftdi would reset it before finding that it is in use."""
    from pyftdi.usbtools import UsbTools
    from usb import core, util

    found, interface = _find(url)
    device: Any = core.find(backend=UsbTools.find_backend(), bus=found.bus, address=found.address)
    if device is None:
        raise OSError(errno.ENODEV, "it has gone")
    opened.callback(util.dispose_resources, device)
    if interface not in range(1, 1 + device[0].bNumInterfaces):
        raise InputError(f"{url} names an interface that the chip lacks; on an iCEBreaker, use {EXAMPLE_URL}")
    # Windows has no driver to detach. macOS refuses, and then lets the interface be claimed all the same.
    with suppress(NotImplementedError, core.USBError):
        if device.is_kernel_driver_active(interface - 1):
            device.detach_kernel_driver(interface - 1)
    util.claim_interface(device, interface - 1)
    return device, interface


@contextmanager
def _opening(url: str) -> Iterator[None]:
    """Turn each way in which opening can fail into an InputError."""
    try:
        yield
    except InputError:
        raise
    except ImportError:
        raise InputError(f"{url} needs pyftdi; install it with `pip install 'dmchain[ftdi]'`") from None
    except (OSError, ValueError, NotImplementedError) as error:
        number = getattr(error, "errno", None)
        if number == errno.EBUSY:
            raise InputError(busy_error(url)) from None
        if number == errno.EACCES or isinstance(error, NotImplementedError):
            raise InputError(
                f"no permission to open {url}; on Linux add a udev rule for the USB vendor 0403 and join its"
                " group, and on Windows give the whole device the libusb-win32 driver; then plug it in again"
            ) from None
        raise InputError(
            f"{url} cannot be set up for SPI ({error}); plug it in again, or check the URL"
        ) from None
