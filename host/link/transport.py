"""The transports under a `Channel`. Each moves the link's bytes over one kind of port."""

import time
from math import inf
from typing import Any, Protocol

from ...display import Display
from ...errors import InputError
from ...protocol.packets import DELIMITER, REPLY_BYTES
from ...protocol.spi import POLL_BYTES, SpiStatus, split_read

_REPLY_ROOM = 3 * REPLY_BYTES  # at the fastest clock, a reply's bytes have states between them
_LONGEST_READ = 900  # the smallest FTDI buffers 1 KiB
_FRESH_S = 0.0005  # a read costs half of this on an FTDI, so a state this young is not read again
_PAUSE_SHARE = 1 / 16  # of the time waited so far
_LONGEST_PAUSE_S = 0.005


class Port(Protocol):
    """A byte stream with pyserial's interface, whose `read` times out after a short while.

    If the port has a `monotonic` method, the host uses it as the clock.
    """

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> Any: ...


class SpiPort(Protocol):
    """An SPI master in mode 0.

    A *select* is one transfer with `cs_n` low. `write` may split its data over several selects. `exchange`
    uses exactly one, and is given fewer than 1,000 bytes.

    If the port has `monotonic` and `sleep` methods, the host uses them as the clock. If it has a `wiring`
    text, that says what to check when nothing answers.
    """

    def write(self, data: bytes, /) -> Any: ...
    def exchange(self, data: bytes, /) -> bytes: ...


class Transport(Protocol):
    """The interface between a `Channel` and its port."""

    corruption_cure: str

    @property
    def silence_cure(self) -> str: ...

    @property
    def frame_may_wait(self) -> bool:
        """Whether to hold the next frame back, and go on reading."""
        ...

    def write(self, data: bytes) -> None: ...

    def write_zeros(self, count: int) -> None: ...

    def read(self, *, wait: bool) -> bytes:
        """The replies' bytes that have come. With `wait`, it may wait a short while for some."""
        ...


def make_transport(display: Display, port: Any) -> Transport:
    """The transport for this display's `link`. Raises InputError if `port` is of the other kind."""
    if (display.link == "spi") == hasattr(port, "exchange"):
        return SpiTransport(port) if display.link == "spi" else UartTransport(port, display.baud)
    wanted = "an SPI port" if display.link == "spi" else "a serial port"
    raise InputError(f"the display has link = '{display.link}', which this port is not for; give {wanted}")


class UartTransport:
    """The link over a serial port. Replies come by themselves, and `FlowControl` paces the frames."""

    frame_may_wait = False

    def __init__(self, port: Port, baud: int) -> None:
        self._port = port
        self.silence_cure = f"check that it is flashed, with baud = {baud} and link = 'uart'"
        self.corruption_cure = "check the serial cable, or lower baud"

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def write_zeros(self, count: int) -> None:
        self._port.write(bytes(count))

    def read(self, *, wait: bool) -> bytes:
        waiting = self._port.in_waiting
        return self._port.read(max(1, waiting)) if waiting or wait else b""


class SpiTransport:
    """The link over SPI. Zeros fetch the replies, and the controller's state comes with them.

    While no reply is expected, a read is only the short poll. The polls get rarer as a wait gets longer.
    """

    def __init__(self, port: SpiPort) -> None:
        self._port = port
        self._now = getattr(port, "monotonic", time.monotonic)
        self._sleep = getattr(port, "sleep", time.sleep)
        self.corruption_cure = "shorten the SPI wires, or lower spi_mhz"
        self._state: SpiStatus | None = None  # as read since the last write
        self._replies = b""
        self._room = 2 * _REPLY_ROOM  # an earlier program can have left two replies unread
        self._read_at, self._active_at = -inf, self._now()

    @property
    def silence_cure(self) -> str:
        if self._state:
            return f"it gives its state but takes no request, so check copi, {self.corruption_cure}"
        wiring = getattr(self._port, "wiring", "check the four wires")
        return f"check that it is flashed, with link = 'spi'; {wiring}"

    @property
    def frame_may_wait(self) -> bool:
        return not self._state or bool(self._state.waiting)

    def write(self, data: bytes) -> None:
        self._state, self._room = None, max(self._room, _REPLY_ROOM)
        self._port.write(data)
        self._active_at = self._now()

    def write_zeros(self, count: int) -> None:
        for start in range(0, count, _LONGEST_READ):  # they fetch replies, which a plain write would lose
            self._fetch(min(count - start, _LONGEST_READ))

    def read(self, *, wait: bool) -> bytes:
        if wait and not self._room:
            self._sleep(min(_PAUSE_SHARE * (self._now() - self._active_at), _LONGEST_PAUSE_S))
        if wait or self._room or self._now() - self._read_at > _FRESH_S:
            self._fetch(self._room)
        replies, self._replies = self._replies, b""
        return replies

    def _fetch(self, room: int) -> None:
        """Read the state and up to `room` bytes of replies, in one select. Then size the next read."""
        self._state, replies = split_read(self._port.exchange(bytes(POLL_BYTES + room)))
        self._read_at, self._room = self._now(), 0
        if not self._state:  # nothing drives the wire
            return
        self._replies += replies
        if replies:
            self._active_at = self._read_at
        is_cut = bool(replies) and not replies.endswith(DELIMITER)
        if self._state.has_reply or is_cut or len(replies) > REPLY_BYTES:  # more is likely to come
            self._room = min(_REPLY_ROOM + 4 * len(replies), _LONGEST_READ)
