"""The API's backend for the emulator, which knows the simulated light but does not own the serial port."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...display import Display
from ...errors import DmchainError
from ..content.scaling import Fitted
from ..device import Device
from ..diagnosis import Diagnosis
from ..link.state import StateFile
from .backend import Outcome
from .faults import KnownFaults
from .remote import RemoteDevice, open_device


class EmulatorBackend:
    """A `Backend` that opens the port for each call, as a command does.

    The emulator keeps `current_light` up to date.
    """

    def __init__(self, display: Display, port: str) -> None:
        self.display, self._port = display, port
        self.current_light: NDArray = np.zeros(display.outputs)
        self._known = KnownFaults(display)
        self._lock = threading.Lock()

    def state(self) -> dict[str, Any]:
        if serving := self._serving():
            return serving.state
        return {
            "brightness": StateFile(self.display, self._port).read().percent,
            "trouble": None,
            "playing": False,
            "senders": [],
            "diagnosis": self._known.summary(),
        }

    def faults(self) -> dict[str, Any]:
        return serving.call("GET", "faults") if (serving := self._serving()) else self._known.to_json()

    def light(self) -> NDArray:
        return self.current_light

    def use(self, work: Callable[[Device | RemoteDevice], Outcome]) -> Outcome:
        with self._lock, open_device(self.display, self._port) as device:
            return work(device)

    def play(self, picture: Fitted, wait: bool) -> None:
        self.use(lambda device: device.show(picture, wait=wait))

    def diagnose(self, method: str | None) -> Diagnosis:
        self._known.add(found := self.use(lambda device: device.diagnose(method)))
        return found

    def _serving(self) -> RemoteDevice | None:
        with suppress(DmchainError):
            return RemoteDevice.find(self.display, self._port)
        return None
