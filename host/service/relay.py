"""The thread that owns the device: it shows frames, runs other threads' calls, and reconnects."""

import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...chips import Method
from ...errors import DmchainError, InputError
from ...files import make_folder
from ..device.device import Device
from ..device.store import state_folder
from ..diagnosis.faults import Diagnosis, Fault, describe_monitor
from ..pictures.levels import Picture
from ..pictures.playback import Latest
from .backend import Outcome
from .conditions import Conditions
from .faults import KnownFaults
from .message import Message, MessagePlayer
from .remote import HOLD_S, Pending

_PAUSE_S = 0.5
_DIAGNOSIS_POLL_S = 0.005  # how long to wait for a frame between two polls of a running diagnosis
_SAVE_RETRY_S = 2
_ROOM_TO_SAVE_BYTES = 32 << 20  # the largest message's file fits

_CallQueue = deque[tuple[Callable[[Device], Any], Future]]


class Inbox(Latest[Picture]):
    """The senders' newest frame, and the event that wakes the relay for a frame or a call."""

    def __init__(self) -> None:
        super().__init__()
        self.wake = threading.Event()

    def put(self, frame: Picture) -> None:
        super().put(frame)
        self.wake.set()


class Relay:
    """The `Backend` of `dmchain serve`, which relays frames and calls to the device.

    One thread calls `step` in a loop. Any other thread may call the other methods.

    `say` receives a message when the device is lost or reconnected. With `monitor_s`, the relay runs a
    diagnosis by the `monitor` method at that interval, and calls `report` whenever the faults change.
    `hints` returns the current warnings about the network senders.
    """

    def __init__(
        self,
        device: Device,
        inbox: Inbox,
        say: Callable[[str], None],
        *,
        senders: Callable[[], list[dict[str, Any]]] = list,
        known: KnownFaults | None = None,
        player: MessagePlayer | None = None,
        hints: Callable[[], list[str]] = list,
        monitor_s: float | None = None,
        report: Callable[[Diagnosis], None] = lambda diagnosis: None,
    ) -> None:
        self.display = device.display
        self.shown = 0
        self._device, self._inbox, self._say, self._senders = device, inbox, say, senders
        self._monitor_s, self._report, self._hints = monitor_s, report, hints
        self._conditions, self._reached, self._flags = Conditions(self.display), device.reached, None
        self._known = known or KnownFaults(self.display)
        self._player = player or MessagePlayer(self.display)
        self._player.restore(device.source)
        self._notices = device.notices, self._known.notices, self._player.notices
        self._reported: tuple[list[Fault], bool] | None = None
        self._has_verdict = False
        self._error: DmchainError | None = None
        self._pause_s = min(_PAUSE_S, (self.display.timeout_s or 1) / 2)
        self._alive_due_s = self._held_until_s = self._save_due_s = 0.0
        self._monitor_due_s = math.inf if monitor_s is None else 0.0
        # Frames have their own queue, because they are shown while a diagnosis runs.
        self._frames: _CallQueue = deque()
        self._calls: _CallQueue = deque()
        self._waiting: set[Future] = set()
        self._closed, self._closing = False, threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        with self._closing:
            self._closed = True
            for future in self._waiting:
                if not future.done():
                    future.set_exception(_stopped(future.running()))

    def state(self) -> dict[str, Any]:
        message = self._player.current(self._device.source)
        return {
            "brightness": self._device.brightness,
            "reached": self._reached,
            "monitor": self._device.monitor,
            "brightness_waits": self._device.brightness_waits,
            "digest": self._device.flashed_digest,
            "trouble": str(trouble) if (trouble := self._error) else None,
            "pending": self._device.pending,
            "picture": self._device.picture,
            "warnings": self._standing_warnings(message),
            "playing": time.monotonic() < self._held_until_s,
            "message": message and message.to_json(),
            "senders": self._senders(),
            "diagnosis": self._known.summary(),
        }

    def faults(self) -> dict[str, Any]:
        return self._known.to_json()

    def light(self) -> NDArray:
        levels = None if (self._device.monitor or {}).get("darkened") else self._device.levels
        return np.zeros(self.display.outputs) if levels is None else levels * (self._device.brightness / 100)

    def use(self, work: Callable[[Device], Outcome]) -> Outcome:
        return self._submit(self._calls, work)

    def play(self, picture: Picture, wait: bool) -> None:
        def show(device: Device) -> None:
            self._inbox.take(0)  # a sender's frame that is waiting is older, and must not come back
            device.show(picture, wait=wait)
            if wait:
                device.keep_alive()  # returns when the frame is shown
            self._held_until_s = time.monotonic() + HOLD_S

        self._submit(self._calls if wait else self._frames, show)

    def put_message(self, message: Message | None) -> None:
        def put(device: Device) -> None:
            self._inbox.take(0)  # a frame that was held back is older than the message
            self._held_until_s = 0
            self._player.put(device, message)
            device.keep_alive()  # returns when the frame is shown

        self.use(put)

    def diagnose(self, method: str | None) -> Diagnosis:
        return self.use(lambda device: self._diagnose(method))

    def step(self) -> None:
        """Run the pending work. If none arrives for a moment, check that the device still answers."""
        if time.monotonic() >= self._save_due_s:
            self._save_again()
        try:
            if self._error:
                time.sleep(_PAUSE_S)
                self._device.reconnect()
                self._error, self._reached = None, self._device.reached
                self._say("reconnected")
            due_s = min(self._alive_due_s, self._monitor_due_s)
            self._show_next(0 if self._calls else due_s - time.monotonic())
            self._run_one(self._calls)
            if self._monitor_s is not None and time.monotonic() >= self._monitor_due_s:
                if not self._device.is_asleep:
                    self._diagnose(Method.MONITOR)
                self._monitor_due_s = time.monotonic() + self._monitor_s
            if time.monotonic() >= self._alive_due_s:
                self._device.keep_alive()
                self._alive_due_s = time.monotonic() + self._pause_s
            if (flags := self._device.monitor) != self._flags:
                self._flags = flags
                self._say(describe_monitor(flags))
        except DmchainError as error:
            if str(error) != str(self._error):
                self._say(f"{error} (trying again)")
            self._error = error.with_traceback(None)
            for queue in self._frames, self._calls:  # these have not begun, and so have no effect
                while queue:
                    queue.popleft()[1].set_exception(error)

    def _standing_warnings(self, message: Message | None) -> list[dict[str, str]]:
        return self._conditions.standing(
            light=message.light if message else self._device.levels,
            trouble=message.trouble if message else self._device.picture_trouble,
            percent=self._device.brightness,
            monitor=self._device.monitor,
            others=chain(*self._notices, self._hints()),
        )

    def _save_again(self) -> None:
        """Save what could not be saved, once the state folder takes files again."""
        self._save_due_s = time.monotonic() + _SAVE_RETRY_S
        if any("unsaved" in notices for notices in self._notices) and _has_room_to_save():
            self._device.save_again()
            for keeper in self._known, self._player:
                if "unsaved" in keeper.notices:
                    keeper.save()

    def _submit(self, queue: _CallQueue, work: Callable[[Device], Outcome]) -> Outcome:
        future: Future[Outcome] = Future()
        with self._closing:
            if self._closed:
                raise _stopped()
            self._waiting.add(future)
        try:
            queue.append((work, future))
            self._inbox.wake.set()
            return future.result()
        finally:
            with self._closing:
                self._waiting.remove(future)

    def _run_one(self, queue: _CallQueue) -> None:
        if not queue:
            return
        work, future = queue.popleft()
        future.set_running_or_notify_cancel()
        try:
            outcome = work(self._device)
            if queue is self._calls:  # it may have changed the brightness
                self._reached = self._device.reached
            future.set_result(outcome)
        except InputError as error:  # the caller's mistake, not the device's
            future.set_exception(error)
        except DmchainError as error:
            future.set_exception(Pending(str(error)))
            raise

    def _show_next(self, wait_s: float) -> None:
        if not self._frames:
            self._inbox.wake.wait(max(0, min(wait_s, self._player.due_s - time.monotonic())))
        self._inbox.wake.clear()
        self._run_one(self._frames)
        if time.monotonic() >= self._held_until_s and (picture := self._inbox.take(0)) is not None:
            self._device.show(picture, wait=False)
            self.shown += 1
            self._alive_due_s = time.monotonic() + self._pause_s
        if self._player.advance(self._device):
            self._alive_due_s = time.monotonic() + self._pause_s

    def _diagnose(self, method: str | None) -> Diagnosis:
        found = self._device.diagnose(method, meanwhile=lambda: self._show_next(_DIAGNOSIS_POLL_S))
        known = self._known.add(found)
        # Until an LED has been tested, "no faults" would say too much. A report with no method says so.
        self._has_verdict |= bool(known.faults) or any(mask.any() for mask in found.tested.values())
        if self._monitor_s is not None and (known.faults, self._has_verdict) != self._reported:
            self._reported = known.faults, self._has_verdict
            self._report(known if self._has_verdict else replace(known, method=None))
        return found


def _has_room_to_save() -> bool:
    with suppress(InputError, OSError):
        folder = make_folder(state_folder())
        return shutil.disk_usage(folder).free > _ROOM_TO_SAVE_BYTES
    return False


def _stopped(midway: bool = False) -> DmchainError:
    when = " during the request, which may have taken effect" * midway
    return DmchainError(f"`dmchain serve` has stopped{when}; run the command again")
