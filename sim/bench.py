"""A design and a panel on the bench, with light meters, the rule checker and a trace attached."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from math import ceil, inf
from typing import Any, Self

import numpy as np

from ..errors import DmchainError, InputError
from .circuit import Board, Hookup
from .edges import NO_EDGES, Edges
from .engines.amaranth import AmaranthEngine
from .engines.base import LOG
from .meter import Exposure, Measurement, Meter
from .panel import Panel
from .rig import Rig
from .rules import RuleChecker, Violation
from .settings import OSCILLATOR_BITS
from .trace import trace_path, tracing

_BATCH = 200_000  # changes that are gathered before the instruments work through them
_TRACED_CHIPS = 8


class Instruments(Rig):
    """A rig that keeps time, and watches the pins and the light. It is a context manager."""

    def __init__(
        self,
        panel: Panel,
        clock_hz: float,
        make_board: Callable[[], Board],
        *,
        trace: str | os.PathLike[str] | None = None,
        record: bool = False,
        row_limit_ns: float = inf,
        oscillator_hz: float = 18e6,
        **options: Any,
    ) -> None:
        super().__init__(panel, clock_hz, make_board, oscillator_hz=oscillator_hz, **options)
        self.clock_hz, self._cycle_ns = clock_hz, 1e9 / clock_hz
        self.stride = min(1 << 17, (1 << 24) // panel.chips)
        """The most cycles that the engine runs at a stretch."""
        self._play(*self._stimulus(1))
        self._logs: list[np.ndarray] = []
        self._waiting, self._digested = 0, self.cycles
        self._rules = RuleChecker(panel, self._levels(), row_limit_ns)
        self._exposure: Meter = self._new_meter()
        self._window: Meter | None = None
        self._gck_rise, self._gck_period = -inf, inf
        self._recorded: list[dict[str, Edges]] | None = [] if record else None

        self._files, self._trace = ExitStack(), None
        self.trace = None if trace is None else trace_path(trace)
        if self.trace is not None:
            pins = {**panel.inputs, **panel.outputs}
            names = [f"{'pins' if name in pins else 'design'}.{name}" for name in self._widths]
            names += [f"outputs.chain{n // panel.length}_chip{n % panel.length}" for n in range(panel.chips)]
            widths = [*self._widths.values(), *[16] * min(panel.chips, _TRACED_CHIPS)]
            self._traced = {
                names[n]: (n, width) for n, width in enumerate(widths) if names[n] != "design.rows"
            }
            first = {name: (w, int(self._words[n]) % 2**w) for name, (n, w) in self._traced.items()}
            self._trace = self._files.enter_context(tracing(self.trace, first, self._cycle_ns))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        # A failed test is when the trace is wanted most. Only an interrupted run's is dropped.
        if kind is not None and not issubclass(kind, Exception):
            self._files.__exit__(kind, *details)
            self._trace = None
        self.close()

    def close(self) -> None:
        """Finish the trace and release the engine. What was found can still be read."""
        with self._files:
            self._digest()
        super().close()

    @property
    def seconds(self) -> float:
        """Simulated time so far."""
        return self.cycles / self.clock_hz

    def run(self, seconds: float) -> None:
        """Let simulated time pass."""
        self.run_cycles(ceil(round(seconds * self.clock_hz, 6)))

    def run_cycles(self, cycles: int) -> None:
        """Let cycles of the design's clock pass."""
        end = self.cycles + cycles
        while self.cycles < end:
            log = self._play(*self._stimulus(min(end - self.cycles, self.stride)))
            self._logs.append(log)
            self._waiting += len(log) + 10
            self._observe(log)
            if self._waiting > _BATCH:
                self._digest()

    def _stimulus(self, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        """The circuit's stimulus for the next `cycles`: values, and for how long each holds."""
        return np.zeros(1, np.uint64), np.array([cycles])

    def _observe(self, log: np.ndarray) -> None:
        """Sees each log at once, for what cannot wait for a batch."""

    def _digest(self, *, excused: bool = False) -> None:
        if self._digested == self.cycles:
            return
        log = np.concatenate([np.empty(0, LOG), *self._logs])
        self._logs, self._waiting, self._digested = [], 0, self.cycles
        cycles, words, values = (np.ascontiguousarray(log[name]) for name in ("cycle", "word", "value"))

        def changes(word: int) -> Edges:
            return Edges(cycles[chosen := np.flatnonzero(words == word)], values[chosen])

        pins = {name: changes(n) for n, name in enumerate(self._widths)}
        in_ns = {name: Edges(edges.times * self._cycle_ns, edges.values) for name, edges in pins.items()}
        self._rules.check(in_ns, self.cycles * self._cycle_ns, excused=excused)
        if self._recorded is not None:
            self._recorded.append(in_ns)
        if self._trace:
            traced = {name: (changes(n), 2**width - 1) for name, (n, width) in self._traced.items()}
            self._trace.add(
                {name: Edges(e.times, e.values & mask) for name, (e, mask) in traced.items()}, self.cycles
            )

        gck = pins.get("gck", NO_EDGES)
        rises = np.concatenate([[self._gck_rise], gck.times[gck.values == 1]])
        self._gck_rise, self._gck_period = rises[-1], np.diff(rises).min(initial=self._gck_period)

        # EN is metered as one chip more, which gives the time of an output that is on whenever it can be.
        en_n, lights = pins.get("en_n", NO_EDGES), np.flatnonzero(words >= self._first_probe)
        chips = np.concatenate(
            [words[lights] - self._first_probe, np.full(len(en_n.times), self.panel.chips)]
        )
        times = np.concatenate([cycles[lights], en_n.times.astype(np.int64)])
        probes = Edges(times, np.concatenate([values[lights], en_n.values ^ 1]))
        for meter in filter(None, (self._exposure, self._window)):
            meter.add(chips, probes, pins["rows"], self.cycles)

    def _new_meter(self, timebase: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Meter:
        self._digest()
        levels = self._levels()
        probes = np.append(self._probes, np.uint64(1 - levels.get("en_n", 0)))
        return Meter(self.panel.scan_rows, self.cycles, probes, levels["rows"], timebase)

    @property
    def violations(self) -> list[Violation]:
        """The pin rules broken so far: the first hundred times of each."""
        self._digest()
        return self._rules.violations

    def pin_changes(self) -> dict[str, Edges]:
        """Each pin's changes since the last call, as (times in ns, values). It takes ``record=True``."""
        if self._recorded is None:
            raise InputError("pin changes are not being kept; pass record=True")
        self._digest()
        batches, self._recorded = [dict.fromkeys(self._widths, NO_EDGES), *self._recorded], []
        return {
            name: Edges(*map(np.concatenate, zip(*(batch[name] for batch in batches), strict=True)))
            for name in self._widths
        }

    def exposure(self) -> Exposure:
        """All the light since the last call, however stray."""
        fresh = self._new_meter()
        meter, self._exposure = self._exposure, fresh
        lit, weighted = (array[:, :-1].ravel() / self.clock_hz for array in (meter.lit, meter.weighted))
        return Exposure((meter.now - meter.start) / self.clock_hz, lit, weighted * self._current_unit)

    def _pwm_period(self) -> int:
        """The cycles that the next whole period of an unscanned PWM chip takes."""
        steps = 2**self.panel.model.bits
        if self.pwm_clock == "external":
            for _ in range(steps):
                self._digest()
                if self._gck_period < inf:
                    return int(self._gck_period) * steps
                self.run_cycles(16)
            raise DmchainError("the chips wait for an external PWM clock, and GCK is still")
        ticks = int(self._ticks(np.array(self.cycles))) + steps
        return -(-(ticks << OSCILLATOR_BITS) // self._oscillator_step) - 1 - self.cycles

    def _ticks(self, cycles: np.ndarray) -> np.ndarray:
        """The pulses of the chips' oscillator up to and including each of these cycles."""
        return (cycles.astype(np.int64) + 1) * self._oscillator_step >> OSCILLATOR_BITS

    def _watch(self, cycles: int) -> Measurement:
        """Meter the light for `cycles`, which are one whole refresh."""
        panel, internal = self.panel, self.panel.pwm and self.pwm_clock != "external"
        self._window = meter = self._new_meter(self._ticks if internal else np.asarray)
        self.run_cycles(cycles)
        self._digest()
        self._window = None

        top, refresh_hz, span = 2 ** (panel.depth or panel.model.bits) - 1, self.clock_hz / cycles, cycles
        if internal:
            full, span = np.array(top), top + 1
            refresh_hz = self._oscillator_step / 2**OSCILLATOR_BITS * self.clock_hz / span
        elif panel.pwm:
            full = np.array(top * min(self._gck_period, cycles))
        else:
            full = meter.lit[:, -1:, :1]
        levels = (meter.lit[:, :-1] * top / np.maximum(full, 1)).ravel()
        whole = np.rint(levels).astype(np.int64)
        return Measurement(
            whole, bool((levels == whole).all()), refresh_hz, full.mean() * panel.scan_rows / span
        )


class Bench(Instruments):
    """Your own Amaranth design, driving a panel of models in Amaranth's simulator.

    `pins` gives the design's signal for each pin that it uses: "clk", "lat" and "dai"; "en_n", "os",
    "datasel", "sense" and "gck"; "row" with "row_en", or "row_lines"; and its inputs "dao" and "alarm_n".
    The design runs in ``sync`` at `clock_hz`. The other options are those of :class:`Simulation`.
    """

    def __init__(
        self, design: Any, panel: Panel, *, clock_hz: float, pins: Mapping[str, Any], **options: Any
    ) -> None:
        widths = panel.inputs | panel.outputs
        for name in ("clk", "lat", "dai", *pins):
            if name not in widths:
                raise InputError(f"this {panel.chip} panel has no pin {name!r}; it has {', '.join(widths)}")
            if name not in pins or len(pins[name]) != widths[name]:
                raise InputError(f"pin {name!r} needs a signal of width {widths[name]}")
        hookup = Hookup(design, pins)
        super().__init__(
            panel, clock_hz, lambda: Board(panel, clock_hz, lambda *_: hookup), engine="amaranth", **options
        )

    def _call(self, job: Callable[[Any], Any]) -> Any:
        assert isinstance(self._engine, AmaranthEngine)
        return self._engine.call(job)

    def set(self, signal: Any, value: Any) -> None:
        """Set an input of the design."""
        self._call(lambda ctx: ctx.set(signal, value))

    def get(self, signal: Any) -> Any:
        """Read any signal of the design."""
        return self._call(lambda ctx: ctx.get(signal))

    def measure(self, seconds: float | None = None) -> Measurement:
        """Read the levels from the light of the next `seconds`, which should be one refresh.

        Without `seconds`, on/off chips are read at once, and PWM chips for the period after the next.
        """
        if seconds is not None:
            return self._watch(max(1, round(seconds * self.clock_hz)))
        if not self.panel.pwm:
            return self._watch(1)
        self.run_cycles(self._pwm_period())
        return self._watch(self._pwm_period())
