"""The choice of a schedule for binary-coded modulation.

The *unit* is the time for which plane 0 is lit. A longer unit is brighter and more exact, but refreshes more
slowly. More visits flicker less, but lose more time to blanking. `best_schedule` trades these off.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import floor

from ...errors import InputError
from .planes import SlotIndex, Visits

VISIT_COUNTS = 1, 2, 4, 8, 16
"""The numbers of visits to try. More would not fit the program's ROM."""
COMPACT_VISITS = 2
"""The most visits on a board that is short of block RAM."""

MAX_ERROR_LSB = 0.45
MIN_LIT_SHARE = 0.75
MIN_REFRESH_HZ = 100
"""Below this, flicker is visible."""
TARGET_REFRESH_HZ = 200
"""The lowest planes are lit only once a refresh, so they flicker at this rate."""
TARGET_FLICKER_HZ = 3840
TARGET_UNIT_NS = 200
TARGET_TESTED_PLANES = 6
TARGET_LIT_SHARE = 0.8


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The slots of one refresh, and the figures that result from them."""

    visits: Visits
    tested: frozenset[SlotIndex]  # the slots in which the monitor tests
    count_cycles: int  # system clock cycles in one count of the pulse timer
    refresh_beats: int
    visit_beats: int  # the longest time from the end of one visit to the end of the next
    flash_beats: int  # the longest time between two flashes of an LED at half scale
    beat_ns: float
    lit_share: float
    unit_ns: float
    error: float  # of the worst level, in LSB

    @property
    def refresh_hz(self) -> float:
        return 1e9 / self.beat_ns / self.refresh_beats

    @property
    def flicker_hz(self) -> float:
        return 1e9 / self.beat_ns / self.flash_beats

    def is_adequate(self, min_hz: float | None) -> bool:
        """Whether it is exact, bright, and quick enough for the eye and for `min_hz`."""
        quick = self.refresh_hz >= max(MIN_REFRESH_HZ, min_hz or 0)
        return quick and self.error <= MAX_ERROR_LSB and self.lit_share >= MIN_LIT_SHARE


def until_targets_met(schedules: Iterable[Schedule]) -> Iterator[Schedule]:
    """Yield schedules of growing unit, up to the first that meets every target that a longer unit helps."""
    for schedule in schedules:
        yield schedule
        if (
            schedule.lit_share >= TARGET_LIT_SHARE
            and schedule.unit_ns >= TARGET_UNIT_NS
            and schedule.error <= MAX_ERROR_LSB
        ):
            return


def best_schedule(schedules: Iterable[Schedule], min_hz: float | None) -> Schedule:
    """Pick a schedule by a list of targets, the most important first.

    Each target keeps the candidates that meet it, or else those within `tolerance` of the best one.
    """
    candidates = list(schedules)

    def prefer(figure: Callable[[Schedule], float], target: float, tolerance: float = 1) -> None:
        enough = min(target, tolerance * max(map(figure, candidates)))
        candidates[:] = [schedule for schedule in candidates if figure(schedule) >= enough]

    if min_hz:
        require_refresh(min_hz, max(schedule.refresh_hz for schedule in candidates))
        prefer(lambda schedule: schedule.refresh_hz, min_hz)
    prefer(lambda schedule: -schedule.error, -MAX_ERROR_LSB)
    prefer(lambda schedule: schedule.lit_share, MIN_LIT_SHARE, 0.97 if min_hz else 1)
    prefer(lambda schedule: schedule.refresh_hz >= MIN_REFRESH_HZ, True)
    prefer(lambda schedule: schedule.refresh_hz, TARGET_REFRESH_HZ, 0.8)
    prefer(lambda schedule: schedule.flicker_hz, TARGET_FLICKER_HZ)
    prefer(lambda schedule: schedule.unit_ns, TARGET_UNIT_NS)
    prefer(lambda schedule: len(schedule.tested), TARGET_TESTED_PLANES)
    prefer(lambda schedule: schedule.lit_share, TARGET_LIT_SHARE)
    return min(candidates, key=lambda schedule: schedule.refresh_beats)


class RefreshOutOfReach(InputError):
    """The refusal of a `refresh_hz`, with the `highest_hz` that is possible, and any other `cures`."""

    def __init__(self, wanted_hz: float, highest_hz: float, cures: Iterable[str] = ()) -> None:
        self.wanted_hz, self.highest_hz, self.cures = wanted_hz, highest_hz, tuple(cures)
        ways = ", or ".join(["ask for less" if highest_hz >= 1 else "leave it out", *self.cures])
        super().__init__(
            f"refresh_hz = {wanted_hz:g} is out of reach: the highest possible is {highest_hz} Hz; {ways}"
        )


def require_refresh(min_hz: float, highest_hz: float) -> None:
    """Refuse a `refresh_hz` that is higher than the display can reach."""
    if highest_hz < min_hz:
        raise RefreshOutOfReach(
            min_hz, floor(highest_hz) if highest_hz >= 10 else floor(highest_hz * 100) / 100
        )
