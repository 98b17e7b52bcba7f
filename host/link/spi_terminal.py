"""The emulator's SPI port: a pseudo-terminal that carries each select as a line of text.

A line is bytes in hexadecimal. The emulator answers with a line of the bytes that came back, as they come.
A line that begins with # is echoed, so that a program can tell its own answers from an earlier program's.
"""

import os
import time

from .channel import SilentDevice
from .port import SerialPort

LONGEST_SELECT = 4096
_SILENCE_S = 5
_ANY_BAUD = 9600


class SpiTerminal:
    """An `SpiPort` on the pseudo-terminal of `dmchain emulate`, opened exclusively."""

    def __init__(self, name: str) -> None:
        self._port = SerialPort(name, _ANY_BAUD)
        self._is_in_step = False

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), LONGEST_SELECT):
            self.exchange(data[start : start + LONGEST_SELECT])

    def exchange(self, data: bytes) -> bytes:
        if not self._is_in_step:
            mark = f"#{os.urandom(8).hex()}\n".encode()
            self._ask(b"\n" + mark, until=mark)
        self._is_in_step = False  # in case of Ctrl-C
        answer = self._ask(data.hex().encode() + b"\n", until=b"\n")
        self._is_in_step = True
        return bytes.fromhex(answer.decode())

    def close(self) -> None:
        self._port.close()

    def _ask(self, line: bytes, until: bytes) -> bytes:
        self._port.write(line)
        answer, heard_at = b"", time.monotonic()
        while not answer.endswith(until):
            if more := self._port.read(max(1, self._port.in_waiting)):
                answer, heard_at = answer + more, time.monotonic()
            if time.monotonic() - heard_at > _SILENCE_S or len(answer) > 4 * LONGEST_SELECT:
                raise SilentDevice(
                    f"the device does not answer; check that {self._port.name} is the port of a running"
                    " `dmchain emulate`, for a display with link = 'spi'"
                )
        return answer
