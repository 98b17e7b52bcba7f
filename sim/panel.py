"""The hardware at the far end of the cable: chains of chips, and the rows that they scan."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..display import Display
from ..display.chains import chain_length, fitted, settle_lengths
from ..display.read.validators import apply, whole, wire_list
from ..errors import InputError
from .models import MODELS, ChipModel


@dataclass(frozen=True)
class Panel:
    """`count` chains of `length` chips each. The fields mean what they do in display.toml."""

    chip: str
    length: Any = 1
    """A number, or a list with one for each chain. It becomes the longest chain's."""
    count: int = 1
    vcc: float = 5.0
    dao_edge: Literal["rising", "falling"] = "rising"
    depth: int = 0
    """Bits of grey that the light is read in; 0 is the chip's own."""
    scan_rows: int = 1
    row_active: Literal["high", "low"] = "high"
    blank_ns: float = 0
    lag_ns: float = 0
    """By how much the design cuts each EN pulse of a grey level short. Levels are read with that put back."""
    row_select: Literal["binary", "one-hot", "shift"] = "binary"
    """An address and one-hot lines are told apart by the pins that a design drives."""
    row_enable: bool = True
    invert: tuple[str, ...] = ()
    oscillator_mhz: tuple[float, float, float] | None = field(default=None, compare=False, repr=False)
    """A PWM chip's least, typical and greatest oscillator, if not those that its description gives."""
    lengths: tuple[int, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        listed = self.length
        if isinstance(listed, list | tuple):
            object.__setattr__(self, "count", len(listed) if self.count == 1 else self.count)
            object.__setattr__(self, "length", apply(chain_length(whole(1, 4096)), "length", listed))
        object.__setattr__(self, "invert", apply(wire_list, "invert", self.invert))
        if self.chip not in MODELS:
            raise InputError(f"there is no model of {self.chip!r}; use one of {', '.join(MODELS)}")
        if lacking := [name for name in ("pins", "commands", "dao_ns") if not hasattr(self.model, name)]:
            raise InputError(f"the model of {self.chip} has no {lacking[0]}, which has no default; define it")
        if self.length < 1 or not 1 <= self.count <= 16 or not 1 <= self.scan_rows <= 32:
            raise InputError("a panel has 1 to 16 chains of at least one chip, and 1 to 32 rows")
        settle_lengths(self)
        if self.dao_edge not in self.model.dao_ns:
            able = ", ".join(name for name, model in MODELS.items() if self.dao_edge in model.dao_ns)
            raise InputError(f"{self.chip} has no {self.dao_edge} DAO edge; these have: {able or 'none'}")
        pins = self.inputs | self.outputs
        if lacking := [pin for pin in self.invert if pin not in pins]:
            raise InputError(f"invert names {lacking[0]!r}, which this panel lacks; it has {', '.join(pins)}")

    @classmethod
    def of(cls, display: Display) -> "Panel":
        """The panel that a display.toml describes."""
        own: dict[str, Any] = {"chip": display.chip.name, "oscillator_mhz": display.chip.oscillator_mhz}
        return cls(
            **own,
            **{key: getattr(display, key) for key in cls.__dataclass_fields__.keys() - {*own, "lengths"}},
        )

    @property
    def model(self) -> type[ChipModel]:
        return MODELS[self.chip]

    @property
    def chips(self) -> int:
        """The number of chip positions, counting every chain as if it were as long as the longest."""
        return self.count * self.length

    @property
    def fitted(self) -> np.ndarray:
        """A mask, by [chain, chip], of the places that have a chip."""
        return fitted(self.lengths)

    @property
    def pwm(self) -> bool:
        return self.model.bits > 1

    @property
    def output_delays_ns(self) -> tuple[float, float]:
        """How late the light comes on, and goes off, at this supply."""
        on, off = (self.model.light_ns[edge][self.vcc < 4.5] for edge in ("on", "off"))
        return on, off

    @property
    def inputs(self) -> dict[str, int]:
        """The width of each pin that a design may drive."""
        widths = {"clk": 1, "lat": 1, "dai": self.count} | dict.fromkeys(self.model.inputs(), 1)
        if self.scan_rows == 1:
            return widths
        enable = {"row_en": 1} if self.row_enable else {}
        if self.row_select == "shift":
            return widths | {"row_clk": 1, "row_data": 1} | enable
        return widths | {"row": (self.scan_rows - 1).bit_length(), **enable, "row_lines": self.scan_rows}

    @property
    def connector(self) -> dict[str, int]:
        """The `inputs` of a real panel, which has either an address or a line for each row."""
        unused = ("row", "row_en") if self.row_select == "one-hot" else ("row_lines",)
        return {pin: width for pin, width in self.inputs.items() if pin not in unused}

    @property
    def outputs(self) -> dict[str, int]:
        """The width of each pin that the panel drives."""
        return {"dao": self.count} | ({"alarm_n": 1} if "alarm_n" in self.model.pins else {})

    def flips(self, wire: str) -> int:
        """The bits of a wire that differ between the connector and the chips."""
        return 2 ** (self.inputs | self.outputs)[wire] - 1 if wire in self.invert else 0

    def idle(self, pin: str) -> int:
        """The level given to an undriven pin: outputs and rows are enabled, and shifts carry LED data."""
        if pin in self.model.strap_pins:
            return int(self.dao_edge == "falling")
        return int(self.row_active == "high") if pin == "row_en" else self.model.inputs().get(pin, 0)
