"""The assembler's input."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The parameters of a display that its sequences depend on."""

    length: int  # chips in a chain
    count: int  # chains
    rows: int
    depth: int
    external: bool  # the controller drives GCK
    readback: bool
    short_sense: bool
    blank_ns: float
    row_settle_ns: float
    en_lag_ns: float
    refresh_hz: float | None  # the minimum that the user asks for
    most_visits: int  # the limit on a refresh's visits to each row
    gck_start: int | None
    beat_ns: float
    divider: int  # system clock cycles in a tick
    uneven: bool = False  # some chains are shorter than `length`
    watches: bool = False  # the controller runs rounds of tests by itself
    row_enable: bool = True
    row_shift: bool = False  # a shift register selects the rows
    swap_ns: float = inf  # if a refresh takes longer than this, frames are also swapped between its visits
