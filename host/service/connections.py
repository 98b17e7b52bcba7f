"""Limits on HTTP connections, so that idle and broken clients cannot use up the process's files."""

import asyncio
import socket
from collections.abc import Callable, Generator
from contextlib import contextmanager
from typing import Any

#: Well under the 256 files that macOS allows a process, and the 1024 that select() can watch.
MAX_CONNECTIONS = 100
#: The time that a request's head has to arrive whole, and the longest pause in its body.
REQUEST_TIMEOUT_S = 10.0
_ACCEPT_RETRY_S = 0.1


class Connections:
    """The open connections of one server. A new one past the limit closes the one that has waited longest.

    `make_http` returns the protocol that speaks HTTP on a connection.
    """

    def __init__(self, make_http: Callable[[], asyncio.Protocol]) -> None:
        self._make_http = make_http
        self._open: list[_Connection] = []

    async def accept(self, listening: socket.socket) -> None:
        """Accept connections for ever. asyncio's own server would take them in bursts, past any limit."""
        loop = asyncio.get_running_loop()
        listening.setblocking(False)
        while True:
            try:
                tcp, _ = await loop.sock_accept(listening)
                await loop.connect_accepted_socket(lambda: _Connection(self._make_http(), self._open), tcp)
            except OSError:  # the client has gone already, or the system is out of files
                await asyncio.sleep(_ACCEPT_RETRY_S)
            waiting = [connection for connection in self._open if not connection.is_answering]
            for connection in waiting[: max(0, len(self._open) - MAX_CONNECTIONS)]:
                connection.transport.abort()


@contextmanager
def receiving(transport: asyncio.Transport | None) -> Generator[None]:
    """Mark a connection as bringing a body, which may take any time as long as it does not stall."""
    connection: Any = transport and transport.get_protocol()
    if connection:
        connection.is_receiving = True
    try:
        yield
    finally:
        if connection:
            connection.is_receiving = False


@contextmanager
def answering(transport: asyncio.Transport | None) -> Generator[None]:
    """Mark a connection as being answered, so that no limit closes it within the block."""
    connection = transport and transport.get_protocol()
    if not isinstance(connection, _Connection):  # the client has hung up
        yield
        return
    connection.start_answer()
    try:
        yield
    finally:
        connection.is_answering = False


class _Connection(asyncio.Protocol):
    """A wrapper around the HTTP protocol that times each request, and keeps `peers` in order of last use."""

    def __init__(self, http: asyncio.Protocol, peers: list["_Connection"]) -> None:
        self._http, self._peers = http, peers
        self._timer: asyncio.TimerHandle | None = None
        self.is_receiving = self.is_answering = False

    def start_answer(self) -> None:
        self._note_progress()
        self.is_answering = True

    def _note_progress(self) -> None:
        self._stop_timer()
        self._peers.remove(self)
        self._peers.append(self)

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self._peers.append(self)
        self._start_timer()
        self._http.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if self.is_receiving:
            self._note_progress()
        self._start_timer()
        self._http.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        self._peers.remove(self)
        self._http.connection_lost(exc)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()

    def _start_timer(self) -> None:
        if not (self._timer or self.is_answering):
            self._timer = asyncio.get_running_loop().call_later(REQUEST_TIMEOUT_S, self.transport.abort)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
