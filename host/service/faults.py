"""The list of a sign's known faults, kept from one diagnosis to the next."""

from dataclasses import asdict, replace
from datetime import datetime
from typing import Any

import numpy as np

from ...chips import Method
from ...display import Display
from ..content.render import fault_pixels
from ..diagnosis import Diagnosis, Fault, detectable


class KnownFaults:
    """The faults that diagnoses have found so far.

    The monitor tests only lit LEDs, so a fault stays listed until its LED passes a test.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        self.diagnosis: Diagnosis | None = None
        self._tested = self._changed = None

    def add(self, found: Diagnosis) -> Diagnosis:
        """Merge a new diagnosis. Return it with all the faults that are now known."""
        before = self.diagnosis
        if before and found.method == Method.MONITOR:
            kinds, seen = detectable(self._display, found.method), set(found.faults)
            kept = [old for old in before.faults if old in seen or not self._cleared(old, found, kinds)]
            found = replace(found, faults=list(dict.fromkeys(kept + found.faults)))
        self.diagnosis = found
        self._tested = datetime.now().astimezone().isoformat(timespec="milliseconds")
        if not before or (before.faults, before.untested) != (found.faults, found.untested):
            self._changed = self._tested
        return found

    def summary(self) -> dict[str, Any] | None:
        if not (diagnosis := self.diagnosis):
            return None
        return {"method": diagnosis.method, "time": self._tested, "changed": self._changed}

    def to_json(self) -> dict[str, Any]:
        diagnosis = self.diagnosis or Diagnosis(None)
        faults = [
            asdict(fault) | {"words": str(fault), "pixels": fault_pixels(self._display, fault)}
            for fault in diagnosis.faults
        ]
        return {"faults": faults, "untested": diagnosis.untested}

    def _cleared(self, fault: Fault, found: Diagnosis, kinds: set[str]) -> bool:
        if fault.kind not in kinds:
            return False
        if fault.kind not in found.tested:
            return True
        where = tuple(
            slice(None) if n is None else n for n in (fault.row, fault.chain, fault.chip, fault.output)
        )
        return bool(np.ravel(found.tested[fault.kind])[self._display.output_numbers[where]].all())
