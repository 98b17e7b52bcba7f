"""Finds what the chips allow, but is nearly always a mistake."""

from collections import Counter, deque
from dataclasses import dataclass
from math import inf

import numpy as np

from ..circuit.batch import NO_EDGES, Batch, level_at, sample
from ..circuit.chips import state_field
from ..circuit.faults import Injection
from ..circuit.running import RunningCircuit
from .events import Event, EventLog, Received, count_bits
from .rules import KEPT

_INSTANT_NS = 0.0005
_REASONS = 4  # the last tests of a batch, of which it is kept why they missed a fault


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
        self._latch_ns: float | None = None  # of the last command, if that latched a frame
        self._smart_ns = inf  # when a smart test began that has had no light yet
        self._walked = self._tested_light = False
        self._dark_test: BenchWarning | None = None
        self._missed: dict[Injection, float | None] = {}  # each fault's last test; None once one could see it
        self._mode = circuit.levels.get(self._model.mode_pin or "", 0)
        self._reasons = deque[tuple[Event, str]](maxlen=100)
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
        self._check_faults(batch)
        self._check_set_up(batch)
        self._kept += self.last
        chips, (_, states) = batch.states
        self._states[chips], self._now_ns = states, batch.end * batch.unit_ns
        self._en_n = int(level_at(batch.wire("en_n"), self._en_n, np.array(inf)))

    def _check_length(self, received: Received) -> None:
        event, model = received.event, self._model
        if received.command.clears and not event.bits:  # what was latched just before is never shown
            for kept in self._kept, self.last:
                kept[:] = [
                    each for each in kept if (each.rule, each.time_ns) != ("short-frame", self._latch_ns)
                ]
        # A second latch, with no clock before it, is how most chips are tested.
        if event.frame and self._latch_ns is not None and event.bits <= model.walks:
            self._walked |= event.bits == 1
        elif event.takes is not None and event.bits < event.takes:
            what = "frame" if event.frame else "settings"
            counts = f"the latch came after {count_bits(event.bits)}, and the chain takes {event.takes}"
            self._warn(f"short-{what}", event.time_ns, counts)
        if received.decoded:
            self._latch_ns = event.time_ns if event.frame else None

    def _check_tests(self, batch: Batch) -> None:
        """Check the tests that need EN at one level, as LAT ends them."""
        for received in self._log.last:
            event, decoded, needs = received.event, received.decoded, received.command.en_n
            if not decoded:  # an edge of the mode pin has begun a smart test, which the next latch ends
                self._smart_ns = min(self._smart_ns, event.time_ns)
            elif self._smart_ns < inf:
                if self._enabled(batch, self._smart_ns, event.end_ns) is None:
                    self._warn(
                        "dark-test",
                        self._smart_ns,
                        "EN is high throughout the smart test, so it finds nothing",
                    )
                self._smart_ns = inf
            if decoded and needs is not None and not self.waived:
                before = np.array([decoded.released_ns - _INSTANT_NS])
                if level_at(batch.wires_ns.get("en_n", NO_EDGES), self._en_n, before)[0] != needs:
                    rule, level = ("lit-test", "low") if needs else ("dark-test", "high")
                    self._warn(
                        rule, event.time_ns, f"EN is {level} at the {event.command}, so it finds nothing"
                    )
                elif not needs and not self._tested_light:
                    self._tested_light = bool(self._outputs(batch, before).any())
                    detail = (
                        f"every output is dark at the {event.command}, which tests only those that are on"
                    )
                    self._dark_test = self._dark_test or BenchWarning("dark-test", event.time_ns, detail)
        if self._enabled(batch, self._smart_ns, inf) is not None:
            self._smart_ns = inf

    def _check_faults(self, batch: Batch) -> None:
        """Note the injected faults that have been dark at every test, and why the last tests missed one."""
        if not (
            faults := [fault for fault in self._circuit.injector.faults if fault.kind in ("open", "short")]
        ):
            return
        tests = [(each, each.decoded) for each in self._log.last if each.command.tests and each.decoded]
        moments = np.array([(test.start_ns, test.released_ns, test.end_ns) for _, test in tests]).reshape(
            -1, 3
        )
        moments[:, :2] -= _INSTANT_NS
        states = sample(batch.states, self._states, moments.ravel(), batch.unit_ns)
        mode_pin = batch.wires_ns.get(self._model.mode_pin or "", NO_EDGES)
        *modes, self._mode = level_at(mode_pin, self._mode, np.append(moments[:, 0], inf)).tolist()
        chips, (_, changes) = batch.states
        for fault in faults:
            chip = fault.chain * self._circuit.panel.length + fault.chip
            lit = state_field(states[:, chip], "out").reshape(-1, 3)[:, :2] >> fault.output & 1
            # A walk reads ALARM, which tests an output whenever that is on.
            results = state_field(changes[chips == chip], "out" if self._walked else "result")
            if (
                lit.any()
                or (results >> fault.output & 1).any()
                or any(test.command.starts_test for test, _ in tests)
            ):
                self._missed[fault] = None
            elif tests and self._missed.get(fault, 0) is not None:
                self._missed[fault] = tests[-1][0].event.time_ns
            for n in range(len(tests))[-_REASONS:]:
                if not state_field(states[3 * n + 2, chip], "result") >> fault.output & 1:
                    event, shorts = (
                        tests[n][0].event,
                        modes[n] or state_field(states[3 * n, chip], "short_test"),
                    )
                    self._reasons.append((event, self._reason(fault, event, bool(shorts), *lit[n])))

    def _reason(self, fault: Injection, test: Event, shorts: bool, lit_before: bool, lit_after: bool) -> str:
        name = f"{'short' if shorts else 'open'} test" if test.frame else test.command
        if fault.kind not in name:
            return f"the {name} cannot find {fault}"
        if not lit_after:
            return f"the {name} missed {fault}, whose output was dark"
        if not lit_before:
            return f"the {name} missed {fault}, whose output was dark until then, so the test came too soon"
        return (
            f"the {name} missed {fault}, as it came too soon: the chip takes {self._model.response_ns:g} ns"
        )

    def why_missed(self, before: Event | None) -> str | None:
        """Why the bits after this event do not report an injected fault, if they do not."""
        command = self._model.commands.get(before.command) if before else None
        if before and self._circuit.injector.faults and not (command and command.tests):
            return f"the {before.command} before them is not a test"
        return next((reason for test, reason in self._reasons if test == before), None)

    def _outputs(self, batch: Batch, times_ns: np.ndarray) -> np.ndarray:
        """The outputs that are on, by time and chip."""
        return state_field(sample(batch.states, self._states, times_ns, batch.unit_ns), "out")

    def _check_set_up(self, batch: Batch) -> None:
        model, first, random = self._model, self._first, self._circuit.seed is not None
        detail = "EN is low with no latch before it, so the outputs show what the chips held at power-on"
        en_n, gck = (batch.wires_ns.get(pin, NO_EDGES) for pin in ("en_n", "gck"))
        # An EN that is low from the start may be tied. It counts only where the chips hold garbage.
        since = (
            0 if random and "en_n" in self._circuit.widths else en_n.times[en_n.values == 0].min(initial=inf)
        )
        self._check_dark(batch, since, first.get("frame", inf), detail)
        if len(rise := gck.times[gck.values == 1][:1]):
            if not state_field(sample(batch.states, self._states, rise, batch.unit_ns), "external").all():
                detail = "GCK runs before the external PWM clock is chosen, while that pin is still SOMODE"
                self._warn("not-set-up", rise.item(), detail)
        for name in model.set_up:
            detail = f"{model.name} is enabled before {name!r}, and stays dark without it"
            self._check_dark(batch, first.get("frame", inf), first.get(name, inf), detail)
        if random and model.gbc_bits and model.bits > 1:
            for received in self._log.last:
                event = received.event
                whole = event.frame and event.bits >= self._frame_bits
                if whole and event.time_ns < first.get("settings", inf) and received.levels.any():
                    detail = "a frame is lit before GBC is written, and GBC may power up at any code"
                    self._warn("not-set-up", event.time_ns, detail)

    def _check_dark(self, batch: Batch, start_ns: float, end_ns: float, detail: str) -> None:
        if (time_ns := self._enabled(batch, start_ns, end_ns)) is not None:
            self._warn("not-set-up", time_ns, detail)

    def _enabled(self, batch: Batch, start_ns: float, end_ns: float) -> float | None:
        """The batch's first time between these two at which EN is low."""
        start_ns, end_ns = max(start_ns, self._now_ns), min(end_ns, batch.end * batch.unit_ns)
        if start_ns >= end_ns:
            return None
        en_n = batch.wires_ns.get("en_n", NO_EDGES)
        moments = np.append(start_ns, en_n.times[slice(*np.searchsorted(en_n.times, [start_ns, end_ns]))])
        return next(iter(moments[level_at(en_n, self._en_n, moments) == 0].tolist()), None)
