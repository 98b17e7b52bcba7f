"""The records that the host keeps for each port, in the user's state folder."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from ...errors import InputError
from ...files import replacing
from ..link.ftdi import device_url
from ..link.port import is_ftdi

Saved = dict[str, Any]

DAMAGE = OSError, ValueError, LookupError, TypeError, RecursionError
"""What reading a damaged record can raise."""


def state_folder() -> Path:
    return Path(platformdirs.user_state_dir("dmchain"))


def port_name(port: str) -> str:
    """A port's name as it is saved. A link is not resolved, since it may later lead to another device."""
    return os.path.abspath(port) if os.path.exists(port) else port


def device_node(port: str) -> str:
    """The name that all the names of one device have in common."""
    if is_ftdi(port):
        return device_url(port)
    return os.path.realpath(port) if os.path.exists(port) else port


class Store:
    """One `kind` of JSON record for one port: "" for the brightness and picture, "messages" or "faults".

    A port can have several names: a device node, and links to it. Each name that has been used gets a copy,
    which lists the links. So a record follows a link to another node, and the old node's copy is void.
    """

    def __init__(self, port: str, kind: str = "") -> None:
        self.name, self.folder = port_name(port), state_folder() / kind
        self._links = {self.name}
        # Release 0.3.0 spelled the names of its messages and faults in this way.
        spelled = os.path.abspath(port) if os.name == "posix" and not is_ftdi(port) else port.upper()
        self._older = [spelled] * bool(kind)

    def path(self, name: str | None = None) -> Path:
        """The file of the copy under one name, by default the device node's."""
        digest = hashlib.sha256(os.fsencode(name or device_node(self.name))).hexdigest()
        return self.folder / f"{digest[:16]}.json"

    def copies(
        self, fits: Callable[[Saved], bool], damaged: Callable[[Path], None]
    ) -> Iterator[tuple[Path, Saved]]:
        """The copies that belong to this device and that `fits` accepts, the node's first."""
        node = device_node(self.name)
        for path in map(self.path, dict.fromkeys((node, self.name, *self._older))):
            try:
                saved = dict(json.loads(path.read_bytes()))
                links = [os.fspath(link) for link in saved.get("links", ())]
                if node in (list(map(device_node, links)) or [node]) and fits(saved):
                    self._links.update(links)
                    yield path, saved
            except (FileNotFoundError, NotADirectoryError):
                pass
            except DAMAGE:
                damaged(path)

    def read(self, fits: Callable[[Saved], bool], damaged: Callable[[Path], None]) -> Saved | None:
        """The newest of `copies`. One that knows this name wins, as the node may have served another sign."""

        def rank(copy: tuple[Path, Saved]) -> tuple[bool, int]:
            return self.name in copy[1].get("links", [self.name]), copy[0].stat().st_mtime_ns

        return max(self.copies(fits, damaged), key=rank, default=(None, None))[1]

    def write(self, record: Saved, failed: Callable[[Path, Exception], None]) -> bool:
        """Replace every copy, and return whether that worked. `failed` is told of each that stays."""
        node, is_whole = device_node(self.name), True
        text = json.dumps(self.with_links(record))
        for path in map(self.path, (node, *self._own_links())):
            try:
                with replacing(path) as scratch:
                    scratch.chmod(0o600)
                    scratch.write_text(text)
            except (InputError, OSError) as error:
                is_whole = False
                failed(path, error)
        return is_whole

    def with_links(self, record: Saved) -> Saved:
        return record | {"links": self._own_links()}

    def delete(self) -> None:
        """Delete the copy under the device node's name, as when another display has that node."""
        with suppress(OSError):
            self.path().unlink()

    def _own_links(self) -> list[str]:
        node = device_node(self.name)
        return sorted(link for link in self._links if link != node and device_node(link) == node)
