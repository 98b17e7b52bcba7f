"""Statistics for each sender."""

import threading
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

_MAX_SENDERS = 32
_RATE_WINDOW_S = 2.0
_SLOWEST_S = 10.0  # frames that are further apart have no rate
_MAX_TIMES = 1024


@dataclass
class _Sender:
    name: str = ""
    counts: Counter[str] = field(default_factory=Counter[str])
    frame_times_s: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_TIMES))

    def frames_a_second(self, now_s: float) -> float:
        """The rate of the latest frames. It is 0 once the next one is well overdue."""
        times_s = [*self.frame_times_s]
        recent = [time_s for time_s in times_s if times_s[-1] - time_s < _RATE_WINDOW_S]
        if len(recent) < 2 and len(times_s) > 1 and times_s[-1] - times_s[-2] < _SLOWEST_S:
            recent = times_s[-2:]
        span_s = recent[-1] - recent[0] if recent else 0
        interval_s = span_s / (len(recent) - 1) if span_s else _RATE_WINDOW_S / max(1, len(recent))
        is_live = recent and now_s - recent[-1] < max(_RATE_WINDOW_S, 1.5 * interval_s * bool(span_s))
        return round(1 / interval_s, 1) if is_live else 0.0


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
