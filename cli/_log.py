"""Standard output and error for a service, whose log must never stop its work."""

import io
import os
import queue
import sys
import threading
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

_BACKLOG = 1000  # writes that may wait for a slow reader
_DRAIN_S = 1.0


@contextmanager
def lossy_output() -> Generator[None]:
    """Within the block, printing never fails or blocks, on any thread. What cannot be written is dropped.

    A disk may be full, a terminal closed, or a pipe left unread.
    """
    with ExitStack() as stack:
        for stream, redirect in (sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr):
            try:
                writer = _BackgroundWriter(stream.fileno())
            except (AttributeError, OSError, ValueError):  # the stream is closed, or is not a file
                continue
            text = io.TextIOWrapper(writer, stream.encoding, "backslashreplace", write_through=True)
            stack.callback(writer.drain)
            stack.enter_context(redirect(text))
        yield


class _BackgroundWriter(io.RawIOBase):
    """A stream whose own thread writes to a file descriptor."""

    def __init__(self, descriptor: int) -> None:
        self.name, self._descriptor = f"<{descriptor}>", descriptor
        self._backlog: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if data and self._backlog.qsize() < _BACKLOG:
            self._backlog.put(bytes(data))
        return len(data)

    def drain(self) -> None:
        """End the thread, and give it a moment to write the backlog."""
        self._backlog.put(b"")
        self._thread.join(_DRAIN_S)

    def _run(self) -> None:
        while data := self._backlog.get():
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]
