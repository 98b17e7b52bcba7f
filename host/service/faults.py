"""The list of a sign's known faults, kept across diagnoses and across restarts of `serve`."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ...chips import Method
from ...display import Display
from ...protocol.messages import identity
from ..device.store import DAMAGE, Store
from ..diagnosis.faults import Diagnosis, Fault, detectable, reads_as
from ..notices import Notices
from ..pictures.render import fault_pixels


@dataclass(frozen=True)
class _Record:
    """What is known after a diagnosis. It is replaced whole, because other threads read it."""

    #: Each fault, and the time at which it was first seen.
    since: dict[Fault, str] = field(default_factory=dict)
    untested: list[str] = field(default_factory=list)
    #: The key `diagnosis` of /api/state.
    summary: dict[str, Any] = field(default_factory=dict)


class KnownFaults:
    """The faults that diagnoses have found so far.

    A test may not reach every LED, so a fault stays listed until its LED passes one. With `port`, the list is
    saved under that name and read back. `warn` is told when that fails.
    """

    def __init__(
        self, display: Display, port: str | None = None, warn: Callable[[str], None] = lambda words: None
    ) -> None:
        self._display, self.notices = display, Notices(warn)
        self._store = Store(port, "faults") if port else None
        self._record = _Record()
        if self._store:
            self._load(self._store)

    def add(self, found: Diagnosis) -> Diagnosis:
        """Merge a new diagnosis. Return it with all the faults that are now known."""
        before, now = self._record, timestamp()
        faults = self._merge(list(before.since), found)
        first_seen = {_place(fault): time for fault, time in before.since.items()}
        since = {fault: before.since.get(fault) or first_seen.get(_place(fault), now) for fault in faults}

        is_full = found.leds_tested and found.method and not found.method.live
        is_same = before.summary and (before.since, before.untested) == (since, found.untested)
        summary = {
            "method": found.method,
            "time": now,
            "changed": before.summary["changed"] if is_same else now,
            "leds_tested": found.leds_tested or 0,
            "last_full": now if is_full else before.summary.get("last_full"),
        }
        self._record = _Record(since, found.untested, summary)
        # The monitor may run every second, and would wear out an SD card if each pass were saved.
        if is_full or since != before.since:
            self.save()
        return replace(found, faults=faults)

    def summary(self) -> dict[str, Any] | None:
        return self._record.summary or None

    def to_json(self) -> dict[str, Any]:
        record = self._record
        faults = [
            fault.to_json()
            | {"words": str(fault), "pixels": fault_pixels(self._display, fault), "since": time}
            for fault, time in record.since.items()
        ]
        return {"faults": faults, "untested": record.untested}

    def _merge(self, known: list[Fault], found: Diagnosis) -> list[Fault]:
        kinds = detectable(self._display, found.method) | (
            {"length"} if any(found.counted) or found.method == Method.MONITOR else set()
        )
        new = dict.fromkeys(found.faults)
        places = {_place(fault) for fault in new}
        kept = []
        for old in known:
            kind = reads_as(old.kind, kinds)
            if (again := replace(old, kind=kind)) in new:
                del new[again]
                kept.append(old)
            elif _place(old) not in places and not self._has_passed(old, kind, found, kinds):
                kept.append(old)
        return [*kept, *new]

    def _has_passed(self, fault: Fault, kind: str, found: Diagnosis, kinds: set[str]) -> bool:
        """Whether the diagnosis `found` tested for this fault, so that its absence means that it is gone.

        `kind` is what this method would report the fault as, such as "open" for "gnd".
        """
        if fault.output is None:
            return fault.kind in kinds
        output = self._display.output_numbers[fault.row, fault.chain, fault.chip, fault.output]
        return kind in found.tested and bool(found.tested[kind][output])

    def _stamp(self) -> str:
        """A digest of all that gives a saved fault its meaning."""
        display = self._display
        wiring = repr((identity(display), display.width, display.channels, bool(display.panels))).encode()
        return hashlib.sha256(wiring + display.pixel_map.tobytes()).hexdigest()

    def _load(self, store: Store) -> None:
        def damaged(path: Path) -> None:
            self._record = _Record()
            words = f"the known faults in {path} cannot be read; run a diagnosis to find them again"
            self.notices.post("unread", words)

        if not (saved := store.read(lambda saved: saved["stamp"] == self._stamp(), damaged)):
            return
        try:
            summary = {key: saved["summary"][key] for key in ("method", "time", "changed", "last_full")}
            summary["leds_tested"] = int(saved["summary"]["leds_tested"])
            since = {Fault(**fault): time for fault, time in saved["faults"]}
            for time in *since.values(), summary["time"], summary["last_full"] or summary["time"]:
                datetime.fromisoformat(time)
            self._record = _Record(since, [str(words) for words in saved["untested"]], summary)
            self.to_json()  # fails on a kind or a place that does not exist
        except DAMAGE:
            damaged(store.path())

    def save(self) -> None:
        """Bring the file up to date. A failure is only a warning."""

        def failed(path: Path, error: Exception) -> None:
            self.notices.post("unsaved", f"the known faults will not survive a restart: {error}")

        record = self._record
        faults = [(fault.to_json(), time) for fault, time in record.since.items()]
        saved = {"faults": faults, "untested": record.untested, "summary": record.summary}
        if self._store and self._store.write(saved | {"stamp": self._stamp()}, failed):
            self.notices.withdraw("unsaved", "unread")


def timestamp() -> str:
    """The time now, as the API gives times."""
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def _place(fault: Fault) -> tuple[int | None, ...]:
    return fault.row, fault.chain, fault.chip, fault.output
