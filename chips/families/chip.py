"""The dataclasses that hold a datasheet's figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import fmean
from typing import Any, Protocol

from ...errors import InputError
from ..assembler.program import OUTPUTS, Method, Program, Test
from ..assembler.setup import Setup
from .points import OpenPoint

FIRST_PLUG_IN_CODE, PLUG_IN_CODE = 8, 15
"""The codes on the link that are free for plug-ins. A chip has the last, unless it gives another."""

Results = Mapping[Test, Sequence[bool]]
"""For each test of one chain, its bits in the order of reading: the farthest chip's come first."""


class Assembler(Protocol):
    def assemble(self) -> Program: ...


def first_bit_flags(results: Results, settings: Mapping[str, Any]) -> Results:
    """The default `read_heat`: a thermal flag is each chip's first bit out, in a test of its own."""
    return {test: results[test][::OUTPUTS] for test in (Test.HOT, Test.SHUTDOWN) if test in results}


@dataclass(frozen=True, kw_only=True)
class Gbc:
    """A chip's global brightness control. The code is in the highest bits of the command word."""

    bits: int
    default: int
    offset: int
    full_scale: int
    word_bits: int
    zero_mask: int = 0  # bits of the word that the host must leave at 0
    high_threshold_bit: int = 0  # a mask; this bit is set at power-on
    sleep_bit: int = 0  # a mask
    aux_last: bool = False  # the word's last bit follows Mode.AUX

    def scale(self, code: int) -> Fraction:
        """The output current at `code`, as a share of the base current."""
        return Fraction(code + self.offset, self.full_scale)

    def word(self, code: Any, *, high_threshold: bool = True, sleep: bool = False) -> Any:
        """The command word for a code, or for each of an array of codes."""
        options = self.high_threshold_bit * high_threshold | self.sleep_bit * sleep
        return code << (self.word_bits - self.bits) | options


@dataclass(frozen=True, kw_only=True)
class Column:
    """One column of a datasheet: the typical figures at one supply voltage."""

    vcc: float
    rise_to_dao_ns: float | None  # None where the datasheet gives none
    fall_to_dao_ns: float | None = None
    en_lag_ns: float = 0  # how much longer the light lasts than its pulse: turn-off minus turn-on delay
    unrated_above_ma: float | None = None  # the highest current known to be safe, if not the chip's rating
    multipliers: tuple[tuple[float, float], ...] = ()  # (mA, M): the base current is rext_volts / Rext * M


@dataclass(frozen=True, kw_only=True, repr=False)
class Chip:
    """One driver chip: its figures, and the sequences that drive it."""

    name: str
    code: int = PLUG_IN_CODE  # identifies the chip on the link
    also_serves: tuple[str, ...] = ()  # other chips that are driven alike, whose names `chip` takes too
    borrowed_from: str | None = None  # the chip whose figures stand in for those that are not known
    bits: int  # the width of an output's level
    sequences: Callable[["Chip", Setup], Assembler]
    methods: tuple[Method, ...]  # the first that a display allows is its default
    gbc: Gbc | None = None

    aux_pin: str | None = None  # the pin that Mode.AUX drives
    aux_idle: int = 0  # its level while Mode.AUX is clear
    edge_pin: str | None = None  # tied high, it moves DAO to the clock's fall; on a PWM chip it is also GCK
    alarm: bool = False  # has an ALARM pin
    dims: bool = False  # is dimmed by PWM on EN
    settings: tuple[str, ...] = ()  # the keys of [chain] that only this chip has
    records_low: bool = False  # invert the results read from DAO, so that a 0 is a fault
    #: Takes a chain's results and those keys' values. Returns each chip's Test.HOT and Test.SHUTDOWN flags.
    read_heat: Callable[[Results, Mapping[str, Any]], Results] = first_bit_flags
    open_points: tuple[OpenPoint, ...] = ()  # what its datasheet leaves open, for `dmchain bringup`

    columns: tuple[Column, ...]
    rated_mhz: float = 25
    falling_cascade_mhz: float | None = None  # where the datasheet states it
    setup_ns: float = 10
    output_ns: float  # the delay from EN or GCK to the slowest output, at the worse supply
    pulse_ns: float | None = None  # the shortest useful EN pulse; an on/off chip must give it
    detect_ns: float = 100  # how long a fault test takes
    oscillator_mhz: tuple[float, float, float] | None = None  # min, typical, max; a PWM chip must give it

    vcc_range: tuple[float, float]
    vih_share: float = 0.8  # the input threshold, as a share of VCC
    headroom_volts: float = 1.0  # the voltage that an output needs to regulate its current
    short_shares: tuple[float, ...] = ()  # the short test's thresholds, as shares of VCC, the highest first
    current_range_ma: tuple[float, float]
    rext_max_ma: float | None = None  # the most that REXT may set, if GBC can add to it
    on_share: float | None = None  # the highest voltage on a lit output, as a share of VCC
    rext_volts: float
    supply_ma: tuple[tuple[float, float], ...]  # (Rext in ohms, IDD)
    packages: tuple[tuple[str, float], ...]  # (name, junction to air in C/W)
    junction_max_c: float = 150
    alarm_c: float | None = None  # the junction temperature at which the chip reports heat

    def __post_init__(self) -> None:
        needed = "oscillator_mhz" if self.pwm else "pulse_ns"
        if not getattr(self, needed):
            raise InputError(f"{self.name} has no {needed}, which has no default; take it from the datasheet")
        if not 0 <= self.code <= PLUG_IN_CODE:
            raise InputError(
                f"{self.name} has the code {self.code}; use {FIRST_PLUG_IN_CODE} to {PLUG_IN_CODE}"
            )

    def __repr__(self) -> str:
        return self.name

    @property
    def pwm(self) -> bool:
        """Whether the chip makes its own grey levels."""
        return self.bits > 1

    def columns_at(self, vcc: float) -> tuple[Column, ...]:
        """Return the datasheet's column within 10% of this supply, or all columns if there is none."""
        return tuple(c for c in self.columns if abs(vcc / c.vcc - 1) < 0.101) or self.columns

    def en_lag_ns(self, vcc: float) -> float:
        return fmean(column.en_lag_ns for column in self.columns_at(vcc))

    def cascade_mhz(self, vcc: float, *, falling: bool = False) -> float:
        """The fastest clock at which one chip's DAO still meets the next one's setup time."""
        limits = [self.rated_mhz]
        for column in self.columns_at(vcc):
            if column.rise_to_dao_ns and not falling:
                limits.append(1e3 / (column.rise_to_dao_ns + self.setup_ns))
            if column.fall_to_dao_ns and falling:
                limits.append(1e3 / (column.fall_to_dao_ns + self.setup_ns) / 2)
        if falling and self.falling_cascade_mhz:
            limits.append(self.falling_cascade_mhz)
        return min(limits)
