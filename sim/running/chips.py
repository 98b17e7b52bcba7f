"""Reads the present state of the chips."""

import numpy as np

from ..circuit.socket import CHIP_STATE
from ..engines.base import Engine
from ..models import Readings
from ..models.base import STATUS
from ..panel import Panel


class ChipStates:
    """A view of the chips. `states` has a `CHIP_STATE` for each, and the running circuit updates it."""

    def __init__(self, panel: Panel, engine: Engine, states: np.ndarray, readings: Readings) -> None:
        self._panel, self._engine, self.states = panel, engine, states
        self.current_unit = panel.model.current_unit(readings)
        """One step of a chip's `current`, relative to what REXT sets."""

    def _field(self, name: str) -> np.ndarray:
        field = CHIP_STATE[name]
        return (self.states >> field.offset & (2**field.width - 1)).reshape(self._panel.count, -1)

    def status(self, name: str) -> list[list[int]]:
        field = STATUS[name]
        return (self._field("status") >> field.offset & (2**field.width - 1)).tolist()

    @property
    def latched(self) -> np.ndarray:
        bits, latches = self._panel.model.bits, map(self._engine.latch, range(self._panel.chips))
        return np.array([latch >> bits * output & (2**bits - 1) for latch in latches for output in range(16)])

    @property
    def outputs(self) -> list[list[int]]:
        return self._field("out").tolist()

    @property
    def currents(self) -> np.ndarray:
        return self._field("current") * self.current_unit

    @property
    def gbc(self) -> list[list[int]] | None:
        return self.status("gbc") if self._panel.model.gbc_bits else None

    @property
    def pwm_clock(self) -> str | None:
        if not self._panel.pwm:
            return None
        modes = {"external" if mode else "internal" for chain in self.status("external") for mode in chain}
        return modes.pop() if len(modes) == 1 else "mixed"
