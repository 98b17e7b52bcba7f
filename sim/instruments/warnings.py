"""Finds what the chips allow, but is nearly always a mistake."""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np

from ..running.batch import NO_EDGES, Batch, level_at, sample
from ..running.chips import state_field
from ..running.faults import Injection
from ..running.running import RunningCircuit
from .events import EventLog, Received, count_bits
from .rules import KEPT

RULES = "short-frame", "short-settings", "dark-test", "lit-test", "not-set-up"


@dataclass(frozen=True)
class BenchWarning:
    """Something that breaks no rule of the chips, but is likely a mistake."""

    rule: str
    time_ns: float
    detail: str

    def __str__(self) -> str:
        return f"at {self.time_ns / 1000:.3f} us, {self.words}"

    @property
    def words(self) -> str:
        return f"{self.rule}: {self.detail}"


class Linter:
    """An instrument that collects the warnings. Attach it after `log`, whose events it reads."""

    def __init__(self, circuit: RunningCircuit, log: EventLog) -> None:
        self._circuit, self._log, self._model = circuit, log, circuit.panel.model
        self._kept: list[BenchWarning] = []
        self._counts = Counter[str]()
        self._states, self._en_n = circuit.chips.states.copy(), circuit.levels.get("en_n", 0)
        self._first: dict[str, float] = {}  # when each command first came
        self._frame_bits, self._now_ns = circuit.panel.length * 16 * self._model.bits, 0.0
        self._holds_frame = self._smart = self._tested_light = False
        self._dark_test: BenchWarning | None = None
        self._missed: dict[Injection, float | None] = {}  # each fault's last test; None once one could see it
        self.waived = False
        self.last: list[BenchWarning] = []
        """What the last batch added."""

    @property
    def warnings(self) -> list[BenchWarning]:
        """The first of each rule, in order of time. A later test of lit outputs takes a `dark-test` back."""
        dark = [self._dark_test] if self._dark_test and not self._tested_light else []
        cure = "its output was dark at every test. A test finds a fault only in an output that is on"
        missed = [
            BenchWarning("dark-test", time_ns, f"no test could find {fault}, since {cure}")
            for fault, time_ns in self._missed.items()
            if time_ns is not None
        ]
        return sorted(self._kept + dark + missed, key=lambda warning: warning.time_ns)

    def _warn(self, rule: str, time_ns: float, detail: str) -> None:
        if not self.waived and self._counts[rule] < (1 if rule == "not-set-up" else KEPT):
            self._counts[rule] += 1
            self.last.append(BenchWarning(rule, round(time_ns, 3), detail))

    def watch(self, batch: Batch) -> None:
        self.last = []
        for received in self._log.last:
            event = received.event
            self._first.setdefault(event.command, event.time_ns)
            if event.frame or event.bits >= self._frame_bits:  # on some chips, any command latches
                self._first.setdefault("frame", event.time_ns)
            self._check_length(received)
        self._check_tests(batch)
        self._check_set_up(batch)
        self._kept += self.last
        chips, (_, states) = batch.states
        self._states[chips], self._now_ns = states, batch.end * batch.unit_ns
        self._en_n = int(level_at(batch.wire("en_n"), self._en_n, np.array(inf)))

    def _check_length(self, received: Received) -> None:
        event, model = received.event, self._model
        short = event.takes is not None and event.bits < event.takes
        # An on/off chip's register keeps its frame, so that can be latched again.
        again = event.frame and self._holds_frame and model.bits == 1 and event.bits <= model.walks
        if short and not again:
            rule, what = ("short-frame", "frame") if event.frame else ("short-settings", "settings")
            counts = (
                f"{count_bits(event.bits)} of {what} came before the latch, and the chain takes {event.takes}"
            )
            self._warn(rule, event.time_ns, counts)
        if received.decoded:
            self._holds_frame = bool(event.frame)

    def _check_tests(self, batch: Batch) -> None:
        """Look at the outputs just before the LAT edge that ends each test."""
        faults = [fault for fault in self._circuit.injector.faults if fault.kind in ("open", "short")]
        faults = [fault for fault in faults if self._missed.get(fault, 0) is not None]
        tests: list[tuple[Received, int | None]] = []
        for received in self._log.last:
            en_n = 0 if self._smart else received.command.en_n
            self._smart = received.decoded is None
            if received.command.tests and (faults or en_n is not None):
                tests.append((received, en_n))
        if not tests and not faults:
            return
        times = np.array([each.decoded.released_ns for each, _ in tests if each.decoded]) - 0.0005
        enables = level_at(batch.wires_ns.get("en_n", NO_EDGES), self._en_n, times).tolist()
        outputs = sample(batch.states, self._states, times, batch.unit_ns) & 0xFFFF
        for (received, en_n), enable, lit in zip(
            tests, enables, np.count_nonzero(outputs, axis=1) > 0, strict=True
        ):
            self._check_test(received, en_n, enable, lit)

        chips, (_, states) = batch.states
        lights_all = any(received.command.starts_test for received, _ in tests)
        for fault in faults:
            chip = fault.chain * self._circuit.panel.length + fault.chip
            # A chip that reports on ALARM tests an output whenever that is on.
            results = state_field(states[chips == chip], "out" if self._model.walks else "result")
            seen = lights_all or (np.append(outputs[:, chip], results) >> fault.output & 1).any()
            if seen or tests:
                self._missed[fault] = None if seen else tests[-1][0].event.time_ns

    def _check_test(self, received: Received, needs_en_n: int | None, en_n: int, lit: bool) -> None:
        time_ns, name = (
            received.event.time_ns,
            "smart test" if received.event.frame else received.event.command,
        )
        if needs_en_n == 0 and en_n:
            self._warn(
                "dark-test", time_ns, f"EN is high at the {name}, so the outputs are dark and none is tested"
            )
        elif needs_en_n == 1 and not en_n:
            self._warn("lit-test", time_ns, f"EN is low at the {name}, which tests nothing unless EN is high")
        elif needs_en_n == 0 and not self.waived:
            self._tested_light |= lit
            detail = f"every output is dark at the {name}, which tests only those that are on"
            self._dark_test = self._dark_test or BenchWarning("dark-test", time_ns, detail)

    def _check_set_up(self, batch: Batch) -> None:
        model, first, random = self._model, self._first, self._circuit.seed is not None
        if random and "en_n" in self._circuit.widths:
            detail = "EN is low before the first frame, so the outputs show what the chips held at power-on"
            self._check_dark(batch, 0, first.get("frame", inf), detail)
        for name in model.set_up:
            detail = f"{model.name} is enabled before {name!r}, and stays dark without it"
            self._check_dark(batch, first.get("frame", inf), first.get(name, inf), detail)
        if random and model.gbc_bits and model.bits > 1:
            for received in self._log.last:
                event = received.event
                if event.frame and event.time_ns < first.get("settings", inf) and received.levels.any():
                    detail = "a frame is lit before GBC is written, and GBC may power up at any code"
                    self._warn("not-set-up", event.time_ns, detail)

    def _check_dark(self, batch: Batch, start_ns: float, end_ns: float, detail: str) -> None:
        """Warn if EN is low at any time between these two."""
        start_ns, end_ns = max(start_ns, self._now_ns), min(end_ns, batch.end * batch.unit_ns)
        if start_ns < end_ns:
            en_n = batch.wires_ns.get("en_n", NO_EDGES)
            moments = np.append(start_ns, en_n.times[(start_ns < en_n.times) & (en_n.times < end_ns)])
            for time_ns in moments[level_at(en_n, self._en_n, moments) == 0][:1].tolist():
                self._warn("not-set-up", time_ns, detail)
