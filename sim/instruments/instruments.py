"""The set of instruments that every bench has."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from inspect import signature
from math import inf
from typing import Any

from ...errors import InputError
from ..circuit.batch import Edges
from ..circuit.running import RunningCircuit
from .events import Event, EventLog
from .expect import Comparator
from .levels import ROW_SWITCH_NS, LevelReader
from .light import Exposure, LightMeter
from .rules import RuleChecker, Violation
from .trace import parse_chips, trace_path, tracing
from .warnings import BenchWarning, Linter
from .wires import Recorder


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A bench's options: those for its `RunningCircuit`, and those for its `Instruments`."""
    own = {name: options[name] for name in options.keys() & signature(Instruments).parameters.keys()}
    return {name: value for name, value in options.items() if name not in own}, own


class Instruments:
    """The standard instruments, attached to `circuit`. Each is brought up to date before it is read."""

    def __init__(
        self,
        circuit: RunningCircuit,
        *,
        trace: str | os.PathLike[str] | None = None,
        trace_chips: str = "0:0",
        record: bool = False,
        row_limit_ns: float = inf,
        row_on_ns: float = ROW_SWITCH_NS,
        row_off_ns: float = ROW_SWITCH_NS,
    ) -> None:
        self._circuit = circuit
        self.levels = LevelReader(circuit, row_on_ns, row_off_ns)
        self._light = LightMeter.on(circuit)
        self._rules = RuleChecker(
            circuit.panel, circuit.levels, row_limit_ns, may_glitch=circuit.engine.counted
        )
        self._log = EventLog(circuit.chips, self._rules, circuit.levels)
        self._linter = Linter(circuit, self._log)
        self._comparator = Comparator(circuit, self._log, self._linter)
        self._recorder = Recorder(name for name in circuit.widths if "." not in name) if record else None
        for instrument in filter(
            None, (self._rules, self._log, self._linter, self._comparator, self._recorder)
        ):
            circuit.attach(instrument)
        self._files = ExitStack()
        self.trace = None if trace is None else trace_path(trace)
        if self.trace:
            chips = parse_chips(trace_chips, circuit.panel)
            self._files.enter_context(
                tracing(self.trace, circuit, chips, self._rules, self._log, self._linter)
            )

    def violations(self) -> list[Violation]:
        self._circuit.flush()
        return self._rules.violations

    def warnings(self) -> list[BenchWarning]:
        self._circuit.flush()
        return self._linter.warnings

    def events(self) -> list[Event]:
        self._circuit.flush()
        return list(self._log.events)

    def comparator(self) -> Comparator:
        self._circuit.flush()
        return self._comparator

    @contextmanager
    def waived(self) -> Iterator[None]:
        """Waive the chips' rules within this block. The rows' rules still apply."""
        self._circuit.flush()
        self._rules.waived = self._linter.waived = True
        try:
            yield
            self._circuit.flush()
        finally:
            self._rules.waived = self._linter.waived = False

    def pin_changes(self) -> dict[str, Edges]:
        if self._recorder is None:
            raise InputError("pin changes are not being kept; pass record=True")
        self._circuit.flush()
        flips = self._circuit.panel.flips
        return {
            pin: Edges(times, values ^ flips(pin)) for pin, (times, values) in self._recorder.take().items()
        }

    def exposure(self) -> Exposure:
        circuit, meter = self._circuit, self._light
        circuit.detach(meter)
        self._light = LightMeter.on(circuit)
        return meter.exposure(circuit.clock_hz * circuit.cycle, circuit.chips.current_unit)

    def close(self, error: BaseException | None = None) -> None:
        """Finish the trace. A failed test is when it is wanted most, so only an interrupt drops it."""
        if isinstance(error, KeyboardInterrupt | SystemExit):
            self._files.__exit__(type(error), error, error.__traceback__)
        else:  # pytest.fail raises no Exception
            self._files.close()
