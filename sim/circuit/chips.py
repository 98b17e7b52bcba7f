"""Reads the present state of the chips."""

import numpy as np

from ...display.chains import by_chain
from ..engines.base import LATCH_WORDS, Engine
from ..models import Readings
from ..models.base import STATUS
from ..panel import Panel
from .socket import CHIP_STATE


def state_field(states: np.ndarray, name: str) -> np.ndarray:
    """A field of `CHIP_STATE` or of its `STATUS`, from each of some states."""
    if name in STATUS.members:
        states, field = state_field(states, "status"), STATUS[name]
    else:
        field = CHIP_STATE[name]
    return states >> field.offset & (2**field.width - 1)


def unpack_levels(latches: np.ndarray, bits: int) -> np.ndarray:
    """The levels in rows of latch words, which have `LATCH_WORDS` for each chip."""
    octets = np.ascontiguousarray(latches, "<u8").view(np.uint8).reshape(len(latches), -1, 8 * LATCH_WORDS)
    planes = np.unpackbits(octets[..., : 2 * bits], axis=-1, bitorder="little").reshape(
        len(latches), -1, bits
    )
    return planes[..., 0] if bits == 1 else planes @ (1 << np.arange(bits))


class ChipStates:
    """A view of the chips. `states` has a `CHIP_STATE` for each, and the running circuit updates it."""

    def __init__(self, panel: Panel, engine: Engine, states: np.ndarray, readings: Readings) -> None:
        self.panel, self._engine, self.states = panel, engine, states
        self._readings = readings
        self.current_unit = panel.model.current_unit(readings)
        """One step of a chip's `current`, relative to what REXT sets."""

    def at(self, states: np.ndarray) -> "ChipStates":
        """A view of the same chips at another time, but for `latched`."""
        return ChipStates(self.panel, self._engine, states, self._readings)

    def probe(self, chip: int) -> np.ndarray:
        """Have a chip's latch logged from now on. Returns its words."""
        self._engine.probe(chip)
        return np.frombuffer(self._engine.latch(chip).to_bytes(8 * LATCH_WORDS, "little"), "<u8")

    def field(self, name: str) -> np.ndarray:
        """A field of each chip's state, by chain and chip."""
        return state_field(self.states, name).reshape(self.panel.count, -1)

    def status(self, name: str) -> list[list[int]]:
        return by_chain(self.field(name), self.panel.lengths)

    @property
    def latched(self) -> np.ndarray:
        bits, latches = self.panel.model.bits, map(self._engine.latch, range(self.panel.chips))
        levels = [latch >> bits * output & (2**bits - 1) for latch in latches for output in range(16)]
        return np.array(levels) * self.panel.fitted.repeat(16)

    @property
    def outputs(self) -> list[list[int]]:
        return self.status("out")

    @property
    def currents(self) -> np.ndarray:
        return self.field("current") * self.current_unit

    @property
    def gbc(self) -> list[list[int]] | None:
        return self.status("gbc") if self.panel.model.gbc_bits else None

    @property
    def pwm_clock(self) -> str | None:
        if not self.panel.pwm:
            return None
        modes = {"external" if mode else "internal" for chain in self.status("external") for mode in chain}
        return modes.pop() if len(modes) == 1 else "mixed"
