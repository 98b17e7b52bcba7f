"""The context that the bring-up steps share: the device, the questions and the report."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....chips import Method, Test
from ....chips.families.points import TrialSkipped
from ....display.power import rext_currents_ma
from ..faults import Diagnosis
from .device_under_test import DeviceUnderTest

SKIP = "skip"


@dataclass(frozen=True)
class Question:
    """A question for the user.

    The answer is one of `choices`, or a number if there are none. SKIP is always allowed.
    """

    name: str
    words: str
    choices: tuple[str, ...]


Answerer = Callable[[Question], str]


class StepFailed(Exception):
    """A failed step: what it found, the likely causes, and the keys that would fix it, grouped by table."""

    def __init__(self, found: str, *causes: str, keys: Mapping[str, Mapping[str, Any]] | None = None) -> None:
        super().__init__(found)
        self.causes, self.keys = causes, keys or {}


def as_toml(keys: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [f"[{table}] {key} = {json.dumps(value)}" for table in keys for key, value in keys[table].items()]


class StepContext:
    """The context of the bring-up steps. It records every question and diagnosis in the report.

    It implements `Trial` for the chips' open points. With no `answerer`, no question is asked.
    """

    def __init__(self, device: DeviceUnderTest, answerer: Answerer | None, report: dict[str, Any]) -> None:
        self.device, self.display, self.report = device, device.display, report
        self.timing = device.read_timing()
        self.methods = self.timing.program.methods
        self.wired = self.display.pixel_map >= 0
        self.attended = answerer is not None
        self.wires = Diagnosis(None)
        """The diagnosis that measured the chains."""
        self._answerer = answerer
        # A cache, cleared whenever a person could have changed something.
        self._read: dict[tuple[Method, int], Diagnosis] = {}

    def ask(self, name: str, words: str, *choices: str) -> str:
        entry = {"name": name, "question": words, "answer": None}
        self.report["answers"].append(entry)
        if not self._answerer:
            raise TrialSkipped("--yes asks no questions")
        self._read.clear()
        with self.device.kept_alive():
            entry["answer"] = answer = self._answerer(Question(name, words, choices))
        if answer == SKIP:
            raise TrialSkipped("the question was skipped")
        return answer

    def diagnose(self, method: Method, purpose: str) -> Diagnosis:
        diagnosis = self.device.diagnose(method)
        self.report["diagnoses"].append({"purpose": purpose} | diagnosis.to_json())
        return diagnosis

    def require_readback(self) -> None:
        if not self.display.chip.methods:
            raise TrialSkipped(f"{self.display.chip.name} has no tests, so DAO is not read")
        if not self.display.readback:
            raise TrialSkipped("readback = false, so DAO is not read")

    def require_revision(self, revision: int) -> None:
        if self.report["identity"]["revision"] < revision:
            raise TrialSkipped("this bitstream is from a release that does not measure it; flash it again")

    def key(self, key: str) -> Any:
        return getattr(self.display, key)

    def read(self, method: Method, test: Test, level: int = 0) -> Sequence[str]:
        self.require_readback()
        if (method, level) not in self._read:
            self.device.light(level)
            self._read[method, level] = self.diagnose(method, f"open points, every output at level {level}")
            self.device.light(0)
        diagnosis = self._read[method, level]
        if any(fault.kind in ("cut", "noisy", "length") for fault in diagnosis.faults):
            raise TrialSkipped("a chain failed during the trial")
        return diagnosis.raw[test.name.lower()]

    def return_delays(self) -> tuple[Sequence[float], float]:
        self.require_readback()
        self.require_revision(1)
        return [ns for ns in self.wires.return_delay_ns if ns is not None], 1e9 / self.timing.clock_hz

    def light_one(self) -> None:
        # Light that strays to another row can be seen only where that row has an LED too.
        rows = self.wired.reshape(self.display.scan_rows, -1)
        if not rows.all(axis=0).any():
            raise TrialSkipped("no output has an LED in every row")
        self.device.light(self.display.max_level * (np.arange(rows.size) == rows.all(axis=0).argmax()))

    def mean_ma(self, **keys: Any) -> float:
        lit = self.wired.reshape(self.display.scan_rows, -1).all(axis=0).argmax()  # as in `light_one`
        if np.isnan(current_ma := rext_currents_ma(replace(self.display, **keys)).flat[lit // 16].item()):
            raise TrialSkipped("the description has no rext_ohms to work the current out from")
        return current_ma * self.timing.lit_share / self.display.scan_rows
