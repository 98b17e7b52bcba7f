"""Plays a capture's pins into the models, and reports the frames and commands that they decode."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...display.read.validators import either
from ...errors import InputError
from ..circuit.batch import NO_EDGES, Batch, Changes, Edges, level_at
from ..circuit.design import DirectPins
from ..circuit.running import RunningCircuit, steady
from ..engines import start_engine
from ..instruments.events import EventLog, Received, count_bits
from ..instruments.rules import KEPT as KEPT_VIOLATIONS
from ..instruments.rules import RuleChecker, Violation
from ..instruments.wires import PeriodMeter
from ..models import Readings
from ..panel import Panel
from .capture import Capture
from .light import LightLog
from .refresh import Refresh, find_refresh, find_schedule, row_share_violations
from .rows import RowSwitches

KEPT = 1000
"""The most frames and commands kept for the report; fewer frames of a large display."""

_KEPT_LEVELS = 100_000
_NOMINAL_HZ = 50e6  # time is squeezed to one cycle an edge; the instruments see the real times


class Line(NamedTuple):
    """A line of the timeline."""

    time_ns: float
    text: str
    repeat: bool = False
    """A frame that is the same as the one before."""

    def __str__(self) -> str:
        return f"{self.time_ns / 1000:14.3f} us  {self.text}"


class Replay:
    """A replay of `capture` into the panel's chips, which power up as their datasheets say."""

    def __init__(self, panel: Panel, capture: Capture, engine: str, readings: Readings | None = None) -> None:
        panel = replace(panel, invert=())  # the capture has undone the inversions
        self._capture, self._batches = capture, capture.batches()
        next(self._batches)
        self.rows, self._panel = RowSwitches(panel, capture), panel
        # GCK is not played: it changes nothing that is latched, and has most of the edges.
        chains = replace(panel, scan_rows=1)
        self._pins = DirectPins(
            {pin: width for pin, width in chains.inputs.items() if pin in capture.levels and pin != "gck"}
        )
        started = start_engine(engine, chains, self._pins.design)
        self.circuit = RunningCircuit(chains, started, _NOMINAL_HZ, readings=readings, oscillator_hz=0)
        self.circuit.play(*steady(self._pins.pack(capture.levels), 1))
        self.circuit.injector.power_cycle()  # so that the opening levels were no edges
        self.circuit.settle()

        levels, judged = capture.levels | {"rows": self.rows.powered}, self.rows.judged
        self._rules, self._period = (
            RuleChecker(judged, levels, sample_ns=capture.sample_ns),
            PeriodMeter("clk"),
        )
        self._log = EventLog(self.circuit.chips, self._rules, levels, first=panel.chips)
        self._awake = np.ones(16 * panel.chips, bool)
        self._light = LightLog(panel, levels, capture.now_ns)
        self._row_share: list[Violation] = []
        self.refresh: Refresh | None = None
        """After `play`, the last whole refresh, if there was one."""
        self.frames: list[dict[str, Any]] = []
        self.commands: list[dict[str, Any]] = []
        self.counts: Counter[str] = Counter(frames=0, commands=0)
        self._command_names: set[str] = set()
        self._frame_bits: Counter[int] = Counter()
        self._last_frame: tuple[int, list[int]] | None = None

    def close(self) -> None:
        self.circuit.close()

    @property
    def violations(self) -> list[Violation]:
        return sorted(self._rules.violations + self._row_share[:KEPT_VIOLATIONS], key=lambda v: v.time_ns)

    @property
    def unknown(self) -> dict[str, int]:
        """How often each rule seemed broken, but by less than a sample."""
        return dict(self._rules.unknown)

    @property
    def clock_hz(self) -> float | None:
        """The shift clock at its fastest."""
        return 1e9 / self._period.shortest if self._period.shortest < inf else None

    def misfits(self) -> Iterator[str]:
        """After `play`: where the capture does not fit the description, and what it suggests."""
        panel, frames = self._panel, self.counts["frames"]
        wanted, depth = panel.length * (chip_bits := 16 * panel.model.bits), panel.depth or panel.model.bits
        for bits, number in self._frame_bits.most_common(1):
            if bits != wanted and number > frames / 2:
                length, rest = divmod(bits, chip_bits)
                yield (
                    f"{'every latch follows' if number == frames else 'most latches follow'}"
                    f" {count_bits(bits)}, and the chain takes {wanted}; "
                ) + (
                    f"that suggests length = {length}"
                    if length and not rest
                    else "check chip, and the clock's lead"
                )
        if lacking := [repr(name) for name in panel.model.set_up if name not in self._command_names]:
            yield (
                f"{panel.model.name} stays dark without its set-up, and the capture has no {either(lacking)};"
                " the picture assumes that it was sent earlier, so capture from power-on to check"
            )
        if self.rows.missing or not (schedule := find_schedule(panel, self._light, self._capture.sample_ns)):
            return
        planes, rows = schedule
        fits = self.refresh and self.refresh.exact and depth > 1
        if planes and planes != depth and (planes < depth or not fits):
            yield f"the pulses show {planes} planes, and depth is {depth}; that suggests depth = {planes}"
        if rows < panel.scan_rows:
            yield f"each refresh lights only {rows} of the {panel.scan_rows} rows; check scan_rows"

    def play(self) -> Iterator[Line]:
        """Play the whole capture, yielding its timeline. Repeats of a frame are gathered into one line."""
        for repeat, lines in groupby(self._lines(), lambda line: line.repeat):
            if repeat:
                first = next(lines)
                yield Line(first.time_ns, f"the same frame again (x{1 + sum(1 for _ in lines)})")
            else:
                yield from lines

    def _lines(self) -> Iterator[Line]:
        capture, rules = self._capture, self._rules
        before, reported = dict(capture.levels), set[Violation]()
        clocked = False
        for pins in self._batches:
            clocked |= len(pins["clk"].times) > 0
            rows, chips = self.rows.follow(pins), self._play(pins, before)
            batch = Batch.of_pins(pins | {"rows": rows}, capture.now_ns, self._panel.chips, chips)
            for instrument in rules, self._log, self._period, self._light:
                instrument.watch(batch)
            lines = [Line(v.time_ns, f"BROKEN RULE {v.words}") for v in rules.violations if v not in reported]
            yield from sorted([*map(self._describe, self._log.last), *lines], key=lambda line: line.time_ns)
            before, reported = dict(capture.levels), set(rules.violations)
        if not clocked:
            raise InputError(
                f"the clock, {capture.sources['clk'][0]}, never moves in {capture.name};"
                " check the analyser's leads and trigger, or name another signal with --pin clk=SIGNAL"
            )
        rules.last_commands = rules.decoder.finish()
        self._log.watch(Batch.of_pins({"clk": NO_EDGES}, capture.now_ns, self._panel.chips))
        yield from map(self._describe, self._log.last)
        yield from self._read_light()
        if bits := rules.decoder.clocks:
            yield Line(capture.now_ns, f"the capture ends with {count_bits(bits)} shifted and not latched")
        self.counts["violations"] = rules.counts.total() + len(self._row_share)

    def _read_light(self) -> Iterator[Line]:
        if self.rows.missing:
            return
        self.refresh = find_refresh(self._panel, self._light, self._capture.sample_ns)
        if self.refresh and self.refresh.refresh_hz and self.rows.judged.scan_rows > 1:
            share_ns = 1e9 / self.refresh.refresh_hz / self._panel.scan_rows
            self._row_share = row_share_violations(self._light, share_ns, self._capture.sample_ns)
        yield from (Line(v.time_ns, f"BROKEN RULE {v.words}") for v in self._row_share[:KEPT_VIOLATIONS])

    def _play(self, pins: dict[str, Edges], before: dict[str, int]) -> Changes:
        """Play edges that start from the levels `before`. Returns the chips' changes, at the edges' times."""
        circuit, chunks = self.circuit, list[Batch]()
        times = np.unique(np.concatenate([pins[pin].times for pin in self._pins.widths if pin != "dai"]))
        stimulus = self._pins.pack(
            {pin: level_at(pins[pin], before[pin], times) for pin in self._pins.widths}
        )
        start, circuit.after_chunk = circuit.cycles, chunks.append
        circuit.play(stimulus, np.ones(len(times), np.int64))
        words, (moments, values) = chunks[0].words_from(len(circuit.widths))
        steps = np.minimum(moments // circuit.cycle - start, len(times) - 1)
        return words, Edges(np.append(times, -inf)[steps], values)

    def _describe(self, received: Received) -> Line:
        """Enter an event in the report, and give its line."""
        event, frame_bits = received.event, 16 * self._panel.length * self._panel.model.bits
        fields: dict[str, Any] = {"bits": event.bits} if received.decoded else {}
        if received.states is not None and event.takes is not None:
            chips = self.circuit.chips.at(received.states)
            self._awake, fields["gbc"] = np.repeat(chips.field("sleep") == 0, 16), chips.gbc
        # Any command may change the light, and an image that is not whole leaves it unknown.
        if received.decoded:
            whole = event.bits >= frame_bits and "gbc" not in fields
            self._light.latch(received.decoded.start_ns, received.levels * self._awake, whole=whole)
        if not event.frame:
            self.counts["commands"] += 1
            self._command_names.add(event.command)
            self._last_frame = None
            if len(self.commands) < KEPT:
                self.commands.append({"time_ns": event.time_ns, "name": event.command, **fields})
            return Line(event.time_ns, event.words)
        self.counts["frames"] += 1
        self._frame_bits[event.bits] += 1
        frame = event.bits, received.levels.tolist()
        if len(self.frames) < min(KEPT, _KEPT_LEVELS / len(received.levels)):
            self.frames.append({"time_ns": event.time_ns, "bits": event.bits, "levels": frame[1]})
        repeat, self._last_frame = self._last_frame == frame, frame
        return Line(event.time_ns, event.words, repeat)
