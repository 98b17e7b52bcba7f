"""The thread that reads the UDP sockets, so that no packet is lost while the serial port is busy."""

import math
import selectors
import socket
import threading
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, Self

from .frames import Receiver
from .sockets import SharedPort

_POLL_S = 0.1
_HOUSEKEEPING_S = 0.25


class Listener:
    """A context manager whose thread feeds each receiver from its UDP port.

    Port 0 selects any free port, and `ports` then holds its number. `say` receives each hint for the user
    once, usually on the listener's thread. The thread outlasts any packet, and any error of a callback.
    """

    def __init__(
        self, address: str, ports: Mapping[Receiver, int], say: Callable[[str], None] | None = None
    ) -> None:
        self.address = address
        self.ports: dict[Receiver, int] = {}
        self._shared: dict[Receiver, SharedPort] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="listener", daemon=True)
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            for receiver, port in ports.items():
                shared = stack.enter_context(closing(SharedPort(address, port, receiver, self._selector)))
                self._shared[receiver], self.ports[receiver] = shared, shared.port
                receiver.say, receiver.endpoint_for = say or receiver.say, shared.endpoint_for
                shared.join_groups()
            self._sockets = stack.pop_all()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._sockets.close()
        for receiver in self.ports:
            receiver.advise(math.inf)

    def senders(self) -> list[dict[str, Any]]:
        """The most recent senders, at most 32 for each protocol. Any thread may call this.

        Each has "protocol", "address", "name", "frames_a_second", "packets", "malformed" and "ignored".
        """
        now_s = time.monotonic()
        return [{"protocol": each.name} | row for each in self.ports for row in each.roster.rows(now_s)]

    def hints(self) -> list[str]:
        """What is wrong with the present senders, and its cure. Any thread may call this."""
        return [text for receiver in self.ports for text in receiver.hints(time.monotonic())]

    def _run(self) -> None:
        housekeeping_s = time.monotonic() + _HOUSEKEEPING_S
        while self.ports and not self._stopping.is_set():
            wait_s = min(receiver.due_s for receiver in self.ports) - time.monotonic()
            ready = self._selector.select(min(wait_s, _POLL_S))
            for udp, receiver in (key.data for key, _ in ready):
                with _reporting_errors(receiver):
                    _take_packet(udp, receiver)
            # A frame is not overdue while the rest of it may be waiting in a socket.
            for receiver in self.ports if not ready else ():
                if time.monotonic() >= receiver.due_s:
                    with _reporting_errors(receiver):
                        receiver.flush()
            if (now_s := time.monotonic()) >= housekeeping_s:
                housekeeping_s = now_s + _HOUSEKEEPING_S
                for receiver, shared in self._shared.items():
                    shared.reclaim()
                    shared.join_groups()
                    receiver.advise(now_s)


def _take_packet(udp: socket.socket, receiver: Receiver) -> None:
    """Read one packet, and send its replies to where it came from and to the protocol's reply port."""
    try:
        packet, sender = udp.recvfrom(65_535)
    except OSError:  # Windows reports an earlier reply that bounced as an error of the next read
        return
    address, port, *scope = sender
    if not (replies := receiver.receive_from((address, port), packet, time.monotonic())):
        return
    ports = {port}
    if receiver.reply_port and (address, receiver.reply_port) != receiver.endpoint_for(address):
        ports.add(receiver.reply_port)
    for each in ports:
        with suppress(OSError):
            for reply in replies:
                udp.sendto(reply, (address, each, *scope))


@contextmanager
def _reporting_errors(receiver: Receiver) -> Generator[None]:
    """Turn an error into a hint, so that it costs one packet or frame and not all later ones."""
    try:
        yield
    except Exception as error:
        kind = type(error).__name__
        receiver.hint(kind, f"data was dropped after an error: {kind}: {error}")
