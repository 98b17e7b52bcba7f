"""The emulator's end of its pseudo-terminal, for each kind of link."""

import os
from contextlib import suppress

from ..host.link.spi_terminal import LONGEST_SELECT
from .circuit.serial import SimulatedPort
from .circuit.spi_master import SimulatedSpi

_BUFFER = 1024  # bytes taken ahead of the simulated wire; the rest hold the sender back, as a real port does
_LONGEST_LINE = 4 * LONGEST_SELECT


class SerialRelay:
    """Passes bytes between the terminal `fd` and a simulated UART."""

    def __init__(self, fd: int, port: SimulatedPort) -> None:
        self._fd, self._port = fd, port

    def poll(self, holds: bool = False) -> bool:
        """Forward pending bytes in both directions, or with `holds` only from the board to the terminal.

        Returns whether the link has bytes to send.
        """
        port = self._port
        if port.in_waiting:
            with suppress(BlockingIOError):  # as from a real port, what nobody reads is lost
                os.write(self._fd, port.read(port.in_waiting))
        if port.out_waiting < _BUFFER and not holds:
            with suppress(BlockingIOError):
                port.queue(os.read(self._fd, _BUFFER))
        return bool(port.out_waiting)


class SpiRelay:
    """Turns each line on the terminal `fd` into one select. host/link/spi_terminal.py describes the lines."""

    def __init__(self, fd: int, port: SimulatedSpi) -> None:
        self._fd, self._port = fd, port
        self._lines = self._answers = b""
        self._is_answering = False

    def poll(self, holds: bool = False) -> bool:
        """Forward pending bytes in both directions, or with `holds` only from the board to the terminal.

        Returns whether the link has bytes to send.
        """
        self._answers += self._port.take().hex().encode()
        if self._is_answering and not self._port.is_busy:
            self._answers, self._is_answering = self._answers + b"\n", False
        while not (self._is_answering or holds) and (line := self._next_line()) is not None:
            if line.startswith(b"#"):
                self._answers = line + b"\n"  # the earlier answers were for a program that has gone
                continue
            with suppress(ValueError):
                if data := bytes.fromhex(line.decode()):
                    self._port.queue(data, listen=True)
                    self._is_answering = True
        if self._answers:
            self._answers = self._answers[-_LONGEST_LINE:]  # what nobody reads is lost
            with suppress(BlockingIOError):
                self._answers = self._answers[os.write(self._fd, self._answers) :]
        return self._is_answering

    def _next_line(self) -> bytes | None:
        with suppress(BlockingIOError):
            while b"\n" not in self._lines:
                self._lines = self._lines[-_LONGEST_LINE:] + os.read(self._fd, _LONGEST_LINE)
            line, self._lines = self._lines.split(b"\n", 1)
            return line
        return None
