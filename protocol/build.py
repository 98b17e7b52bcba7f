"""What a bitstream tells of its own build: its system clock, and a digest of its display.toml."""

import zlib
from dataclasses import astuple, dataclass, fields
from typing import Self

import numpy as np

from ..display import Display, Timing
from .messages import Record, Status, bit_field

BUILD_OFFSET = 16
"""The bit of a Status at which a Build begins."""

_DIGEST_BITS = 17

# The keys that only the host reads. A show's pictures are stored behind the bitstream, and not in it.
# With `frame_bits` some of these make the start-up gamma tables, which every host and show replaces.
HOST_KEYS = {
    *("width", "height", "colors", "gamma", "threshold", "fit", "white_balance", "calibration"),
    *("layout", "panels", "power", "show", "rext_ohms", "current_at", "thermal_bits", "flash_mib"),
}
# The keys that count by their effect.
_INDIRECT_KEYS = {"vcc", "clock_mhz", "dao_edge", "en_lag_ns", "gbc", "dither", "lengths"}


@dataclass(frozen=True, kw_only=True)
class Build(Record):
    """The payload of the answer to Request.BUILD."""

    system_khz: int = bit_field(20)  # rounded down, so that `Timing` finds the same divider
    digest: int = bit_field(_DIGEST_BITS)

    @classmethod
    def of(cls, timing: Timing) -> Self:
        return cls(system_khz=int(timing.system_hz // 1000), digest=digest(timing.display))

    @classmethod
    def from_status(cls, status: Status) -> Self:
        return cls.unpack(status.pack() >> BUILD_OFFSET)


def digest(display: Display) -> int:
    """A hash of every key of display.toml that goes into the bitstream.

    Keys at their defaults are left out, so a key that a later release adds changes no digest.
    """
    keys = {
        key.name: value
        for key in fields(display)
        if key.name not in HOST_KEYS | _INDIRECT_KEYS and (value := getattr(display, key.name)) != key.default
    }
    keys["clock_hz"] = round(Timing.wanted_clock(display)[0])
    keys["lag_ns"] = display.lag_ns
    keys["gbc"] = display.chip.gbc and display.start_gbc
    if np.ptp(display.start_codes):
        keys["gbc"] = str(display.start_codes.tolist())
    if display.is_uneven:
        keys["lengths"] = str(display.lengths)
    if display.monitor:  # it is told which outputs have LEDs
        keys["monitor"] = (*astuple(display.monitor), zlib.crc32((display.pixel_map >= 0).tobytes()))
    keys["dither"] = display.dither and display.boot == "show"  # the show's dimmer; the host dithers the rest
    text = "\n".join(f"{key}={_spelling(value)}" for key, value in sorted(keys.items()))
    return zlib.crc32(text.encode()) % (1 << _DIGEST_BITS)


def _spelling(value: object) -> str:
    """A value as text that does not depend on order, letter case, spaces, or the type of a number."""
    if isinstance(value, tuple):
        return f"[{','.join(sorted(map(_spelling, value)))}]"
    return repr(float(value)) if isinstance(value, int | float) else str(value).upper().replace(" ", "")
