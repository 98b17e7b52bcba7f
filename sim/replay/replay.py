"""Plays a capture's pins into the models, and reports the frames and commands that they decode."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...display.rules import either
from ...errors import InputError
from ..circuit.design import DirectPins
from ..instruments.decoder import CommandDecoder, CommandInterpreter, DecodedCommand
from ..instruments.period import PeriodMeter
from ..instruments.rules import KEPT as KEPT_VIOLATIONS
from ..instruments.rules import RuleChecker, Violation
from ..models import Readings
from ..panel import Panel
from ..running.batch import NO_EDGES, Batch, Edges, level_at
from ..running.running import RunningCircuit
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


def _bits(number: int) -> str:
    return f"{number} bit{'s' * (number != 1)}"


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
        self.circuit = RunningCircuit(
            chains, _NOMINAL_HZ, self._pins.design, engine=engine, readings=readings, oscillator_hz=0
        )
        self._feed(np.array([self._pins.pack(capture.levels)], np.uint64))
        self.circuit.injector.power_cycle()  # so that the opening levels were no edges

        levels, judged = capture.levels | {"rows": self.rows.powered}, self.rows.judged
        self._rules, self._period = (
            RuleChecker(judged, levels, sample_ns=capture.sample_ns),
            PeriodMeter("clk"),
        )
        self._light = LightLog(panel, levels, capture.now_ns)
        self._row_share: list[Violation] = []
        self.refresh: Refresh | None = None
        """After `play`, the last whole refresh, if there was one."""
        self._decoder = CommandDecoder(
            panel.model.commands, clk=capture.levels["clk"], lat=capture.levels["lat"]
        )
        self.frames: list[dict[str, Any]] = []
        self.commands: list[dict[str, Any]] = []
        self.counts: Counter[str] = Counter(frames=0, commands=0)
        self._command_names: set[str] = set()
        self._frame_bits: Counter[int] = Counter()
        self._last_frame: tuple[int, list[int]] | None = None
        self._interpreter = CommandInterpreter(panel.model.commands)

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
                    f"{'every latch follows' if number == frames else 'most latches follow'} {_bits(bits)},"
                    f" and the chain takes {wanted}; "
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
            batch = Batch.of_pins(pins | {"rows": self.rows.follow(pins)}, capture.now_ns)
            for instrument in rules, self._period, self._light:
                instrument.watch(batch)
            lines = [Line(v.time_ns, f"BROKEN RULE {v.words}") for v in rules.violations if v not in reported]
            yield from sorted([*self._play(pins, before), *lines], key=lambda line: line.time_ns)
            before, reported = dict(capture.levels), set(rules.violations)
        if not clocked:
            raise InputError(
                f"the clock, {capture.sources['clk'][0]}, never moves in {capture.name};"
                " check the analyser's leads and trigger, or name another signal with --pin clk=SIGNAL"
            )
        yield from map(self._describe, self._decoder.finish())
        yield from self._read_light()
        if bits := self._decoder.clocks:
            yield Line(capture.now_ns, f"the capture ends with {_bits(bits)} shifted and not latched")
        self.counts["violations"] = rules.counts.total() + len(self._row_share)

    def _read_light(self) -> Iterator[Line]:
        if self.rows.missing:
            return
        self.refresh = find_refresh(self._panel, self._light, self._capture.sample_ns)
        if self.refresh and self.refresh.refresh_hz and self.rows.judged.scan_rows > 1:
            share_ns = 1e9 / self.refresh.refresh_hz / self._panel.scan_rows
            self._row_share = row_share_violations(self._light, share_ns, self._capture.sample_ns)
        yield from (Line(v.time_ns, f"BROKEN RULE {v.words}") for v in self._row_share[:KEPT_VIOLATIONS])

    def _feed(self, stimulus: np.ndarray) -> None:
        """One cycle for each step, and one more to get the last through the breadboard's input register."""
        if len(stimulus):
            self.circuit.play(stimulus, np.append(np.ones(len(stimulus) - 1, np.int64), 2))

    def _play(self, pins: dict[str, Edges], before: dict[str, int]) -> Iterator[Line]:
        """Play edges that start from the levels `before`, stopping to read the chips after each command."""

        def level(pin: str, times: Any) -> np.ndarray:
            return level_at(pins[pin], before[pin], times)

        model = self.circuit.panel.model
        times = np.unique(np.concatenate([pins[pin].times for pin in self._pins.widths if pin != "dai"]))
        stimulus, played = self._pins.pack({pin: level(pin, times) for pin in self._pins.widths}), 0
        decoded = self._decoder.read(pins["clk"], pins["lat"])
        mode_edges = pins[model.mode_pin] if model.mode_pin else NO_EDGES
        stops = [*((g.end_ns, g) for g in decoded), *zip(*(a.tolist() for a in mode_edges), strict=True)]
        for time_ns, event in sorted(stops, key=lambda stop: stop[0]):
            until = int(np.searchsorted(times, time_ns, "right"))
            self._feed(stimulus[played:until])
            played = until
            if isinstance(event, DecodedCommand):
                pin = model.settings_pin
                yield self._describe(event, int(level(pin, event.released_ns)) if pin else 1)
            elif name := model.mode_command(event, self.circuit.chips.currents):
                yield self._command(time_ns, name)
        self._feed(stimulus[played:])

    def _describe(self, decoded: DecodedCommand, settings_pin: int = 1) -> Line:
        panel, chips = self.circuit.panel, self.circuit.chips
        name, latches, settings = self._interpreter.read(decoded, settings_pin=settings_pin)
        wanted = panel.length * (panel.model.command_bits if settings else 16 * panel.model.bits)
        bits = decoded.clocks_before
        shifted = _bits(bits) + f" (the chain takes {wanted})" * (bits != wanted)
        # A command may change the light too, and an image that is not whole leaves it unknown.
        latched, awake = chips.latched, np.repeat(np.equal(chips.status("sleep"), 0), 16)
        self._light.latch(decoded.start_ns, latched * awake, whole=bits >= wanted and not settings)
        if not latches:
            return self._command(decoded.start_ns, name, f", after {shifted}" * bool(bits), bits=bits)
        if settings:
            codes = "; ".join(" ".join(map(str, chain)) for chain in chips.gbc or ())
            asleep = ", asleep" * any(map(any, chips.status("sleep")))
            details = f" of {shifted}: GBC {codes}{asleep}"
            return self._command(decoded.start_ns, name, details, bits=bits, gbc=chips.gbc)
        self.counts["frames"] += 1
        self._frame_bits[bits] += 1
        levels = latched.tolist()
        frame = {"time_ns": round(decoded.start_ns, 3), "bits": bits, "levels": levels}
        if len(self.frames) < min(KEPT, _KEPT_LEVELS / len(levels)):
            self.frames.append(frame)
        repeat, self._last_frame = self._last_frame == (bits, levels), (bits, levels)
        shown = 16 if panel.model.bits == 1 else 6
        start = " ".join(map(str, levels[:shown])) + " ..." * (len(levels) > shown)
        return Line(decoded.start_ns, f"frame {self.counts['frames']}: {shifted}, levels {start}", repeat)

    def _command(self, time_ns: float, name: str, details: str = "", **fields: Any) -> Line:
        self.counts["commands"] += 1
        self._command_names.add(name)
        self._last_frame = None
        if len(self.commands) < KEPT:
            self.commands.append({"time_ns": round(time_ns, 3), "name": name, **fields})
        return Line(time_ns, name + details)
