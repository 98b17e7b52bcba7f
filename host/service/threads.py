"""Supervision of a service's threads."""

import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager

from ...errors import DmchainError


@contextmanager
def supervising() -> Generator[Callable[[], None]]:
    """Yield a function that raises an error once any thread has died of an exception.

    A service with a dead thread would look alive and do half its work. One that exits gets restarted.
    """
    causes: list[str] = []
    print_traceback = threading.excepthook

    def record(death: threading.ExceptHookArgs) -> None:
        try:
            print_traceback(death)
        finally:
            causes.append(repr(death.exc_value))

    def check() -> None:
        if causes:
            raise DmchainError(f"a thread died of {causes[0]}; start the command again, and report this bug")

    threading.excepthook = record
    try:
        yield check
    finally:
        threading.excepthook = print_traceback
