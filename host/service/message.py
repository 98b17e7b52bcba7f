"""A message: text or a picture that was put on the sign through the API, and that stays there."""

import base64
import math
import re
import time
import uuid
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...display import Display
from ...display.read.validators import apply, choice
from ...errors import InputError
from ..device.device import Device
from ..device.store import DAMAGE, Store
from ..notices import Notices
from ..pictures import clips
from ..pictures.colors import parse_color
from ..pictures.levels import LevelMaker, Trouble
from ..pictures.quantizer import Light
from ..text.banner import ALIGNMENTS
from . import upload
from .faults import timestamp

TEXT_KEYS = "text", "color", "align"
_SHORTEST_FRAME_S = 1 / 60
_SAMPLED_FRAMES = 64  # of a scrolling text


@dataclass(frozen=True)
class Message:
    """A message and its frames. `content` is the body of its request: the keys of a text, or a file."""

    content: dict[str, str] | bytes
    clip: clips.Clip
    #: The levels and the trouble of a frame that lights something, if there is one.
    light: Light = field(compare=False)
    trouble: Trouble
    since: str = field(default_factory=timestamp)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, content: dict[str, Any] | bytes, display: Display) -> Self:
        if isinstance(content, bytes):
            return cls._judged(content, upload.decode(content, display), display)
        content = {"color": "white"} | content
        if "text" not in content or content.keys() - TEXT_KEYS or {*map(type, content.values())} != {str}:
            raise InputError('give the text and any colour as strings, as in {"text": "Hi", "color": "red"}')
        color = parse_color(content["color"], '"color"')
        align = apply(choice(*ALIGNMENTS), '"align"', content["align"]) if "align" in content else None
        try:
            # A phone adds a space after each word, and on digits that would move a number to the left.
            text = (
                content["text"].rstrip(" ") or content["text"] if display.layout.segments else content["text"]
            )
            return cls._judged(content, clips.from_text(text, display, color, align=align), display)
        except InputError as error:  # a request can name no font, so that is no cure here
            raise InputError(re.sub(r"; [^;]*--font[^;]*$", "; change the text", str(error))) from None

    @classmethod
    def _judged(cls, content: dict[str, Any] | bytes, clip: clips.Clip, display: Display) -> Self:
        """Build a Message, with the `light` and `trouble` of the first sampled frame that lights an LED.

        If no frame does, `trouble` is "dark". That includes an all-black message, although a black frame
        from a network sender gives no warning.
        """
        maker, count = LevelMaker(display), len(clip.durations_s)
        steps = range(0, count, 1 if isinstance(content, bytes) else -(-count // _SAMPLED_FRAMES))
        for step in (clip.poster, *steps):
            if (light := maker(clip.frame(step))).any():
                return cls(content, clip, light, maker.trouble)
        return cls(content, clip, np.zeros(display.outputs), "dark")

    @property
    def moves(self) -> bool:
        return len(self.clip.durations_s) > 1

    def to_json(self) -> dict[str, Any]:
        about = {"kind": "picture"} if isinstance(self.content, bytes) else {"kind": "text"} | self.content
        return about | {"since": self.since, "moves": self.moves, "warnings": [*self.clip.warnings]}

    def to_record(self) -> dict[str, Any]:
        """The message as it is saved."""
        content, head = self.content, {"name": self.name, "since": self.since}
        return head | (
            {"picture": base64.b64encode(content).decode()}
            if isinstance(content, bytes)
            else {"text": content}
        )


class MessagePlayer:
    """A player of a sign's message. It times the frames, and saves the message under the name `port`.

    The message's name is the `source` of each of its frames. Any other picture, from any program, changes the
    device's source, and so ends the message.
    """

    def __init__(
        self, display: Display, port: str | None = None, warn: Callable[[str], None] = lambda words: None
    ) -> None:
        self._display, self._store = display, Store(port, "messages") if port else None
        self.notices = Notices(warn)
        self._message: Message | None = None
        self._ends_s: list[float] = []
        self._start_s = 0.0
        #: When `advance` next has a frame to send, by `time.monotonic`.
        self.due_s = math.inf

    def current(self, source: str | None) -> Message | None:
        """The message on a device whose picture has this source."""
        message = self._message
        return message if message and message.name == source else None

    def put(self, device: Device, message: Message | None) -> None:
        """Show a message, or with None make the sign dark, whoever lit it.

        If the sign fails to answer and the change stays pending, the message is still recorded and saved.
        """
        try:
            if message:
                device.show(message.clip.frame(0), source=message.name)
            else:
                device.show(np.zeros((self._display.height, self._display.width), np.uint8))
        finally:
            if device.source == (message and message.name):
                self._start(message)
                self.save()

    def advance(self, device: Device) -> bool:
        """Send the frame that is due, if there is one, and return whether there was."""
        if self._message and self._message.name != device.source:
            self._start(None)
            self.save()
        if not self._message or (now_s := time.monotonic()) < self.due_s:
            return False
        into_s = (now_s - self._start_s) % self._ends_s[-1]
        number = bisect_right(self._ends_s, into_s)
        wait_s = max(_SHORTEST_FRAME_S, self._ends_s[number] - into_s) if self._message.moves else math.inf
        self.due_s = now_s + wait_s
        device.show(self._message.clip.frame(number), wait=False, source=self._message.name)
        return True

    def restore(self, source: str | None) -> None:
        """Take up the saved message, if it is the source of the device's last picture."""

        def damaged(path: Path) -> None:
            self.notices.post("unread", f"the message in {path} cannot be shown; send it again")

        if not (
            self._store and source and (saved := self._store.read(lambda s: s["name"] == source, damaged))
        ):
            return
        try:
            datetime.fromisoformat(saved["since"])
            content = dict(saved["text"]) if "text" in saved else base64.b64decode(saved["picture"])
            self._start(replace(Message.of(content, self._display), since=saved["since"], name=source))
        except (InputError, *DAMAGE):
            damaged(self._store.path())

    def save(self) -> None:
        """Bring the file up to date. A failure is only a warning."""

        def failed(path: Path, error: Exception) -> None:
            self.notices.post("unsaved", f"the message will not survive a restart: {error}")

        if self._store and not self._message:
            self._store.delete()  # a copy that stays is no longer the device's source
        if not (self._store and self._message) or self._store.write(self._message.to_record(), failed):
            self.notices.withdraw("unsaved", "unread")

    def _start(self, message: Message | None) -> None:
        self._message, self._start_s = message, time.monotonic()
        self._ends_s = list(accumulate(message.clip.durations_s)) if message else []
        self.due_s = self._start_s if message else math.inf
