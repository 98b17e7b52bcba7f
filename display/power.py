"""The power budget: output currents and voltages, dissipation, and the resistors that set and sense them."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .chains import spread
from .description import Display

DISAGREE = 0.1
"""`led_ma` and `rext_ohms` disagree if their currents differ by more than this share."""

# From DM133's worked example of short detection.
_RED_VOLTS, _OTHER_VOLTS = (1.7, 2.4), (3.0, 4.0)
_SWITCH_VOLTS = 0.1
_OPEN_BELOW_VOLTS = 0.3
_REGULATES_ABOVE_VOLTS = 0.4
_MAX_SENSE_MA = 15

_E96_OHMS = np.outer([1, 10, 100], np.rint(100 * 10 ** (np.arange(96) / 96))).ravel()


def _multipliers(display: Display) -> tuple[tuple[float, float], ...]:
    return min(display.chip.columns, key=lambda column: abs(column.vcc - display.vcc)).multipliers


def _base_ma(display: Display, ohms: np.ndarray) -> np.ndarray:
    """The current that resistors on REXT set, before GBC. NaN where the datasheet has no formula."""
    if not (table := _multipliers(display)):
        return ohms * np.nan
    # The table gives M against the current sought; each of its points also fixes a current through REXT.
    currents_ma, multipliers = np.transpose(table)
    rext_ma = 1000 * display.chip.rext_volts / ohms
    return rext_ma * np.interp(rext_ma, currents_ma / multipliers, multipliers)


def _share(display: Display, codes: Any) -> Any:
    """The share of the base current that GBC codes give."""
    if not (gbc := display.chip.gbc):
        return 1
    return (codes + gbc.offset) / (
        gbc.default + gbc.offset if display.current_at == "power-on" else gbc.full_scale
    )


def rext_currents_ma(display: Display) -> np.ndarray:
    """The current that `rext_ohms` gives each chip at its start-up code, by [chain, chip]; or else NaN."""
    return _base_ma(display, display.chip_ohms) * _share(display, display.start_codes)


def output_current_ma(display: Display) -> float | None:
    """The highest of `rext_currents_ma`; None without `rext_ohms`, or without a formula."""
    highest = rext_currents_ma(display)[display.fitted].max()
    return None if np.isnan(highest) else float(highest)


def stated_currents_ma(display: Display) -> np.ndarray:
    """The current that `led_ma` gives each output, by [row, chain, chip, out]; or else NaN."""
    return _by_output(display, dict(display.power.led_ma), np.nan)


def currents_ma(display: Display) -> np.ndarray:
    """Each output's current at the start-up code, by [row, chain, chip, out]; 0 if unknown or with no LED.

    It is `led_ma`, unless `rext_ohms` gives clearly more.
    """
    stated, computed = stated_currents_ma(display), rext_currents_ma(display)[..., None]
    worse = np.where(np.isnan(stated) | (computed > stated * (1 + DISAGREE)), computed, stated)
    return np.nan_to_num(worse) * (display.pixel_map >= 0)[display.output_numbers]


def known_currents_ma(display: Display) -> dict[str, float]:
    """The highest current of each colour of LED that `led_ma` or `rext_ohms` gives."""
    each, given, computed = currents_ma(display), dict(display.power.led_ma), output_current_ma(display)
    colors = [color for color in display.channels if color in given or computed is not None]
    unwired = {color: given.get(color, computed or 0) for color in colors}
    return {c: float(each[leds].max()) if (leds := display.leds_of(c)).any() else unwired[c] for c in colors}


def led_currents_ma(display: Display) -> dict[str, float] | None:
    """The same, if all colours are known."""
    return known if len(known := known_currents_ma(display)) == len(display.channels) else None


def suggested(display: Display) -> dict[str, dict[str, Any]] | None:
    """For each colour of `led_ma`: the E96 resistor for REXT, the GBC code, and the current that they give.

    The code is the start-up one, unless the resistor would then lie outside the datasheet's table. There is
    no suggestion for a chip whose own datasheet has no formula, or for a current outside its range.
    """
    chip, table = display.chip, _multipliers(display)
    if not (table and display.power.led_ma) or chip.borrowed_from:
        return None
    (low_ma, high_ma), found = chip.current_range_ma, {}
    for color, wanted_ma in display.power.led_ma:
        code = None
        if chip.gbc:
            own = display.start_codes[display.leds_of(color).any(axis=(0, 3))]
            start, codes = own.max() if own.size else display.start_gbc, np.arange(1, 2**chip.gbc.bits)
            needed_ma = wanted_ma / _share(display, codes)
            outside_ma = np.abs(needed_ma - needed_ma.clip(table[0][0], table[-1][0] / 1.015))
            code = int(codes[np.lexsort((np.abs(codes - start), outside_ma))[0]])
        given_ma = _base_ma(display, _E96_OHMS) * _share(display, code)
        error = np.where(
            (low_ma <= given_ma) & (given_ma <= high_ma), np.abs(given_ma / wanted_ma - 1), np.inf
        )
        best = int(error.argmin() if error.min() <= 0.02 else np.abs(given_ma - wanted_ma).argmin())
        if low_ma <= wanted_ma <= high_ma:
            found[color] = {
                "rext_ohms": int(_E96_OHMS[best]),
                "gbc": code,
                "ma": round(given_ma[best].item(), 3),
            }
    return found or None


def highest_gbc(display: Display) -> np.ndarray:
    """The highest GBC code, by [chain, chip], that is not known to exceed the chip's current limit.

    It is never below the start-up code, which the controller writes by itself and `check` warns about.
    """
    gbc = display.chip.gbc
    assert gbc
    steps = display.chip.current_range_ma[1] / np.maximum(_gbc_step_ma(display).max(axis=(0, 3)), 1e-9)
    return np.clip(np.floor(steps + 1e-9) - gbc.offset, display.start_codes, 2**gbc.bits - 1).astype(int)


def check_gbc(display: Display, codes: ArrayLike) -> None:
    """Refuse GBC codes that would exceed the current limit. Give one for all chips, or one for each."""
    chip, highest, each = display.chip, highest_gbc(display), spread(codes, display.lengths, "GBC code")
    assert chip.gbc
    for chain, place in np.argwhere(each > highest)[:1]:
        code = each[chain, place]
        current_ma = _gbc_step_ma(display)[:, chain, place].max() * (int(code) + chip.gbc.offset)
        raise InputError(
            f"GBC code {code} would drive {current_ma:.1f} mA in chip {place} of chain {chain}, and"
            f" {chip.name} allows {chip.current_range_ma[1]:g} mA; use at most {highest[chain, place]}"
        )


def output_currents_ma(display: Display, codes: np.ndarray) -> np.ndarray:
    """Each output's current at these GBC codes, which are by [chain, chip]; 0 if unknown, or with no LED."""
    assert display.chip.gbc
    return (_gbc_step_ma(display) * (codes + display.chip.gbc.offset)[..., None]).ravel()


def _gbc_step_ma(display: Display) -> np.ndarray:
    """The current that one GBC step adds to each output, by [row, chain, chip, out]; 0 if unknown."""
    assert display.chip.gbc
    steps = (display.start_codes + display.chip.gbc.offset)[..., None]
    step_ma = currents_ma(display) / np.maximum(steps, 1)
    if steps.all():
        return step_ma
    # No current flows at start-up, so only REXT can tell.
    return np.where(
        steps,
        step_ma,
        currents_ma(replace(display, gbc=1, power=replace(display.power, led_ma=(), max_amps=None))),
    )


def led_volts(display: Display, color: str) -> float:
    """The supply of this colour's LEDs."""
    volts = display.power.led_volts
    return dict(volts)[color] if isinstance(volts, tuple) else volts


def forward_volts(display: Display, color: str) -> tuple[float, float]:
    """The lowest and highest forward voltage of this colour's LEDs."""
    low, high = sorted(
        dict(display.power.forward_volts).get(color, _RED_VOLTS if color == "R" else _OTHER_VOLTS)
    )
    return low, high


def output_volts(display: Display) -> dict[str, float]:
    """The highest voltage on a lit output, for each colour: the supply minus the lowest forward voltage."""
    return {c: max(0, led_volts(display, c) - forward_volts(display, c)[0]) for c in display.channels}


def output_limit_volts(display: Display) -> float | None:
    """The highest voltage allowed on a lit output, if the datasheet gives one."""
    return display.chip.on_share and display.chip.on_share * display.vcc


def full_white_amps(display: Display, lit_share: float) -> float:
    """The mean current from the LEDs' supply with every LED at its highest level."""
    return float(currents_ma(display).sum()) / display.scan_rows * lit_share / 1000


def dissipation_w(display: Display, lit_share: float) -> float:
    """The hottest chip's dissipation, with every LED at its highest level and lowest forward voltage."""
    output_mw = (
        (currents_ma(display) * _by_output(display, output_volts(display), 0)).sum(axis=3).mean(axis=0)
    )
    # IDD is nearly linear in the current through REXT. With REXT unknown, the highest stated figure serves.
    ohms, supply_ma = np.transpose(sorted(display.chip.supply_ma, reverse=True))
    idd_ma = np.interp(1 / np.nan_to_num(display.chip_ohms, nan=ohms[-1]), 1 / ohms, supply_ma)
    return float((display.vcc * idd_ma + output_mw * lit_share)[display.fitted].max()) / 1000


def junction_limit_c(display: Display) -> float:
    """The chip's alarm temperature, or without an alarm its highest rating."""
    chip = display.chip
    return min(chip.junction_max_c, chip.alarm_c or chip.junction_max_c)


def junctions_c(display: Display, heat_w: float) -> dict[str, float]:
    """The junction temperature in each of the chip's packages."""
    return {name: display.power.ambient_c + heat_w * resistance for name, resistance in display.chip.packages}


def package_limits_w(display: Display) -> dict[str, float]:
    """The power that each package can dissipate at the ambient temperature, within `junction_limit_c`."""
    rise_c = max(0, junction_limit_c(display) - display.power.ambient_c)
    return {name: rise_c / resistance for name, resistance in display.chip.packages}


def sense_ohms(display: Display, color: str, current_ma: float) -> float:
    """The short-sense resistor for this colour.

    It lies midway between the least that starves a good LED's output, and the most that lets a shorted LED's
    output regulate.
    """
    supply_volts = led_volts(display, color) - _SWITCH_VOLTS
    least_volts = max(0, supply_volts - forward_volts(display, color)[0] - _OPEN_BELOW_VOLTS)
    most_volts = supply_volts - _REGULATES_ABOVE_VOLTS
    return (least_volts + most_volts) / 2 / (min(current_ma, _MAX_SENSE_MA) / 1000)


def short_test_volts(display: Display, colors: str = "") -> tuple[float, float] | None:
    """The range of supply voltages in which the chip's short test works, for these colours or for all.

    A short must lift the output past the threshold, and the LED with the lowest forward voltage must not.
    """
    if not display.chip.short_shares:
        return None
    threshold_volts = display.vcc * display.chip.short_shares[display.short_threshold == "low"]
    lowest_volts = min(forward_volts(display, color)[0] for color in colors or display.channels)
    return threshold_volts, threshold_volts + lowest_volts


def _by_output(display: Display, by_color: dict[str, float], other: float) -> np.ndarray:
    """A figure for some colours, by [row, chain, chip, out]. Other outputs get `other`."""
    figures = np.array([by_color.get(color, other) for color in display.channels], float)
    each = np.where(display.pixel_map < 0, other, figures[display.pixel_map % len(figures)])
    return each[display.output_numbers]
