"""The faults that can be injected: their syntax, and the injector that puts them in force."""

import re
from dataclasses import dataclass
from random import Random

import numpy as np

from ...errors import InputError
from ..engines.base import Engine, write_register
from ..models import MODELS
from ..panel import Panel
from . import registers

LED_KINDS = "open", "short", "gnd"
HEAT_KINDS = "hot", "shutdown"
WIRE_KINDS = "cut", "noisy"
SPELLING = "open|short|gnd:CHAIN:CHIP:OUT[:ROW] or hot|shutdown|cut|noisy:CHAIN:CHIP"

_N = ":([0-9]{1,9})"
_FORMS = re.compile(f"(open|short|gnd){_N * 3}(?:{_N})?"), re.compile(f"(hot|shutdown|cut|noisy){_N * 2}")


@dataclass(frozen=True)
class Injection:
    """A fault to inject: its kind, and its place."""

    kind: str
    chain: int
    chip: int
    output: int = 0
    row: int = 0

    def __str__(self) -> str:
        return ":".join(map(str, (self.kind, *self.place[: 4 if self.kind in LED_KINDS else 2])))

    @property
    def place(self) -> tuple[int, int, int, int]:
        return self.chain, self.chip, self.output, self.row

    @classmethod
    def parse(cls, spec: str, panel: Panel) -> "Injection":
        """Read a fault, and check that `panel` has the place that it names."""
        match = next(filter(None, (form.fullmatch(spec.strip().lower()) for form in _FORMS)), None)
        if not match:
            raise InputError(f"{spec!r} is not a fault; write {SPELLING}")
        kind, *numbers = match.groups("0")
        limits = {
            "chain": panel.count,
            "chip": panel.lengths[int(numbers[0]) % panel.count],
            "output": 16,
            "row": panel.scan_rows,
        }
        for (name, limit), number in zip(limits.items(), map(int, numbers), strict=False):
            if number >= limit:
                raise InputError(f"the fault {match[0]} names {name} {number}; use 0 to {limit - 1}")
        if kind in HEAT_KINDS and kind not in panel.model.heat_c:
            able = ", ".join(name for name, model in MODELS.items() if kind in model.heat_c)
            feature = "thermal alarm" if kind == "hot" else "thermal shutdown"
            raise InputError(f"{panel.chip} has no {feature} for the fault {match[0]}; these have: {able}")
        return cls(kind, *map(int, numbers))


ROOM_C = 25


class Injector:
    """Keeps the faults that are in force, and writes them to the circuit's control registers.

    It starts with no faults, and powers the chips up. With `random` they power up holding random data.
    """

    def __init__(self, panel: Panel, engine: Engine, random: Random | None) -> None:
        self._panel, self._engine, self._random = panel, engine, random
        self.faults: set[Injection] = set()
        self._conditions = [{"temperature": ROOM_C, "empty": int(empty)} for empty in ~panel.fitted.ravel()]
        self._stuck: dict[int, int | None] = {}
        self.power_cycle()

    def power_cycle(self) -> None:
        for index in range(self._panel.chips):
            self._set_conditions(index, noise=self._random.getrandbits(32) if self._random else 0)
        self._strobe("power_on")
        self._strobe("heat")

    def set_temperature(self, chain: int, chip: int, celsius: float) -> None:
        if not (0 <= chain < self._panel.count and 0 <= chip < self._panel.lengths[chain]):
            raise InputError(f"there is no chip {chip} in chain {chain}; both count from 0")
        self._set_conditions(chain * self._panel.length + chip, temperature=int(min(max(celsius, 0), 255)))
        self._strobe("heat")

    def stick_return(self, chain: int, level: int | None) -> None:
        if not 0 <= chain < self._panel.count:
            raise InputError(f"there is no chain {chain}; use 0 to {self._panel.count - 1}")
        self._stuck[chain] = level
        low, high = (sum(1 << n for n, held in self._stuck.items() if held == at) for at in (0, 1))
        write_register(self._engine, 0, registers.STUCK, registers.STUCK_LAYOUT, {"low": low, "high": high})

    def inject(self, spec: str) -> None:
        self.faults.add(fault := Injection.parse(spec, self._panel))
        self._apply(fault)

    def clear(self, spec: str) -> None:
        self.faults.discard(fault := Injection.parse(spec, self._panel))
        self._apply(fault)

    def faulty_outputs(self) -> np.ndarray:
        """A mask of the outputs whose LED is faulty, or whose chip comes after a noisy wire."""
        outputs = np.zeros((self._panel.scan_rows, self._panel.count, self._panel.length, 16), bool)
        for fault in self.faults:
            outputs[fault.row, fault.chain, fault.chip, fault.output] |= fault.kind in LED_KINDS
            outputs[:, fault.chain, fault.chip + 1 :] |= fault.kind == "noisy"
        return outputs.ravel()

    def _apply(self, changed: Injection) -> None:
        chain, chip, row = changed.chain, changed.chip, changed.row
        index = chain * self._panel.length + chip
        here = [fault for fault in self.faults if (fault.chain, fault.chip, fault.row) == (chain, chip, row)]
        if changed.kind in LED_KINDS:
            masks = {kind: sum(1 << f.output for f in here if f.kind == kind) for kind in LED_KINDS}
            write_register(self._engine, index + 1, row, registers.LEDS_LAYOUT, masks)
        elif changed.kind in HEAT_KINDS:
            heats = (self._panel.model.heat_c[f.kind] + 10 for f in here if f.kind in HEAT_KINDS)
            self.set_temperature(chain, chip, max(heats, default=ROOM_C))
        else:
            self._set_conditions(index, **{changed.kind: changed in self.faults})

    def _set_conditions(self, index: int, **fields: int) -> None:
        conditions = self._conditions[index]
        conditions.update(fields)
        write_register(self._engine, index + 1, registers.CONDITIONS, registers.CONDITIONS_LAYOUT, conditions)

    def _strobe(self, name: str) -> None:
        for level in 1, 0:
            write_register(self._engine, 0, registers.STROBES, registers.STROBES_LAYOUT, {name: level})
