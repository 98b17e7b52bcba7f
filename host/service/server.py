"""The HTTP server: its sockets and its thread."""

import asyncio
import ipaddress
import logging
import os
import re
import secrets
import socket
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from aiohttp import web

from ...errors import InputError
from .api import BROKEN_REQUEST, make_app
from .backend import Backend
from .connections import Connections

LOOPBACK = "127.0.0.1"
_SHUTDOWN_TIMEOUT_S = 0.5

# aiohttp logs a traceback for each broken request. Only the server's own errors are worth one.
_LOG = logging.getLogger(__name__)
_LOG.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], BROKEN_REQUEST)))


class PageServer:
    """A context manager that serves a sign's page and API on 127.0.0.1 and on `listen`.

    Port 0 selects any free port.
    """

    def __init__(self, backend: Backend, listen: str = LOOPBACK, port: int = 0) -> None:
        self._backend, self._listen, self.port = backend, listen, port
        self._addresses, self._is_port_fixed = addresses_for(listen), port != 0
        self._token = os.environ.get("DMCHAIN_TOKEN") or secrets.token_urlsafe(16)
        if not re.fullmatch(r"[\w-]{16,256}", self._token, re.ASCII):
            raise InputError(
                "DMCHAIN_TOKEN must be 16 to 256 letters, digits, - or _; change it, or unset it"
            )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            sockets = [stack.enter_context(self._bind(address)) for address in self._addresses]
            readers, workers, messenger = ThreadPoolExecutor(2), ThreadPoolExecutor(8), ThreadPoolExecutor(1)
            for threads in readers, workers, messenger:
                stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            app = make_app(self._backend, self._token, self._is_port_fixed, readers, workers, messenger)
            stop: Future[None] = Future()
            thread = threading.Thread(target=asyncio.run, args=[_serve(app, sockets, stop)], daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set_result, None)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        self._running.close()

    @property
    def urls(self) -> list[str]:
        """The page's URLs.

        The URL for other computers has the token after a #, so the token never appears in a request line.
        """
        urls, address = [f"http://{LOOPBACK}:{self.port}/"], ipaddress.ip_address(self._listen)
        if not address.is_loopback:
            name = f"[{address}]" if address.version == 6 else address
            host = socket.gethostname() if address.is_unspecified else name
            urls.append(f"http://{host}:{self.port}/#token={self._token}")
        return urls

    def _bind(self, address: str) -> socket.socket:
        try:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            tcp = socket.create_server((address, self.port), family=family, backlog=socket.SOMAXCONN)
        except OSError as error:
            raise InputError(
                f"cannot serve the page on {address} port {self.port}: {os.strerror(error.errno or 0)};"
                " choose another --http-port or --http-listen"
            ) from None
        self.port = tcp.getsockname()[1]
        return tcp


async def _serve(app: web.Application, sockets: list[socket.socket], stop: Future[None]) -> None:
    """Serve `app` until `stop` is done. An error in accepting connections ends the thread."""
    runner = web.AppRunner(
        app, access_log=None, logger=_LOG, auto_decompress=False, shutdown_timeout=_SHUTDOWN_TIMEOUT_S
    )
    await runner.setup()
    assert runner.server
    connections = Connections(runner.server)
    async with asyncio.TaskGroup() as group:
        accepting = [group.create_task(connections.accept(tcp)) for tcp in sockets]
        await asyncio.shield(asyncio.wrap_future(stop))
        for task in accepting:
            task.cancel()
    await runner.cleanup()


def addresses_for(listen: str) -> list[str]:
    """The addresses to bind: `listen`, and 127.0.0.1 for the commands."""
    try:
        address = str(ipaddress.ip_address(listen))
    except ValueError:
        raise InputError(
            f"--http-listen {listen!r} is not an IP address; give one of this computer's, or 0.0.0.0 for all"
        ) from None
    return [address] if address in (LOOPBACK, "0.0.0.0") else [LOOPBACK, address]
