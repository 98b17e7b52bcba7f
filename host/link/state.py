"""The state that was last sent to each port. It is saved because the controller cannot report it."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from ...display import Display
from ...files import replacing
from ...protocol.messages import identity
from ..content.levels import Levels


@dataclass
class State:
    """The brightness and the picture that the host last sent."""

    percent: float = 100.0
    #: The picture, at 100%.
    levels: Levels | None = None
    #: The arguments of `Client.set_gbc` at 100%, where they are not those of display.toml.
    gbc: dict[str, Any] | None = None

    @property
    def is_adjusted(self) -> bool:
        """Whether the brightness differs from the one with which a controller starts."""
        return self.percent != 100 or self.gbc is not None


class StateFile:
    """The file that holds one port's state.

    It survives a power loss. It is ignored if it was written for another display.
    """

    def __init__(self, display: Display, port: str) -> None:
        device = os.path.realpath(port) if os.path.exists(port) else port
        name = hashlib.sha256(os.fsencode(device)).hexdigest()[:16]
        self._path = Path(platformdirs.user_state_dir("dmchain"), f"{name}.json")
        self._stamp = identity(display)

    def forget(self) -> None:
        """Delete the state.

        Use this when a new display takes over the port's name, as with a pseudo-terminal.
        """
        with suppress(OSError):
            self._path.unlink()

    def read(self) -> State:
        try:
            saved = json.loads(self._path.read_bytes())
            if any(saved["stamp"][key] != value for key, value in self._stamp.items()):
                return State()
            levels = None if saved["levels"] is None else np.array(saved["levels"], np.uint16)
            return State(float(saved["percent"]), levels, saved["gbc"])
        except (OSError, ValueError, KeyError, TypeError):
            return State()

    def write(self, state: State) -> None:
        levels = None if state.levels is None else state.levels.tolist()
        with replacing(self._path) as scratch:
            scratch.write_text(json.dumps(vars(state) | {"levels": levels, "stamp": self._stamp}))
