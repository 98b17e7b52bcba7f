"""The clocks of a display, its program, and the rates that follow from them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import ceil, floor, inf

from ..chips import CHIPS
from ..chips.assembler.program import Program
from ..chips.assembler.setup import Setup
from ..chips.bcm.schedule import COMPACT_VISITS, VISIT_COUNTS, RefreshOutOfReach
from ..chips.families.sequences import assemble
from ..errors import InputError
from .description import MAX_SPI_MHZ, Display

__all__ = ["Timing"]

_SYSTEM_HZ = 50e6  # twice the chips' rating, and about all that an iCE40 UP5K can do

# At 3.5 cycles a bit the UART still reads a sender that is 2% off. One-bit levels reach the frame store one
# by one, which takes 38 cycles a byte.
_CYCLES_PER_BIT = 3.5
_CYCLES_PER_BIT_AT_DEPTH_1 = 3.9

# A deeper display swaps frames between two visits to its rows, if a refresh takes longer than this.
_SHALLOW_DEPTH, _LONGEST_SWAP_NS = 8, 4e6
_PARSER_CYCLES = 10  # for a byte from SPI
_PLL_SHARE = 0.95  # a board's PLL mostly comes this near to the ideal clock


class Timing:
    """The clocks of a display, its sequencer's program, and the rates that follow from them.

    `system_hz` is the controller's clock. Without it, the ideal one for this display is taken. `compact`
    keeps the program short, for an FPGA with little memory to spare, at the price of more flicker. `link` is
    accepted for older programs, and has no effect: see `check_link`.
    """

    def __init__(
        self, display: Display, system_hz: float | None = None, *, link: bool = True, compact: bool = False
    ) -> None:
        if system_hz is not None and not 0 < system_hz < inf:
            raise InputError(f"system_hz is {system_hz:g}; it must be a frequency above 0, or None")
        self.display = display
        self.compact = compact
        self.warnings: list[str] = []
        self._check_clock()
        wanted_hz, self.limit = self.wanted_clock(display)
        self.divider = _ideal_divider(wanted_hz)
        self.system_hz = 2 * self.divider * wanted_hz
        if system_hz is not None and system_hz != self.system_hz:
            self.system_hz = system_hz
            self.divider = int(-(-system_hz // (2 * wanted_hz + 1e-3)))
            self.limit = f"the system clock of {system_hz / 1e6:.6g} MHz, within {self.limit}"
        self.clock_hz = self.system_hz / (2 * self.divider)
        if display.refresh_hz:
            try:
                _ = self.program
            except RefreshOutOfReach as error:
                raise RefreshOutOfReach(error.wanted_hz, error.highest_hz, _refresh_cures(display)) from None

    @staticmethod
    def wanted_clock(display: Display) -> tuple[float, str]:
        """The shift clock that a display asks for, in Hz, and what sets it, in words."""
        if display.clock_mhz is not None:
            return display.clock_mhz * 1e6, f"clock_mhz = {display.clock_mhz:g}"
        limit_mhz, limit = _clock_limit(display)
        return limit_mhz * 1e6, limit

    def _check_clock(self) -> None:
        display, (limit_mhz, limit) = self.display, _clock_limit(self.display)
        if display.clock_mhz is None or display.clock_mhz <= limit_mhz:
            return
        above = f"clock_mhz = {display.clock_mhz:g} is above"
        if display.clock_mhz > display.chip.rated_mhz:
            raise InputError(f"{above} {_rating(display)}; lower it or leave it out")
        self.warnings.append(f"{above} {limit}: a typical chip's DAO comes too late for the next chip")

    @property
    def spi_hz(self) -> float:
        """The fastest SCK that a host may use. It does not depend on the board, so the host knows it too."""
        return spi_hz(self.display)

    @property
    def fastest_spi_hz(self) -> float:
        """The most that `spi_mhz` may be, with this system clock."""
        return _fastest_spi_hz(self.display, self.system_hz)

    @property
    def pin_latency(self) -> int:
        """The cycles by which every pin is delayed, while `frame_bits` looks a value up."""
        return 3 if self.display.frame_bits else 0

    def check_link(self) -> None:
        """Refuse a `baud` or `spi_mhz` that is too fast for the system clock. Only the link asks this."""
        if self.display.link == "spi":
            if self.spi_hz > (fastest := self.fastest_spi_hz):
                raise InputError(
                    f"SPI at {self.spi_hz / 1e6:g} MHz is too fast for a {self.system_hz / 1e6:.4g} MHz"
                    f" system clock at this depth; set spi_mhz = {floor(fastest / 1e5) / 10:g} or less"
                )
            return
        fastest = self.system_hz / (_CYCLES_PER_BIT if self.display.depth > 1 else _CYCLES_PER_BIT_AT_DEPTH_1)
        if self.display.baud > fastest:
            raise InputError(
                f"baud = {self.display.baud} is too fast for a {self.system_hz / 1e6:.4g} MHz system clock; "
                f"use at most {floor(fastest)}, or raise the shift clock"
            )

    @cached_property
    def program(self) -> Program:
        return self._assemble(self.display.refresh_hz)

    def _assemble(self, refresh_hz: float | None) -> Program:
        display = self.display
        setup = Setup(
            length=display.length,
            count=display.count,
            uneven=display.is_uneven,
            watches=display.monitor is not None,
            rows=display.scan_rows,
            depth=display.depth,
            external=display.pwm_clock == "external",
            readback=display.readback,
            short_sense=display.short_sense,
            row_enable=display.row_enable,
            row_shift=display.row_select == "shift",
            blank_ns=display.blank_ns,
            row_settle_ns=display.row_settle_ns,
            en_lag_ns=display.lag_ns,
            refresh_hz=refresh_hz,
            most_visits=COMPACT_VISITS if self.compact else max(VISIT_COUNTS),
            gck_start=display.gck_start,
            beat_ns=1e9 / self.clock_hz,
            divider=self.divider,
            swap_ns=_LONGEST_SWAP_NS if display.depth > _SHALLOW_DEPTH else inf,
        )
        chip = display.chip
        if chip.alarm and self.pin_latency:  # ALARM answers as much later as the pins are
            chip = replace(chip, detect_ns=chip.detect_ns + 1e9 * self.pin_latency / self.system_hz)
        return assemble(chip, setup)

    @property
    def refresh_hz(self) -> float:
        """The rate at which the light repeats. On the chips' own oscillators it is the typical one.

        Steady light does not repeat. For it, this is how often a new frame can come.
        """
        if self.program.refresh_beats:
            return self.clock_hz / self.program.refresh_beats
        assert self.display.chip.oscillator_mhz
        return self.display.chip.oscillator_mhz[1] * 1e6 / 2**self.display.chip.bits

    @property
    def flicker_hz(self) -> float | None:
        """The flash rate of a half-bright LED, from its longest dark time; None for steady light."""
        if self.program.flash_beats:
            return self.clock_hz / self.program.flash_beats
        return self.refresh_hz if self.display.chip.pwm else None

    @property
    def unit_ns(self) -> float | None:
        """The light of level 1 in one refresh; None for steady light."""
        chip = self.display.chip
        if not chip.pwm:
            return self.program.unit_ns
        return 1e9 / (self.clock_hz if self.program.refresh_beats else self.refresh_hz * 2**chip.bits)

    @property
    def light_error_lsb(self) -> float:
        """The worst level's error in steps. It comes from compensating EN's lag only in whole ticks."""
        return self.program.light_error

    @property
    def rests(self) -> bool:
        """Whether the chips hold the picture by themselves, so that an old frame is seldom sent again."""
        return self.display.scan_rows == 1 and self.display.depth == self.display.chip.bits

    @property
    def wire_frame_hz(self) -> float:
        """How often a whole frame, with all its rows and planes, can be shifted into the chips."""
        program = self.program
        beats = program.frame_beats if self.rests else max(program.swap_beats, program.refresh_beats or 0)
        return self.clock_hz / beats

    @property
    def swap_s(self) -> float:
        """The longest that a committed frame waits for the swap. A frame that begins meanwhile is refused.

        It is a whole refresh, or one visit to the rows where a deep display's refresh takes over 4 ms.
        """
        return self.program.swap_beats / self.clock_hz

    @property
    def lit_share(self) -> float:
        """The share of its row's time for which an output at the highest level is on."""
        return self.program.lit_share


def _refresh_cures(display: Display) -> Iterator[str]:
    """The changes to one key that are found to reach `refresh_hz`, with room for a board's slower clock."""
    chip, wanted_hz = display.chip, (display.refresh_hz or 0) / _PLL_SHARE
    quicker = [other for other in CHIPS.values() if other.pwm and other.bits < chip.bits]
    searches = [
        {"leave clock_mhz out": {"clock_mhz": None}} if display.clock_mhz else {},
        {"set pwm_clock = 'external'": {"pwm_clock": "external"}} if chip.pwm else {},
        {f"set depth = {n}": {"depth": n, "frame_bits": None} for n in range(display.depth - 1, 0, -1)},
        {
            f"take {other.name}, whose PWM period is shorter": {"chip": other, "depth": other.bits}
            for other in quicker
        },
    ]
    for search in searches:
        for words, keys in search.items():
            with suppress(InputError):
                Timing(replace(display, refresh_hz=None, **keys))._assemble(wanted_hz)
                yield words
                break


def spi_hz(display: Display) -> float:
    """`Timing.spi_hz`, for which no program need be assembled."""
    if display.spi_mhz:
        return display.spi_mhz * 1e6
    ideal_hz = 2 * (wanted_hz := Timing.wanted_clock(display)[0]) * _ideal_divider(wanted_hz)
    return min(MAX_SPI_MHZ, floor(_fastest_spi_hz(display, _PLL_SHARE * ideal_hz) / 1e6)) * 1e6


def link_s(display: Display, size: float = 1) -> float:
    """The time that `size` bytes take on the link. A UART adds a start bit and a stop bit to each."""
    return 8 * size / spi_hz(display) if display.link == "spi" else 10 * size / display.baud


def link_speed(display: Display) -> str:
    """The link's speed in words, such as "115200 baud"."""
    return f"{spi_hz(display) / 1e6:g} MHz over SPI" if display.link == "spi" else f"{display.baud} baud"


def _rating(display: Display) -> str:
    return f"{display.chip.name}'s rating of {display.chip.rated_mhz:g} MHz"


def _clock_limit(display: Display) -> tuple[float, str]:
    """The fastest shift clock that the chain allows, in MHz, and why."""
    chip = display.chip
    cascade_mhz = chip.cascade_mhz(display.vcc, falling=display.dao_edge == "falling")
    if display.length > 1 and cascade_mhz < chip.rated_mhz:
        return cascade_mhz, f"the cascade limit of {cascade_mhz:.4g} MHz at {display.vcc:g} V"
    return chip.rated_mhz, _rating(display)


def _ideal_divider(clock_hz: float) -> int:
    return max(1, floor(_SYSTEM_HZ / (2 * clock_hz)))


def _fastest_spi_hz(display: Display, system_hz: float) -> float:
    """SPI cannot be stalled, so a byte's words must all be stored before the next byte is whole."""
    bits = display.stored_bits
    pieces = 1 if display.frame_bits else ceil(bits / 4)
    word_cycles = 2 * pieces + (4 if display.depth > 8 else 2)  # the gamma table takes two more
    return 8 * system_hz / (1 + max(_PARSER_CYCLES, ceil(8 / bits) * word_cycles))
