"""The baud rates that a board's USB bridge can make."""

from collections.abc import Callable
from dataclasses import dataclass

MACOS_BAUD = 3_000_000  # where macOS's own FTDI driver is reported to stop (pyserial issue 644)

_LINK_TOLERANCE = 0.02
_SLOWEST_BAUD = 115_200


@dataclass(frozen=True)
class Bridge:
    """A USB serial bridge, and the baud rates that it can make.

    `limitation` completes the warning "baud = N is a rate that ...".
    """

    rates: tuple[float, ...]
    limitation: str

    def at_most(self, baud: int) -> int:
        """Return `baud` if the bridge can make it within tolerance, or else the next lower rate."""
        if any(abs(rate / baud - 1) <= _LINK_TOLERANCE for rate in self.rates):
            return baud
        return round(max(rate for rate in self.rates if rate < baud))

    def warnings(self, baud: int, is_readable: Callable[[int], bool]) -> list[str]:
        """The warning about a rate it cannot make. A faster one is suggested only if it `is_readable`."""
        if (below := self.at_most(baud)) == baud:
            return []
        above = min((rate for rate in self.rates if rate > baud), default=None)
        cure = f"use {below} or {round(above)}" if above and is_readable(round(above)) else f"use {below}"
        return [f"baud = {baud} is a rate that {self.limitation}; {cure}"]


def _ftdi_rates(fastest: int) -> tuple[float, ...]:
    """The baud rates of an FTDI bridge. From 2 up, its divisor has steps of 1/8 (application note AN_120)."""
    return (fastest, *(8 * fastest / eighths for eighths in range(16, 8 * fastest // _SLOWEST_BAUD + 2)))


# Both also divide by 1.5, but the FT2232H's 8 Mbaud is reported unstable.
FT2232H = Bridge(_ftdi_rates(12_000_000), "the board's FTDI bridge cannot hold to within the link's 2%")
ADAPTER = Bridge(
    (*_ftdi_rates(3_000_000), 2_000_000),
    "a common serial adapter (FT232R) cannot make, and the link has no bridge on the board",
)
ICELINK = Bridge((_SLOWEST_BAUD,), "the board's bridge, a microcontroller, is not known to make")
