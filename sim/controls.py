"""The public methods that `Simulation`, `Bench` and `PanelModel` share. Each only passes the call on."""

from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from .circuit.batch import Edges
from .circuit.running import RunningCircuit
from .instruments.events import Event
from .instruments.expect import Mismatch
from .instruments.instruments import Instruments
from .instruments.light import Exposure
from .instruments.rules import Violation
from .instruments.warnings import BenchWarning
from .panel import Panel


class Monitor:
    """A testbench's handle on the chip models: it injects faults, and reads their state and traffic.

    It is a context manager. It is unrelated to the controller's [monitor].
    """

    def __init__(self, circuit: RunningCircuit, instruments: Instruments) -> None:
        self._circuit, self._instruments = circuit, instruments

    @property
    def circuit(self) -> RunningCircuit:
        return self._circuit

    @property
    def instruments(self) -> Instruments:
        return self._instruments

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        with closing(self.circuit):
            self.instruments.close(details[0] if kind else None)

    def close(self) -> None:
        """Finish the trace and release the engine. What was found can still be read."""
        with closing(self.circuit):
            self.instruments.close()

    @property
    def panel(self) -> Panel:
        return self.circuit.panel

    @property
    def seconds(self) -> float:
        """Simulated time so far."""
        return self.circuit.seconds

    # Faults

    def inject(self, spec: str) -> None:
        """Inject a fault such as ``open:0:1:7``. A heat fault is 10 C past its threshold."""
        self.circuit.flush()
        self.circuit.injector.inject(spec)

    def clear(self, spec: str) -> None:
        """Remove a fault."""
        self.circuit.flush()
        self.circuit.injector.clear(spec)

    def set_temperature(self, chain: int, chip: int, celsius: float) -> None:
        """Set a chip's junction temperature, to the whole degree below."""
        self.circuit.injector.set_temperature(chain, chip, celsius)

    def stick_return(self, chain: int, level: int | None) -> None:
        """Hold a chain's return wire at 0 or 1. None releases it."""
        self.circuit.injector.stick_return(chain, level)

    def power_cycle(self) -> None:
        """Switch the chips off and on again. The design under test runs on."""
        self.circuit.injector.power_cycle()

    # The pins and the chips, now

    def pin(self, name: str) -> int:
        """The level of a pin at the connector, such as "dao" or "alarm_n". Bit n is chain n."""
        return self.circuit.levels[name] ^ self.circuit.panel.flips(name)

    def status(self, name: str) -> list[list[int]]:
        """A status field of each chip, by chain and chip.

        The fields are "gbc", "external", "short_test", "short_threshold", "sleep" and "shutdown".
        """
        return self.circuit.chips.status(name)

    @property
    def latched(self) -> np.ndarray:
        """The level that each chip holds for each output, in output order, whether or not it is showing."""
        return self.circuit.chips.latched

    @property
    def outputs(self) -> list[list[int]]:
        """For each chain and chip, a mask of the outputs that are on at this instant."""
        return self.circuit.chips.outputs

    @property
    def currents(self) -> np.ndarray:
        """For each chain and chip, the current of an output that is on, relative to what REXT sets."""
        return self.circuit.chips.currents

    @property
    def gbc(self) -> list[list[int]] | None:
        """For each chain and chip, the GBC code that it holds."""
        return self.circuit.chips.gbc

    @property
    def pwm_clock(self) -> str | None:
        """Which clock PWM chips count: "internal" or "external", or "mixed" if they disagree."""
        return self.circuit.chips.pwm_clock

    # What the instruments found

    @property
    def violations(self) -> list[Violation]:
        """The pin rules broken so far: the first hundred violations of each."""
        return self.instruments.violations()

    @property
    def warnings(self) -> list[BenchWarning]:
        """What was legal so far, but is likely a mistake: the first hundred of each rule."""
        return self.instruments.warnings()

    @property
    def events(self) -> list[Event]:
        """The frames and commands that the chips have received, as `replay` lists them: the last 100,000."""
        return self.instruments.events()

    def expect(self, levels: Any = None, gbc: Any = None, returned: Any = None) -> None:
        """Raise a :class:`Mismatch` that names the likely cause, unless each result is as given.

        - `levels`: what the chips should have `latched`, in output order.
        - `gbc`: the code that each chip should hold, by chain and chip.
        - `returned`: the bits that your design read in the last shift, first bit first, by chain. They are
          compared with those that DAO carried.
        """
        __tracebackhide__ = True
        if levels is None and gbc is None and returned is None:
            raise InputError("expect() has nothing to compare; give levels, gbc or returned")
        try:
            self.instruments.comparator().expect(levels, gbc, returned)
        except Mismatch as mismatch:
            raise mismatch.with_traceback(None) from None  # pytest then shows the caller's line

    def pin_changes(self) -> dict[str, Edges]:
        """Each pin's changes since the last call, as (times in ns, values). It takes ``record=True``."""
        return self.instruments.pin_changes()

    def exposure(self) -> Exposure:
        """All the light since the last call, including any that was not meant to show."""
        return self.instruments.exposure()

    @property
    def trace(self) -> Path | None:
        """The trace file that is being written."""
        return self.instruments.trace


class Controls(Monitor):
    """A `Monitor` that also runs the design's clock."""

    @property
    def engine(self) -> str:
        """The name of the engine that is running."""
        return self.circuit.engine.name

    @property
    def clock_hz(self) -> float:
        """The frequency of the design's clock."""
        return self.circuit.clock_hz

    @property
    def cycles(self) -> int:
        """Cycles of the clock so far."""
        return self.circuit.cycles

    @property
    def stride(self) -> int:
        """The most cycles that the engine runs in one call."""
        return self.circuit.stride

    @stride.setter
    def stride(self, cycles: int) -> None:
        self.circuit.stride = cycles

    def run(self, seconds: float) -> None:
        """Let simulated time pass."""
        self.circuit.run(seconds)

    def run_cycles(self, cycles: int) -> None:
        """Let cycles of the design's clock pass."""
        self.circuit.run_cycles(cycles)
