"""The client of the HTTP API, through which commands use a device that `dmchain serve` holds."""

import json
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import fields
from typing import Any, Self

import numpy as np

from ...chips import Method
from ...display import Display
from ...errors import DmchainError, InputError, InputWarning
from ...protocol.build import digest
from ..device.device import DARK_ASLEEP, OUTDATED, Device
from ..diagnosis.faults import Diagnosis, Fault
from ..link.identity import check_identity
from ..pictures.levels import LevelMaker, Picture, fitted
from ..pictures.quantizer import Levels
from ..pictures.scaling import Fitted
from .discovery import find_http_port

#: For this long after a command has played a frame, frames from the network are held back.
HOLD_S = 2.0
_CONNECT_TIMEOUT_S = 10
_CALL_TIMEOUT_S = 600  # a large emulated display takes minutes over a diagnosis


def open_device(
    display: Display, port: str, *, warn: Callable[[str], None] | None = None
) -> "Device | RemoteDevice":
    """Open the display on a serial port: through `serve` if it holds the port, and otherwise directly."""
    if not (remote := RemoteDevice.find(display, port, warn=warn)):
        return Device(display, port, warn=warn)
    if remote.state.get("digest") not in (None, digest(display)):
        warnings.warn(OUTDATED, InputWarning, stacklevel=2)
    if any(warning["words"] == DARK_ASLEEP for warning in remote.state.get("warnings", ())):
        warnings.warn(DARK_ASLEEP, InputWarning, stacklevel=2)
    return remote


class Pending(DmchainError):
    """The error of a request that failed after it had begun, and so can still take effect."""


class _Unreachable(DmchainError):
    pass


class RemoteDevice:
    """A proxy for a device that `serve` holds. It has the members of `Device` that the commands use."""

    def __init__(self, display: Display, http_port: int, warn: Callable[[str], None] | None = None) -> None:
        self.display, self._http_port = display, http_port
        self._check_light = LevelMaker(display, warn) if warn else None
        self._unconfirmed: Fitted | None = None
        #: /api/state, as it was at the start.
        self.state: dict[str, Any] = self.call("GET", "state", timeout_s=_CONNECT_TIMEOUT_S)
        self.brightness: float = self.state["brightness"]
        #: These three are known after `set_brightness`.
        self.dims_by, self.reached, self.brightness_waits = "", self.brightness, False
        check_identity(display, self.state["identity"])

    @classmethod
    def find(cls, display: Display, port: str, *, warn: Callable[[str], None] | None = None) -> Self | None:
        with suppress(_Unreachable):
            if http_port := find_http_port(port):
                return cls(display, http_port, warn)
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close(wait=kind is None)

    def close(self, wait: bool = True) -> None:
        last, self._unconfirmed = self._unconfirmed, None
        if wait and last:
            self.show(last)

    @property
    def levels(self) -> Levels | None:
        levels = self.call("GET", "levels")["levels"]
        return None if levels is None else np.array(levels, np.uint16)

    def show(self, picture: Picture, *, wait: bool = True) -> None:
        width, height = self.state["width"], self.state["height"]
        if (width, height) != (self.display.width, self.display.height):
            raise InputError(
                f"`dmchain serve` has this port, for a display of {width}x{height}; use its display.toml"
            )
        picture = fitted(picture, self.display)
        if self._check_light:
            self._check_light.light(picture)
        values = picture.values if picture.values.dtype == np.uint8 else picture.values.astype("<f4")
        self.call("PUT", f"frame?wait={wait:d}", values.tobytes())
        self._unconfirmed = None if wait else picture

    def set_brightness(self, percent: float) -> None:
        answer = self.call("PUT", "brightness", {"percent": percent})
        self.brightness, self.dims_by = answer["percent"], answer["dims_by"]
        # An older `serve` does not tell these.
        self.reached = answer.get("reached", self.brightness)
        self.brightness_waits = answer.get("waits", False)

    def diagnose(self, method: str | None = None) -> Diagnosis:
        found = self.call("POST", "diagnose", {"method": method})
        found["method"] = found["method"] and Method(found["method"])
        found["faults"] = [Fault(**fault) for fault in found["faults"]]
        return Diagnosis(
            **{field.name: found[field.name] for field in fields(Diagnosis) if field.name in found}
        )

    def adjust_gbc(
        self, codes: Any = None, chip: tuple[int, int] | None = None, sleep: bool | None = None
    ) -> dict[str, Any]:
        return self.call("PUT", "gbc", {"codes": codes, "chip": chip, "sleep": sleep})

    def restart(self) -> None:
        self.call("POST", "restart", {})

    def call(
        self, verb: str, name: str, body: bytes | dict | None = None, timeout_s: float = _CALL_TIMEOUT_S
    ) -> Any:
        """Call the API. If the server reports an error, raise the same kind of error here."""
        # Unlike urllib, http.client takes no proxy from the environment.
        from http.client import HTTPConnection, HTTPException

        data = json.dumps(body).encode() if isinstance(body, dict) else body
        try:
            with closing(HTTPConnection("127.0.0.1", self._http_port, timeout=timeout_s)) as connection:
                connection.request(verb, f"/api/{name}", data)
                answer = json.load(connection.getresponse())
        except (OSError, HTTPException, ValueError):
            raise _Unreachable("lost the connection to `dmchain serve`; was it stopped?") from None
        if "error" in answer:
            kind = Pending if answer.get("pending") else DmchainError
            raise (InputError if answer["exit_status"] == 2 else kind)(answer["error"])
        return answer
