"""The interface between the HTTP API and a running sign, which `serve` or the emulator provides."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from ...display import Display
from ..device.device import Device
from ..diagnosis.faults import Diagnosis
from ..pictures.scaling import Fitted
from .message import Message
from .remote import RemoteDevice

Outcome = TypeVar("Outcome")


class Backend(Protocol):
    """A running sign, as the API sees it.

    Any thread may call these methods. The last four return when the device has finished.
    If they raise `Pending`, the request can still take effect. After any other error it has none.
    """

    display: Display

    def state(self) -> dict[str, Any]:
        """The keys of /api/state that change."""
        ...

    def faults(self) -> dict[str, Any]:
        """The response to /api/faults."""
        ...

    def light(self) -> NDArray:
        """The light of each output, in levels."""
        ...

    def use(self, work: Callable[[Device | RemoteDevice], Outcome]) -> Outcome: ...
    def play(self, picture: Fitted, wait: bool) -> None: ...
    def put_message(self, message: Message | None) -> None: ...
    def diagnose(self, method: str | None) -> Diagnosis: ...
