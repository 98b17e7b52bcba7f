"""Service discovery: how a command finds the `dmchain serve` that holds a serial port.

Each `serve` writes a record in the user's state folder. A record is valid only while its writer holds the
lock file beside it, so the record of a killed process is ignored.
"""

import json
import os
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...files import replacing
from ..device.store import device_node, port_name, state_folder
from ..link.port import is_ftdi


@contextmanager
def advertising(port: str, http_port: int) -> Generator[None]:
    """Publish, for the length of the block, that 127.0.0.1:`http_port` serves the serial `port`."""
    from filelock import FileLock

    folder = _folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in folder.glob("[!.]*.json"):
        _remove_if_stale(old)
    record = folder / f"{os.urandom(8).hex()}.json"
    try:
        with FileLock(record.with_suffix(".lock")):
            with replacing(record) as scratch:
                scratch.chmod(0o600)
                scratch.write_text(json.dumps({"port": port_name(port), "http_port": http_port}))
            yield
    finally:
        _remove(record)


def find_http_port(port: str) -> int | None:
    """The HTTP port of the `serve` that holds this serial port under any of its names, or None."""
    for record in _folder().glob("[!.]*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            fields = json.loads(record.read_bytes())
            if _canonical_name(fields["port"]) == _canonical_name(port) and not _remove_if_stale(record):
                return int(fields["http_port"])
    return None


def _folder() -> Path:
    return state_folder() / "serving"


def _canonical_name(port: str) -> str:
    return device_node(port if os.name == "posix" or is_ftdi(port) else port.upper().removeprefix("\\\\.\\"))


def _remove_if_stale(record: Path) -> bool:
    """Remove the record if its writer has exited. Return whether it had."""
    from filelock import FileLock, Timeout  # slow to import, and most commands find no record

    try:
        with FileLock(record.with_suffix(".lock"), blocking=False):
            pass
    except Timeout:
        return False
    _remove(record)
    return True


def _remove(record: Path) -> None:
    for path in record, record.with_suffix(".lock"):
        with suppress(OSError):
            path.unlink()
