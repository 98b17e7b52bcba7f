"""Statistics for each sender."""

import threading
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

_MAX_SENDERS = 32
_RATE_WINDOW_S = 2.0
_MAX_TIMES = 1024


@dataclass
class _Sender:
    name: str = ""
    counts: Counter[str] = field(default_factory=Counter[str])
    frame_times_s: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_TIMES))

    def frames_a_second(self, now_s: float) -> float:
        recent = [time_s for time_s in self.frame_times_s if now_s - time_s < _RATE_WINDOW_S]
        if len(recent) < 2 or now_s <= recent[0]:
            return len(recent) / _RATE_WINDOW_S
        return round((len(recent) - 1) / (now_s - recent[0]), 1)


class SenderTable:
    """The table of one protocol's senders. When it is full, it drops the one that has been silent longest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._senders: dict[str, _Sender] = {}

    def count(self, address: str, what: str, now_s: float) -> None:
        with self._lock:
            sender = self._senders[address] = self._senders.pop(address, None) or _Sender()
            sender.counts[what] += 1
            if what == "frames":
                sender.frame_times_s.append(now_s)
            if len(self._senders) > _MAX_SENDERS:
                del self._senders[next(iter(self._senders))]

    def name(self, address: str, name: str) -> None:
        """Record the name that a sender gives itself. The sender must have been counted."""
        with self._lock:
            self._senders[address].name = name

    def rows(self, now_s: float) -> list[dict[str, Any]]:
        with self._lock:
            return [
                {"address": address, "name": sender.name, "frames_a_second": sender.frames_a_second(now_s)}
                | {what: sender.counts[what] for what in ("packets", "malformed", "ignored")}
                for address, sender in sorted(self._senders.items())
            ]
