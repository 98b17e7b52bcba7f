"""The state that was last asked of each port. It is saved because the controller cannot report it."""

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...display import Display
from ...display.power import led_currents_ma
from ...protocol.messages import identity
from ..link.client import gbc_words
from ..notices import Notices
from ..pictures.quantizer import Light
from .store import Saved, Store

_RENAME_S = 2  # a file's ctime is that of its rename, which follows its last write within this time


@dataclass(frozen=True, eq=False)
class State:
    """A brightness and a picture."""

    percent: float = 100.0
    #: The picture, at 100%.
    levels: Light | None = None
    #: The arguments of `Client.set_gbc` at 100%, where they are not those of display.toml.
    gbc: dict[str, Any] | None = None
    #: In a saved state: the controller had not confirmed all of it.
    pending: bool = False
    #: The name of the clip that the picture is a frame of. It stays saved while the frames change.
    source: str | None = None

    @property
    def is_adjusted(self) -> bool:
        """Whether the brightness differs from the one with which a controller starts."""
        return self.percent != 100 or self.gbc is not None

    @property
    def is_asleep(self) -> bool:
        return bool(self.gbc and self.gbc.get("sleep"))


class StateFile:
    """One port's saved state. It is ignored if it was written for another display."""

    def __init__(self, display: Display, port: str, notices: Notices | None = None) -> None:
        self._display, self._notices, self._store = display, notices or Notices(), Store(port)
        self._stamp = identity(display)
        max_amps = display.power.max_amps
        self._limit = [max_amps, led_currents_ma(display)] if max_amps else None
        #: After `read`: `max_amps` or the LEDs' current has changed since the state was saved.
        self.has_new_limit = False

    @property
    def exists(self) -> bool:
        return self._newest() is not None

    def forget(self) -> None:
        self._store.delete()

    def read(self) -> State:
        """The saved state. A value that is not valid is left at its default, with a warning."""
        saved = self._newest() or {}
        self.has_new_limit = bool(saved and self._limit and saved.get("limit") != self._limit)
        values: dict[str, Any] = {"pending": bool(saved.get("pending") or self.has_new_limit)}
        for key, name, parse in (
            ("percent", "brightness", _percent),
            ("levels", "picture", self._levels),
            ("gbc", "GBC", self._gbc),
            ("source", "message", _source),
        ):
            try:
                if key in saved:
                    values[key] = parse(saved[key])
            except (ValueError, TypeError, KeyError):
                self._notices.post(
                    "unread picture" if key in ("levels", "source") else "unread",
                    f"the {name} saved for {self._store.name} is not valid, and is ignored; set it again",
                )
        if not os.access(self._store.folder, os.W_OK):
            values |= {"levels": None, "source": None}  # a later picture could not have replaced it
        return State(**values)

    def write(self, state: State) -> None:
        """Save the state. A failure is only a warning."""
        saved = vars(state) | {"levels": None, "stamp": self._stamp, "limit": self._limit}

        def failed(path: Path, error: Exception) -> None:
            _void_picture(path, json.dumps(self._store.with_links(saved)))
            self._notices.post(
                "unsaved",
                f"cannot save the brightness and the picture in {path.parent}, so later commands may not"
                " know them; make that folder writable, or free some space",
            )

        levels = None if state.levels is None else state.levels.tolist()
        if self._store.write(saved | {"levels": levels}, failed):
            self._notices.withdraw("unsaved", "unread picture")

    def _newest(self) -> Saved | None:
        """The newest saved state that matches this display and this device."""

        def damaged(path: Path) -> None:
            words = f"the state saved in {path} cannot be read, and is ignored; set the brightness again"
            self._notices.post("unread", words)

        copies = []
        for path, saved in self._store.copies(
            lambda saved: self._stamp.items() <= dict(saved["stamp"]).items(), damaged
        ):
            status = path.stat()
            # If its permissions have changed since, a later picture may have failed to replace it.
            if "links" in saved and status.st_ctime > status.st_mtime + _RENAME_S:
                saved["levels"] = saved["source"] = None
            copies.append((status.st_mtime_ns, saved))
        newest = max(copies, key=lambda copy: copy[0])[1] if copies else None
        if newest and len(copies) == 2 and self._store.name not in newest.get("links", [self._store.name]):
            # The link has moved to a node that was used by itself, perhaps for another sign.
            return copies[-1][1] | {"levels": None, "source": None, "pending": True}
        return newest

    def _levels(self, saved: Any) -> Light | None:
        if saved is None:
            return None
        levels, display = np.array(saved), self._display
        if levels.shape != (display.outputs,) or levels.dtype.kind not in "if":
            raise ValueError
        if not 0 <= levels.min() <= levels.max() <= display.max_level:
            raise ValueError
        return levels.astype(np.uint16) if levels.dtype.kind == "i" else levels

    def _gbc(self, saved: Any) -> dict[str, Any] | None:
        if saved is not None:
            gbc_words(self._display, **saved)
            if not all(isinstance(saved[key], int | None) for key in saved.keys() - {"codes"}):
                raise ValueError
        return saved


def _void_picture(path: Path, without_picture: str) -> None:
    """Keep the picture in a file that cannot be replaced from being used. The brightness should survive."""
    try:
        with path.open("r+") as file:  # this needs no free space and no writable folder
            file.write(without_picture)
            file.truncate()
    except OSError:
        with suppress(OSError):  # `_newest` trusts no picture in a file that changed long after its write
            os.utime(path, (time.time(), path.stat().st_mtime - 2 * _RENAME_S))


def _percent(saved: Any) -> float:
    if isinstance(saved, bool) or not 0 <= saved <= 100:
        raise ValueError
    return float(saved)


def _source(saved: Any) -> str | None:
    if not isinstance(saved, str | None):
        raise TypeError
    return saved
