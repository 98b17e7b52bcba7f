"""The types in which a model states its protocol: commands, and minimum times between edges."""

from dataclasses import dataclass
from typing import Self


class Command(str):
    """A command's waveform, as a regular expression of edges from when clk or LAT rises until both are low.

    C and c are clk's rise and fall; L and l are LAT's. The string's value is the pattern.
    """

    latches: bool
    """It takes what was shifted in: an image, or the settings if the chip is waiting for them."""
    opens_settings: bool
    """The next latch takes settings."""
    starts_test: bool
    """Its last LAT edge starts a detection, and is the edge "test" of a :class:`Gap`."""
    tests: bool
    """The chip tests its LEDs. Unless the test lights them itself, only those that are on."""
    en_n: int | None
    """The level of EN without which that test finds nothing."""
    clears: bool
    """It clears the latches."""

    def __new__(
        cls,
        pattern: str,
        latches: bool = False,
        opens_settings: bool = False,
        starts_test: bool = False,
        *,
        tests: bool = False,
        en_n: int | None = None,
        clears: bool = False,
    ) -> Self:
        command = super().__new__(cls, pattern)
        command.latches, command.opens_settings, command.starts_test = latches, opens_settings, starts_test
        command.tests, command.en_n, command.clears = tests, en_n, clears
        return command

    @property
    def pattern(self) -> str:
        return str(self)


LATCH = Command("Ll", latches=True)
"""One plain pulse of LAT while the clock is low."""
TESTING_LATCH = Command("Ll", latches=True, tests=True)
"""The same, on a chip that tests the outputs of every frame."""


@dataclass(frozen=True)
class Gap:
    """A pin rule: each `after` edge comes at least `ns` after the last `before` edge.

    An edge is a pin's name, with ``+`` for its rises alone or ``-`` for its falls. The edge "test" is the
    release of a command that has `starts_test`. With `late_ns`, what the rule is about comes that much
    later than the `before` edge.
    """

    rule: str
    before: str
    after: str
    ns: float
    late_ns: float = 0


def hop_gaps(dao_edge: str, dao_ns: float, *, setup_ns: float, hold_ns: float) -> list[Gap]:
    """Setup and hold at a chip whose DAI is its neighbour's DAO, which changes `dao_ns` after `dao_edge`."""
    if dao_edge == "falling":
        return [
            Gap("hop-setup", "clk-", "clk+", setup_ns, dao_ns),
            Gap("hop-hold", "clk+", "clk-", hold_ns, -dao_ns),
        ]
    # The last edge of the clock at a rise is that rise itself, so the hold is `dao_ns` and no more.
    return [
        Gap("hop-setup", "clk+", "clk+", setup_ns, dao_ns),
        Gap("hop-hold", "clk", "clk+", hold_ns, -dao_ns),
    ]
