"""The API's backend for the emulator, which knows the simulated light but does not own the serial port."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...display import Display, Timing
from ...errors import DmchainError, InputError
from ...protocol.build import digest
from ..device.device import Device
from ..device.dimming import reached_percent
from ..device.state import StateFile
from ..diagnosis.faults import Diagnosis
from ..pictures.clips import Clip
from ..pictures.levels import LevelMaker
from ..pictures.scaling import Fitted
from .backend import Outcome
from .conditions import Conditions
from .faults import KnownFaults
from .message import Message, MessagePlayer
from .remote import Pending, RemoteDevice, open_device

_STANDS_STILL = "this is one frame of the message; run `dmchain serve` on the emulator to see it move"


class EmulatedBoard(Protocol):
    """The members of `sim.emulator.Emulator` that the page uses."""

    path: str

    def led_faults(self) -> dict[int, str]: ...
    def set_led_fault(self, output: int, kind: str | None) -> None: ...


class EmulatorBackend:
    """A `Backend` that opens the port for each call, as a command does.

    The emulator keeps `current_light` up to date.
    """

    def __init__(self, display: Display, board: EmulatedBoard) -> None:
        self.display, self._board, self._port = display, board, board.path
        self.current_light: NDArray = np.zeros(display.outputs)
        self._known = KnownFaults(display)
        self._player = MessagePlayer(display)
        self._conditions = Conditions(display)
        self._timing, self._maker = Timing(display), LevelMaker(display)
        self._lock = threading.Lock()

    def state(self) -> dict[str, Any]:
        if serving := self._serving():
            state = serving.state
        else:
            saved = StateFile(self.display, self._port).read()
            message = self._player.current(saved.source)
            warnings = self._conditions.standing(
                light=message.light if message else saved.levels,
                trouble=message.trouble if message else None,
                percent=saved.percent,
            )
            state = {
                "brightness": saved.percent,
                "reached": reached_percent(self._timing, saved, self._maker),
                "monitor": None,
                "brightness_waits": False,
                "digest": digest(self.display),
                "trouble": None,
                "pending": False,
                "warnings": warnings,
                "playing": False,
                "message": message and message.to_json(),
                "senders": [],
                "diagnosis": self._known.summary(),
            }
        failed = [
            dict(zip(("x", "y", "color"), led, strict=True), fault=kind)
            for output, kind in self._board.led_faults().items()
            if (led := self.display.locate(output))
        ]
        return state | {
            "picture": "known",
            "emulator": {"colors": [*self.display.channels], "failed": failed},
        }

    def faults(self) -> dict[str, Any]:
        return serving.call("GET", "faults") if (serving := self._serving()) else self._known.to_json()

    def light(self) -> NDArray:
        return self.current_light

    def use(self, work: Callable[[Device | RemoteDevice], Outcome]) -> Outcome:
        with self._lock, open_device(self.display, self._port) as device:
            try:
                return work(device)
            except DmchainError as error:
                if isinstance(error, InputError) or isinstance(device, RemoteDevice):
                    raise
                raise Pending(str(error)) from None

    def play(self, picture: Fitted, wait: bool) -> None:
        self.use(lambda device: device.show(picture, wait=wait))

    def put_message(self, message: Message | None) -> None:
        def put(device: Device | RemoteDevice) -> None:
            if isinstance(device, Device):
                self._player.put(device, message and _standing(message))
            elif message:
                device.call("PUT", message.to_json()["kind"], message.content)
            else:
                device.call("DELETE", "message")

        self.use(put)

    def diagnose(self, method: str | None) -> Diagnosis:
        def test(device: Device | RemoteDevice) -> Diagnosis:
            found = device.diagnose(method)
            if isinstance(device, Device):  # `serve` keeps its own list
                self._known.add(found)
            return found

        return self.use(test)

    def set_led(self, x: int, y: int, color: str, fault: str | None) -> None:
        """Give an LED a fault, or mend it with None."""
        display = self.display
        if color not in (colors := [*display.channels]):
            raise InputError(f"there is no colour {color!r}; use one of {', '.join(colors)}")
        if not (0 <= x < display.width and 0 <= y < display.height):
            raise InputError(
                f"there is no pixel {x}, {y}; the last is {display.width - 1}, {display.height - 1}"
            )
        place = (y * display.width + x) * len(colors) + colors.index(color)
        if not (outputs := np.flatnonzero(display.pixel_map == place).tolist()):
            raise InputError(f"no LED is wired at pixel {x}, {y}, {color}; choose another")
        for output in outputs:
            self._board.set_led_fault(output, fault)

    def _serving(self) -> RemoteDevice | None:
        with suppress(DmchainError):
            return RemoteDevice.find(self.display, self._port)
        return None


def _standing(message: Message) -> Message:
    """A message reduced to one still frame. Playing it would hold the port, and so lock the commands out."""
    clip = message.clip
    warnings = [*clip.warnings, *[_STANDS_STILL] * message.moves]
    return replace(message, clip=Clip([1], lambda step: clip.frame(clip.poster), warnings=warnings))
