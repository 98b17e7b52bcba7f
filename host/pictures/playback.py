"""Playback timing. A late frame is dropped, so that the display never lags."""

import itertools
import math
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from ...errors import InputError

Frame = TypeVar("Frame")


def on_time(durations_s: Sequence[float], loop: bool, repeat_s: float = math.inf) -> Iterator[int]:
    """Yield the number of the frame that is due, whenever the caller is ready for another.

    A frame is yielded again each `repeat_s` while it lasts. The very last frame is never dropped, since it is
    the one that stays.
    """
    ends_s = list(itertools.accumulate(durations_s))
    start_s, shown, again_s = time.monotonic(), -1, math.inf
    while True:
        lap, into_s = divmod((now_s := time.monotonic()) - start_s, ends_s[-1])
        if lap and not loop:
            break
        frame = bisect_right(ends_s, into_s)
        if shown < (step := int(lap) * len(ends_s) + frame) or now_s >= again_s:
            shown, again_s = step, now_s + repeat_s
            yield frame
        else:
            time.sleep(min(ends_s[frame] - into_s, again_s - now_s))
    if shown < len(ends_s) - 1:
        yield len(ends_s) - 1


class Latest(Generic[Frame]):
    """A one-frame mailbox between two threads. A newer frame replaces one that has not been taken yet."""

    def __init__(self) -> None:
        self.dropped = 0
        self._frame: Frame | None = None
        self._changed = threading.Condition()

    def put(self, frame: Frame) -> None:
        with self._changed:
            self.dropped += self._frame is not None
            self._frame = frame
            self._changed.notify()

    def take(self, timeout_s: float) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._frame is not None, timeout_s)
            frame, self._frame = self._frame, None
            return frame


def raw_frames(read: Callable[[int], bytes], frame_bytes: int, fps: float | None) -> Iterator[bytes]:
    """Yield the newest complete frame of a stream whenever the caller is ready, until the stream ends.

    Without `fps` the writer sets the pace. `read` may return fewer bytes than it was asked for.
    """
    latest: Latest[bytes] = Latest()
    frame, count = bytearray(), 0

    def read_all() -> None:
        nonlocal count
        start_s = 0.0
        while data := read(frame_bytes - len(frame)):
            frame.extend(data)
            if len(frame) == frame_bytes:
                start_s = start_s if count else time.monotonic()
                if fps:
                    time.sleep(max(0, start_s + count / fps - time.monotonic()))
                latest.put(bytes(frame))
                frame.clear()
                count += 1

    reader = threading.Thread(target=read_all, daemon=True)
    reader.start()
    while True:
        ended = not reader.is_alive()
        if newest := latest.take(0 if ended else 0.1):
            yield newest
        elif ended:
            break
    if frame or not count:
        raise InputError(
            f"the input ended {len(frame)} bytes into a frame of {frame_bytes};"
            " send whole frames of 8-bit RGB, and give --size if they are not the display's size"
        )
