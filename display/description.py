"""`Display`, the validated and frozen form of display.toml."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Annotated, Any, Literal, cast

import numpy as np

from ..chips import BUILT_IN_NAMES, CHIPS, Chip, find_chip
from ..chips.families.chip import FIRST_PLUG_IN_CODE, PLUG_IN_CODE
from ..errors import InputError, InputWarning
from .chains import chain_length, chip_values, fitted, is_by_color, one_or_each, settle_lengths
from .layout import Indices, LayoutParameters, pixel_map
from .read.validators import (
    apply,
    choice,
    color_order,
    either,
    flag,
    list_of,
    number,
    per_color,
    pin_list,
    pin_name,
    quoted,
    suggest,
    text,
    validate_fields,
    whole,
    wire_list,
)
from .tables import MAX_SIDE, Layout, Monitor, Panels, Power, Show

MAX_LENGTH = 1023
MAX_COUNT = 16
MIN_BAUD = 115_200
OWN_BOARD = "own"
MAX_OUTPUTS = 1 << 20
MAX_PIXELS = 1 << 22
MIN_SPI_MHZ, MAX_SPI_MHZ = 0.1, 30
MAX_MODULATED_DEPTH = 16
ONE_KIND = "a display has one kind, so write a file for each, and build them as examples/two_chips/ does"


def _chip(value: Any) -> Chip:
    if isinstance(value, Chip):
        return value
    if len(names := {find_chip(word) for word in re.findall(r"\w+", str(value)[:200])} - {None}) > 1:
        raise ValueError(f"names {len(names)} kinds of chip; {ONE_KIND}")
    if not (chip := find_chip(str(value))):
        raise ValueError(f"is not a known chip; {suggest(str(value).strip().upper(), CHIPS)}")
    return chip


def _gamma(value: Any) -> float | str:
    try:
        return "cie" if str(value).strip().lower() == "cie" else number(0.1, 5)(value)
    except ValueError:
        raise ValueError("must be a number from 0.1 to 5, or 'cie'") from None


@dataclass(frozen=True, kw_only=True)
class Display:
    """A display, as display.toml describes it. Invalid values raise InputError."""

    chip: Annotated[Chip, _chip]
    #: The chips in each chain. Given as a list, it becomes the longest chain's, and `count` may be left out.
    length: Annotated[int, chain_length(whole(1, MAX_LENGTH))]
    lengths: tuple[int, ...] = field(init=False, repr=False)
    count: Annotated[int, whole(1, MAX_COUNT)] = 1
    vcc: Annotated[float, number(3, 5.5, "V")] = 5.0
    #: The shift clock. Timing checks it against the chip's rating.
    clock_mhz: Annotated[float | None, number(0.001, 1000, "MHz")] = None
    pwm_clock: Annotated[Literal["internal", "external"], choice("internal", "external")] = "internal"
    readback: Annotated[bool, flag] = True
    dao_edge: Annotated[Literal["rising", "falling"], choice("rising", "falling")] = "rising"
    rext_ohms: Annotated[Any, one_or_each(number(100, 100_000, "ohms"))] = None
    short_sense: Annotated[bool, flag] = False
    #: The code written at start-up, which is also 100% brightness. None is the chip's power-on code.
    gbc: Any = None
    #: The positions of T130, T170 and Tshut among a chip's command bits; 0 comes out first.
    thermal_bits: Annotated[tuple[int, int, int], list_of(whole(0, 9), 3)] = (0, 1, 2)
    #: SV: a short is an output above VCC, or above 5/6 of it.
    short_threshold: Annotated[Literal["high", "low"], choice("high", "low")] = "high"
    #: The GBC code at which the datasheet's current formula holds, where it does not say.
    current_at: Annotated[Literal["full", "power-on"], choice("full", "power-on")] = "full"
    #: How much longer the light lasts than an EN pulse. None is the datasheet's figure.
    en_lag_ns: Annotated[float | None, number(-1000, 10_000, "ns")] = None
    #: The GCK pulse after the mode command at which the outputs start. None is one whole period.
    gck_start: Annotated[int | None, whole(2, 65_536)] = None
    #: The wires that are inverted between the connector and the chips.
    invert: Annotated[tuple[str, ...], wire_list] = ()

    width: Annotated[int, whole(1, MAX_SIDE, "px")]
    height: Annotated[int, whole(1, MAX_SIDE, "px")]
    colors: Annotated[str, color_order] = "RGB"
    gamma: Annotated[float | Literal["cie"], _gamma] = 2.2
    #: Spread what rounding would lose over neighbouring pixels.
    dither: Annotated[bool, flag] = False
    #: At depth 1, the least 8-bit value that lights an output. None is where gamma gives half the light.
    threshold: Annotated[int | None, whole(1, 255)] = None
    depth: Annotated[int, whole(1, 16, "bits")] = cast(int, None)  # left out, it becomes the chip's own
    #: The frame store keeps 8-bit values, which become levels as they are shifted. None keeps levels.
    frame_bits: Annotated[int | None, whole(1, 16, "bits")] = None
    scan_rows: Annotated[int, whole(1, 32)] = 1
    row_select: Annotated[Literal["binary", "one-hot", "shift"], choice("binary", "one-hot", "shift")] = (
        "binary"
    )
    #: Without an enable wire the selected row always has power, and only EN makes it dark.
    row_enable: Annotated[bool, flag] = True
    #: The polarity of one-hot lines, of the rows' enable, and of a row shift register's active bit.
    row_active: Annotated[Literal["high", "low"], choice("high", "low")] = "high"
    blank_ns: Annotated[float, number(0, 100_000, "ns")] = 500
    #: The delay from switching a row on to its first light.
    row_settle_ns: Annotated[float, number(0, 100_000, "ns")] = 300
    #: The minimum rate at which the light must repeat.
    refresh_hz: Annotated[float | None, number(1, 10_000_000, "Hz")] = None
    fit: Annotated[Literal["cover", "contain", "stretch"], choice("cover", "contain", "stretch")] = "cover"
    white_balance: Annotated[tuple[tuple[str, float], ...], per_color(number(0, 1, "share"))] = ()
    #: A gain for each output, or none.
    calibration: tuple[float, ...] = field(default=(), repr=False)

    layout: Layout = field(default_factory=Layout)
    panels: Panels | None = None
    power: Power = field(default_factory=Power)
    show: Show | None = None
    monitor: Monitor | None = None

    board: Annotated[str | None, lambda name: text(name).lower()] = None
    #: A board of one's own, in place of `board`, which then becomes OWN_BOARD.
    fpga: Annotated[str | None, text] = None
    package: Annotated[str | None, text] = None
    flash_mib: Annotated[float | None, number(0.25, 16)] = None
    #: The oscillator of a board of one's own, or one in place of a named board's.
    oscillator_pin: Annotated[str | None, pin_name] = None
    oscillator_mhz: Annotated[float | None, number(1, 133, "MHz")] = None
    link: Annotated[Literal["uart", "spi"], choice("uart", "spi")] = "uart"
    #: The fastest SCK. None is 30, or less where the controller cannot take that.
    spi_mhz: Annotated[float | None, number(MIN_SPI_MHZ, MAX_SPI_MHZ, "MHz")] = None
    baud: Annotated[int, whole(MIN_BAUD, 12_000_000, "baud")] = 3_000_000
    boot: Annotated[Literal["dark", "test", "show"], choice("dark", "test", "show")] = "dark"
    #: Darken when the host has been silent for this long.
    timeout_s: Annotated[float | None, number(0.0001, 3600, "s")] = None
    #: (wire, pin) for each wire that is moved from the board's default pinout.
    pins: tuple[tuple[str, str], ...] = ()
    #: The pins that carry no wire, and are driven low.
    tie_low: Annotated[tuple[str, ...], pin_list] = ()

    def __post_init__(self) -> None:
        if isinstance(self.length, list | tuple) and self.count == 1:
            object.__setattr__(self, "count", len(self.length) or 1)
        validate_fields(self)
        settle_lengths(self)
        if not self.depth:
            object.__setattr__(self, "depth", self.chip.bits)
        if not self.chip.methods:  # nothing would read DAO, so it takes no pin
            object.__setattr__(self, "readback", False)
        if self.boot == "show" and self.show is None:
            raise InputError("boot = 'show' has nothing to play; add [show] with files = [...]")
        self._check_board()
        self._check_chip()
        self._check_wires()
        self._check_size()
        self._check_color()
        self._check_store_and_link()
        self._check_monitor()

    @property
    def outputs(self) -> int:
        """The number of levels in a frame."""
        return self.scan_rows * self.count * self.length * 16

    @property
    def stored_bits(self) -> int:
        """The width of a word in the frame store."""
        return self.frame_bits or self.depth

    @property
    def max_level(self) -> int:
        return (1 << self.depth) - 1

    @property
    def start_gbc(self) -> int:
        """The highest code that is written at start-up, on a chip with GBC."""
        return int(self.start_codes.max())

    @cached_property
    def start_codes(self) -> Indices:
        """Each chip's GBC code at start-up, by [chain, chip]."""
        return self._chip_values("gbc", self.chip.gbc.default if self.chip.gbc else 0).astype(int)

    @cached_property
    def chip_ohms(self) -> np.ndarray:
        """Each chip's `rext_ohms`, by [chain, chip]; NaN without that key."""
        return self._chip_values("rext_ohms", np.nan)

    def _chip_values(self, key: str, default: float) -> np.ndarray:
        def colors_of() -> dict[str, np.ndarray]:
            return {color: self.leds_of(color).max(axis=(0, 3)) for color in self.channels}

        return chip_values(key, getattr(self, key), default, self.lengths, colors_of)

    @cached_property
    def fitted(self) -> np.ndarray:
        """A mask, by [chain, chip], of the chips that are there."""
        return fitted(self.lengths)

    @property
    def is_uneven(self) -> bool:
        return min(self.lengths) < self.length

    @property
    def chains_in_words(self) -> str:
        """The chains' lengths and their chip, as in "2 x 4 DM634" or "3 + 2 DM634"."""
        sizes = " + ".join(map(str, self.lengths)) if self.is_uneven else f"{self.count} x {self.length}"
        return f"{sizes} {self.chip.name}"

    def leds_of(self, color: str) -> np.ndarray:
        """A mask, by [row, chain, chip, out], of the outputs that have an LED of this colour."""
        channel = self.pixel_map % len(self.channels) == self.channels.index(color)
        return (channel & (self.pixel_map >= 0))[self.output_numbers]

    @cached_property
    def shares_white(self) -> np.ndarray:
        """A mask of the outputs whose coloured LED leaves the common light to its pixel's white LED."""
        if "W" not in self.channels:
            return np.zeros(self.outputs, bool)
        pixels, is_white = self.pixel_map // len(self.channels), self.leds_of("W").ravel()
        return np.isin(pixels, pixels[is_white]) & ~is_white

    @property
    def has_mixed_pixels(self) -> bool:
        """Whether `colors` has W, but some coloured pixels have no white LED."""
        colored = (self.pixel_map >= 0) & ~self.leds_of("W").ravel() if "W" in self.channels else False
        return bool(np.any(colored & ~self.shares_white))

    @property
    def lag_ns(self) -> float:
        """The lag of the light behind EN that the controller allows for. A PWM chip has no EN."""
        if self.chip.pwm:
            return 0.0
        return self.chip.en_lag_ns(self.vcc) if self.en_lag_ns is None else self.en_lag_ns

    @property
    def channels(self) -> str:
        """A pixel's colours in the picture's order (R, G, B, W), whatever the wiring's order."""
        return "".join(color for color in "RGBW" if color in self.colors)

    @property
    def wires(self) -> tuple[str, ...]:
        """The names of the wires between the controller and the chains. A bus has one name."""
        chip, select = self.chip, self.row_select if self.scan_rows > 1 else None
        present = {
            "clk": True,
            "lat": True,
            "dai": True,
            "en_n": not chip.pwm,
            chip.aux_pin or "": chip.aux_pin,
            "sense": self.short_sense,
            "gck": self.pwm_clock == "external",
            "row": select == "binary",
            "row_clk": select == "shift",
            "row_data": select == "shift",
            "row_en": select in ("binary", "shift") and self.row_enable,
            "row_lines": select == "one-hot",
            "alarm_n": chip.alarm,
            "dao": self.readback,
        }
        return tuple(wire for wire, there in present.items() if there)

    @property
    def monitor_wires(self) -> tuple[str, ...]:
        """The names of the monitor's outputs."""
        return ("fault", "hot") if self.monitor else ()

    @cached_property
    def output_numbers(self) -> Indices:
        """The number of each output, as [row, chain, chip, out]."""
        return np.arange(self.outputs).reshape(self.scan_rows, self.count, self.length, 16)

    @cached_property
    def pixel_map(self) -> Indices:
        """For each output, `(y * width + x) * len(channels) + channel`, or -1 if it has no LED."""
        return pixel_map(
            LayoutParameters(**{part.name: getattr(self, part.name) for part in fields(LayoutParameters)})
        )

    def locate(self, output: int) -> tuple[int, int, str] | None:
        """The x, y and colour of an output's LED, or None if it has none."""
        if (place := int(self.pixel_map[output])) < 0:
            return None
        pixel, channel = divmod(place, len(self.channels))
        return pixel % self.width, pixel // self.width, self.channels[channel]

    def require(self, what: str, has: Callable[[Chip], object]) -> None:
        """Refuse a feature that this display's chip lacks. The message names the chips that have it."""
        if not has(self.chip):
            others = either((name for name, chip in CHIPS.items() if has(chip)), "and")
            raise InputError(f"{self.chip.name} does not have {what}, which is for {others}")

    def _check_board(self) -> None:
        keys = ("fpga", "package", "oscillator_pin", "oscillator_mhz")
        if not (given := [key for key in (*keys, "flash_mib") if getattr(self, key)]):
            return
        if self.board not in (None, OWN_BOARD):
            if own := [key for key in given if not key.startswith("oscillator")]:
                raise InputError(
                    f"[board] has both name and {own[0]}, which is for a board of your own; keep one"
                )
            keys = keys[2:]
        if missing := [key for key in keys if key not in given]:
            raise InputError(f"[board] has {given[0]}, so it needs {either(missing, 'and')} too")
        object.__setattr__(self, "board", self.board or OWN_BOARD)

    def _check_chip(self) -> None:
        chip = self.chip
        apply(number(*chip.vcc_range), "vcc", self.vcc)
        if chip.code < FIRST_PLUG_IN_CODE and chip.name not in BUILT_IN_NAMES:
            warnings.warn(
                f"{chip.name} has the code {chip.code}, so a host can take it for a built-in chip;"
                f" {FIRST_PLUG_IN_CODE} to {PLUG_IN_CODE} are for plug-ins",
                InputWarning,
                stacklevel=1,
            )
        if self.power.package:
            apply(choice(*dict(chip.packages)), "package", self.power.package)
        if self.pwm_clock == "external":
            self.require("pwm_clock", lambda chip: chip.pwm)
        for key in "short_sense", "current_at", "thermal_bits", "short_threshold", "gck_start":
            if getattr(self, key) != getattr(Display, key):  # the class holds the default
                self.require(key, lambda chip, key=key: key in chip.settings)
        if self.en_lag_ns is not None:
            self.require("en_lag_ns", lambda chip: not chip.pwm)
        if len(set(self.thermal_bits)) < 3:
            raise InputError(
                f"thermal_bits = {list(self.thermal_bits)} must be three different bit positions"
            )
        if self.dao_edge == "falling":
            self.require("dao_edge", lambda chip: chip.falling_cascade_mhz or chip.columns[0].fall_to_dao_ns)
        if self.gbc is not None:
            self.require("gbc", lambda chip: chip.gbc)
        if self.gbc is not None and chip.gbc:
            codes = one_or_each(whole(0, (1 << chip.gbc.bits) - 1))
            object.__setattr__(self, "gbc", apply(codes, "gbc", self.gbc))

        if chip.pwm and self.depth != chip.bits:
            others = either((name for name, other in CHIPS.items() if not other.pwm), "and")
            raise InputError(
                f"depth = {self.depth}, but {chip.name} makes its own {chip.bits}-bit PWM; leave depth out"
                f" ({others} let you choose it)"
            )
        if not chip.pwm:
            apply(whole(1, MAX_MODULATED_DEPTH), "depth", self.depth)
        if chip.pwm and self.scan_rows > 1 and self.pwm_clock == "internal":
            raise InputError(
                f"scan_rows = {self.scan_rows} needs every {chip.name} to end its PWM period together;"
                " set pwm_clock = 'external' in [chain]"
            )

    def _check_wires(self) -> None:
        if "row_lines" in self.wires:
            lines = ["row_lines" if wire == "row" else wire for wire in self.invert]
            object.__setattr__(self, "invert", wire_list(lines))
        if lacking := [wire for wire in self.invert if wire not in self.wires]:
            raise InputError(
                f"invert names {quoted(lacking[0])}, a wire that this display lacks; use {either(self.wires)}"
            )
        if self.row_enable or self.scan_rows == 1:
            return
        if self.row_select == "one-hot":
            raise InputError(
                "one-hot rows have no enable wire, so row_enable = false does not apply; leave it out"
            )
        if self.chip.pwm:
            raise InputError(
                f"row_enable = false leaves only EN to darken a row, and {self.chip.name} has no EN, so a"
                " reset would leave one row lit; give the rows an enable wire, or set row_select = 'one-hot'"
            )

    def _check_size(self) -> None:
        if self.outputs > MAX_OUTPUTS:
            raise InputError(
                f"{self.outputs} outputs are over the limit of {MAX_OUTPUTS}; lower length or scan_rows"
            )
        if self.layout.map and self.width * self.height > MAX_PIXELS:
            raise InputError(f"{self.width}x{self.height} pixels are over the limit of {MAX_PIXELS}")
        _ = self.pixel_map  # working it out checks the layout

    def _check_store_and_link(self) -> None:
        if self.frame_bits == self.depth:
            object.__setattr__(self, "frame_bits", None)
        if self.frame_bits and (self.frame_bits != 8 or self.depth < 8):
            raise InputError(
                f"frame_bits = {self.frame_bits} does not suit depth = {self.depth}; it can only be 8, with a"
                " greater depth, so change it or leave it out"
            )
        if self.frame_bits and self.dither:
            raise InputError(
                "dither needs a level for each LED, and with frame_bits = 8 all LEDs share a table of 256;"
                " leave one of the two keys out"
            )
        if self.spi_mhz and self.link != "spi":
            raise InputError("spi_mhz has no effect on a UART; set link = 'spi' in [board], or leave it out")

    def _check_monitor(self) -> None:
        if not (monitor := self.monitor):
            return
        self.require("the fault detection that [monitor] needs", lambda chip: chip.methods)
        if not self.readback and not self.chip.alarm:
            raise InputError(
                f"[monitor] reads {self.chip.name} through DAO; wire it back, and set readback = true"
            )
        if monitor.when_hot == "dark":
            self.require("the thermal alarm that when_hot = 'dark' needs", lambda chip: chip.alarm_c)

    def _check_color(self) -> None:
        power = self.power
        tables = {
            "white_balance": self.white_balance,
            "led_ma": power.led_ma,
            "forward_volts": power.forward_volts,
        }
        needs_all = {"rext_ohms": self.rext_ohms, "led_volts": power.led_volts}
        tables |= {
            name: table for name, table in (needs_all | {"gbc": self.gbc}).items() if is_by_color(table)
        }
        for name, table in tables.items():
            if name in needs_all and (lacking := [c for c in self.channels if c not in dict(table)]):
                raise InputError(
                    f"{name} has no value for {either(lacking, 'and')}; give one for each colour"
                )
            if foreign := [color for color, _ in table if color not in self.colors]:
                raise InputError(f"{name} names {either(foreign, 'and')}, but colors = '{self.colors}'")
        _ = self.start_codes, self.chip_ohms  # working them out checks them
        if len(self.calibration) not in (0, self.outputs) or not all(
            0 <= gain <= 1 for gain in self.calibration
        ):
            raise InputError(
                f"calibration must hold a gain from 0 to 1 for each of the {self.outputs} outputs"
            )
        scaling = {
            "white_balance": self.white_balance,
            "calibration": self.calibration,
            "max_amps": power.max_amps,
        }
        for name, value in scaling.items():
            if value and self.depth == 1:
                raise InputError(f"{name} scales levels, which at depth 1 are only on or off; raise depth")
        has_formula = bool(self.chip.columns[0].multipliers)
        if power.max_amps and not (has_formula and self.rext_ohms) and len(power.led_ma) < len(self.colors):
            other = ", or rext_ohms in [chain]" * has_formula
            raise InputError(f"max_amps needs the LEDs' currents; give led_ma for every colour{other}")
