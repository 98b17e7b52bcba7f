"""The choice of an SPI adapter by the name of its port."""

import os

from ...display import Display
from ...display.timing import spi_hz
from ...errors import InputError
from .ftdi import EXAMPLE_URL, FtdiSpi
from .port import is_ftdi, is_pseudo_terminal, is_spidev
from .spi_terminal import SpiTerminal
from .spidev import Spidev


def open_spi(display: Display, name: str) -> FtdiSpi | Spidev | SpiTerminal:
    if is_ftdi(name):
        return FtdiSpi(name, spi_hz(display))
    if is_spidev(name):
        return Spidev(name, spi_hz(display))
    if is_pseudo_terminal(name):
        return SpiTerminal(name)
    cause = f"{name} is not an SPI port" if os.path.exists(name) else f"there is no SPI port {name}"
    raise InputError(
        f"{cause}, and the display has link = 'spi'; give one such as /dev/spidev0.0 or {EXAMPLE_URL}, or the"
        " one that `emulate` prints"
    )
