"""The faults that can be injected, and their syntax."""

import re
from dataclasses import dataclass

from ...errors import InputError
from ..models import MODELS
from ..panel import Panel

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
        limits = {"chain": panel.count, "chip": panel.length, "output": 16, "row": panel.scan_rows}
        for (name, limit), number in zip(limits.items(), map(int, numbers), strict=False):
            if number >= limit:
                raise InputError(f"the fault {match[0]} names {name} {number}; use 0 to {limit - 1}")
        if kind in HEAT_KINDS and kind not in panel.model.heat_c:
            able = ", ".join(name for name, model in MODELS.items() if kind in model.heat_c)
            feature = "thermal alarm" if kind == "hot" else "thermal shutdown"
            raise InputError(f"{panel.chip} has no {feature} for the fault {match[0]}; these have: {able}")
        return cls(kind, *map(int, numbers))
