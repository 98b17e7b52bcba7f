"""The power budget: output currents and voltages, dissipation, and the short-sense resistors."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .description import Display

# From DM133's worked example of short detection.
_RED_VOLTS, _OTHER_VOLTS = (1.7, 2.4), (3.0, 4.0)
_SWITCH_VOLTS = 0.1
_OPEN_BELOW_VOLTS = 0.3
_REGULATES_ABOVE_VOLTS = 0.4
_MAX_SENSE_MA = 15


def output_current_ma(display: Display) -> float | None:
    """An output's current at the start-up GBC code; None without `rext_ohms`, or without a formula."""
    chip = display.chip
    column = min(chip.columns, key=lambda column: abs(column.vcc - display.vcc))
    if display.rext_ohms is None or not column.multipliers:
        return None
    # The table gives M against the current sought; each of its points also fixes a current through REXT.
    currents_ma, multipliers = np.transpose(column.multipliers)
    rext_ma = 1000 * chip.rext_volts / display.rext_ohms
    base_ma = rext_ma * float(np.interp(rext_ma, currents_ma / multipliers, multipliers))
    if not chip.gbc:
        return base_ma
    share = chip.gbc.scale(display.start_gbc)
    return base_ma * (share / chip.gbc.scale(chip.gbc.default) if display.current_at == "power-on" else share)


def known_currents_ma(display: Display) -> dict[str, float]:
    """The current of each colour of LED that `led_ma` or `rext_ohms` gives, at the start-up GBC code."""
    given, computed = dict(display.power.led_ma), output_current_ma(display)
    return given if computed is None else dict.fromkeys(display.channels, computed) | given


def led_currents_ma(display: Display) -> dict[str, float] | None:
    """The current of each colour of LED, if all are known."""
    known = known_currents_ma(display)
    return {c: known[c] for c in display.channels} if len(known) == len(display.channels) else None


def highest_gbc(display: Display) -> np.ndarray:
    """Return the highest GBC code, by [chain, chip], that is not known to exceed the chip's current limit.

    It is never below the start-up code, which the controller writes by itself and `check` warns about.
    """
    gbc = display.chip.gbc
    assert gbc
    steps = display.chip.current_range_ma[1] / np.maximum(_gbc_step_ma(display).max(axis=(0, 3)), 1e-9)
    return np.clip(np.floor(steps + 1e-9) - gbc.offset, display.start_gbc, 2**gbc.bits - 1).astype(int)


def check_gbc(display: Display, codes: ArrayLike) -> None:
    """Refuse GBC codes that would exceed the current limit. Give one for all chips, or one for each."""
    chip, highest = display.chip, highest_gbc(display)
    assert chip.gbc
    if np.size(codes) not in (1, highest.size):
        raise InputError(
            f"there are {np.size(codes)} GBC codes for {highest.size} chips; give one, or one each"
        )
    each = np.resize(codes, highest.shape)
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
    gbc = display.chip.gbc
    assert gbc
    if steps := display.start_gbc + gbc.offset:
        known = known_currents_ma(display)
        step_ma = {color: known.get(color, 0) / steps for color in display.channels}
    else:  # no current flows at start-up, so only REXT can tell
        step_ma = dict.fromkeys(display.channels, output_current_ma(replace(display, gbc=1)) or 0)
    return _by_output(display, step_ma)


def forward_volts(display: Display, color: str) -> tuple[float, float]:
    """The lowest and highest forward voltage of this colour's LEDs."""
    low, high = sorted(
        dict(display.power.forward_volts).get(color, _RED_VOLTS if color == "R" else _OTHER_VOLTS)
    )
    return low, high


def output_volts(display: Display) -> dict[str, float]:
    """The highest voltage on a lit output, for each colour: the supply minus the lowest forward voltage."""
    return {c: max(0, display.power.led_volts - forward_volts(display, c)[0]) for c in display.channels}


def output_limit_volts(display: Display) -> float | None:
    """The highest voltage allowed on a lit output, if the datasheet gives one."""
    return display.chip.on_share and display.chip.on_share * display.vcc


def full_white_amps(display: Display, currents_ma: dict[str, float], lit_share: float) -> float:
    """The mean current from the LEDs' supply with every LED at its highest level."""
    return float(_chip_means(display, currents_ma).sum()) * lit_share / 1000


def dissipation_w(display: Display, currents_ma: dict[str, float], lit_share: float) -> float:
    """The hottest chip's dissipation, with every LED at its highest level and lowest forward voltage."""
    output_mw = {color: currents_ma[color] * volts for color, volts in output_volts(display).items()}
    # IDD is nearly linear in the current through REXT. With REXT unknown, the highest stated figure serves.
    ohms, supply_ma = np.transpose(sorted(display.chip.supply_ma, reverse=True))
    idd_ma = np.interp(1 / (display.rext_ohms or ohms[-1]), 1 / ohms, supply_ma)
    return float(display.vcc * idd_ma + _chip_means(display, output_mw).max() * lit_share) / 1000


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
    supply_volts = display.power.led_volts - _SWITCH_VOLTS
    least_volts = max(0, supply_volts - forward_volts(display, color)[0] - _OPEN_BELOW_VOLTS)
    most_volts = supply_volts - _REGULATES_ABOVE_VOLTS
    return (least_volts + most_volts) / 2 / (min(current_ma, _MAX_SENSE_MA) / 1000)


def short_test_volts(display: Display) -> tuple[float, float] | None:
    """The range of LED supply voltages in which the chip's short test works.

    A short must lift the output past the threshold, and the LED with the lowest forward voltage must not.
    """
    if not display.chip.short_shares:
        return None
    threshold_volts = display.vcc * display.chip.short_shares[display.short_threshold == "low"]
    return threshold_volts, threshold_volts + min(forward_volts(display, c)[0] for c in display.channels)


def _chip_means(display: Display, by_color: dict[str, float]) -> np.ndarray:
    """Sum a figure over each chip's LEDs and average it over the rows, giving [chain, chip]."""
    return _by_output(display, by_color).sum(axis=3).mean(axis=0)


def _by_output(display: Display, by_color: dict[str, float]) -> np.ndarray:
    """Spread a figure for each colour over [row, chain, chip, out], with 0 where there is no LED."""
    figures = np.array([by_color[color] for color in display.channels])
    return np.where(display.pixel_map < 0, 0, figures[display.pixel_map % len(figures)])[
        display.output_numbers
    ]
