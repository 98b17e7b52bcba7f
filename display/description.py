"""The checked, frozen description of a display."""

from dataclasses import dataclass
from typing import Literal

from ..chips import Chip


@dataclass(frozen=True, kw_only=True)
class Display:
    """Everything that display.toml says."""

    chip: Chip
    length: int
    count: int = 1
    vcc: float = 5.0
    clock_mhz: float | None = None
    pwm_clock: Literal["internal", "external"] = "internal"
    readback: bool = True
    dao_edge: Literal["rising", "falling"] = "rising"
    rext_ohms: float | None = None
    short_sense: bool = False
    gbc: int | None = None  # the code written at start-up; None is the chip's power-on code
    thermal_bits: tuple[int, int, int] = (0, 1, 2)  # DM13H: places of T130, T170, Tshut; 0 comes out first

    width: int
    height: int
    colors: str = "RGB"
    gamma: float = 2.2
    depth: int = 0  # 0 becomes the chip's own
    scan_rows: int = 1
    row_select: Literal["binary", "one-hot"] = "binary"
    row_active: Literal["high", "low"] = "high"  # of the one-hot lines, or of the binary decoder's enable
    blank_ns: float = 500

    board: str | None = None
    baud: int = 3_000_000
    boot: Literal["dark", "test"] = "dark"
    timeout_s: float | None = None  # darken when the host has been silent for this long

    def __post_init__(self) -> None:
        if not self.depth:
            object.__setattr__(self, "depth", self.chip.bits)

    @property
    def outputs(self) -> int:
        """The number of levels in a frame."""
        return self.scan_rows * self.count * self.length * 16
