"""Design rule checks: warnings about a display that can still be built."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..chips import CHIPS
from ..errors import InputError
from . import monitor, power, wiring
from .description import MAX_COUNT, Display
from .read.validators import either
from .tables import Power
from .timing import Timing

VISIBLE_BELOW_HZ = 100
_FTDI_UNSTABLE_BAUD = range(6_000_001, 12_000_000)
_ROUNDING = 1e-9  # a figure that is exactly at its limit passes


def warnings(timing: Timing) -> list[str]:
    """Return the warnings about the timing's display. Each names a problem and its cure."""
    display = timing.display
    describes_leds = display.power != Power() or power.known_currents_ma(display)
    return [
        *timing.warnings,
        *_wires(timing),
        *_light(timing),
        *_disagreement(display),
        *_current(display),
        *(voltage_warnings(display) if describes_leds else ()),
        *_heat(timing),
        *monitor.warnings(timing),
    ]


def allows(timing: Timing, **keys: Any) -> bool:
    """Whether the display is still accepted on the same system clock, with other values for some keys."""
    try:
        Timing(replace(timing.display, **keys), timing.system_hz, compact=timing.compact).check_link()
    except InputError:
        return False
    return True


def _wires(timing: Timing) -> Iterator[str]:
    display = timing.display
    if display.link == "uart" and display.baud in _FTDI_UNSTABLE_BAUD:
        faster = ", or 12000000" * allows(timing, baud=12_000_000)
        yield f"FTDI bridges are reported unstable at baud = {display.baud}; use at most 6000000{faster}"
    margin_ns = wiring.setup_margin_ns(display, timing.clock_hz)
    if margin_ns is not None and -_ROUNDING < margin_ns < wiring.THIN_SETUP_NS and not timing.warnings:
        yield (
            f"a typical chip's DAO leaves the next chip only {margin_ns:z.1f} ns of setup margin;"
            f" set clock_mhz = {wiring.spare_clock_mhz(display):g}, which leaves {wiring.SPARE_SETUP_NS} ns"
        )
    if display.dao_edge == "falling" and display.pwm_clock == "external":
        yield (
            f"with pwm_clock = 'external', {display.chip.edge_pin} carries GCK and DAO changes on the rising"
            " edge; leave dao_edge out, and do not tie that pin"
        )


def _light(timing: Timing) -> Iterator[str]:
    display = timing.display
    if (longest := timing.program.dark_settings_length) is not None and display.length > longest:
        yield (
            f"from length = {longest + 1} on, a GBC write makes even a dark display flash, at start-up too;"
            " set pwm_clock = 'external', or use more and shorter chains"
        )
    if timing.flicker_hz and (slowest_hz := min(timing.flicker_hz, timing.refresh_hz)) < VISIBLE_BELOW_HZ:
        yield (
            f"the light repeats at only {slowest_hz:.3g} Hz, and flicker is visible below about"
            f" {VISIBLE_BELOW_HZ} Hz; {either(_flicker_cures(timing))}"
        )
    if timing.light_error_lsb > 0.5:
        yield (
            f"a level's light is off by up to {timing.light_error_lsb:.2f} steps, because EN's lag of"
            f" {display.lag_ns:g} ns is corrected only to the nearest half period of the shift clock;"
            f" lower {'refresh_hz or ' * bool(display.refresh_hz)}depth, or change clock_mhz"
        )
    if timing.compact:
        yield (
            "the board's memory holds only the shorter program, which flickers more;"
            " lower length or depth, or use a board with more memory"
        )


def _flicker_cures(timing: Timing) -> Iterator[str]:
    display, chip = timing.display, timing.display.chip
    can_split = display.count < MAX_COUNT and display.length > 1
    shorter_chains = "use more and shorter chains" if can_split else "share it among several controllers"
    if display.clock_mhz and display.clock_mhz < chip.cascade_mhz(display.vcc):
        yield "raise clock_mhz"
    if display.scan_rows > 1:
        yield "scan fewer rows"
    if chip.pwm:
        if display.scan_rows == 1 and display.pwm_clock == "external":
            yield "set pwm_clock = 'internal'"
        period_is_the_limit = 2**chip.bits > 16 * display.length * chip.bits
        quicker = [name for name, other in CHIPS.items() if other.pwm and other.bits < chip.bits]
        if period_is_the_limit and quicker:
            yield f"take a chip with a shorter PWM period ({', '.join(quicker)})"
        elif not period_is_the_limit:
            yield shorter_chains
        return
    if display.depth > 1:
        if allows(timing, refresh_hz=VISIBLE_BELOW_HZ):
            yield f"ask for refresh_hz = {VISIBLE_BELOW_HZ}"
        yield "lower depth"
    yield shorter_chains


def _disagreement(display: Display) -> Iterator[str]:
    stated, computed = power.stated_currents_ma(display), power.rext_currents_ma(display)
    error = np.nan_to_num(np.abs(computed[..., None] / stated - 1))
    if error.max() > power.DISAGREE:
        row, chain, chip, out = np.unravel_index(error.argmax(), error.shape)
        cure = "take the resistor that `check` suggests" if power.suggested(display) else "correct one"
        yield (
            f"led_ma and rext_ohms disagree: led_ma says {stated[row, chain, chip, out]:.3g} mA, and"
            f" {display.chip_ohms[chain, chip]:g} ohms give {computed[chain, chip]:.3g} mA;"
            f" the heat and the limits take the higher, so {cure}"
        )


def _current(display: Display) -> Iterator[str]:
    chip, each_ma = display.chip, power.currents_ma(display)
    currents_ma = sorted({*power.known_currents_ma(display).values(), *np.unique(each_ma[each_ma > 0])[:1]})
    low_ma, high_ma = chip.current_range_ma
    for current_ma in currents_ma:
        if not low_ma <= current_ma <= high_ma:
            yield (
                f"{current_ma:.3g} mA is outside the chip's range of {low_ma:g} to {high_ma:g} mA;"
                f" use a {'smaller' if current_ma < low_ma else 'larger'} REXT"
            )
    if not currents_ma or (most_ma := currents_ma[-1]) > high_ma:
        return
    unrated_ma = [c.unrated_above_ma for c in chip.columns_at(display.vcc) if c.unrated_above_ma]
    if unrated_ma and most_ma > min(unrated_ma):
        yield (
            f"{chip.name}'s rating of {high_ma:g} mA is not stated for vcc = {display.vcc:g}, so"
            f" {most_ma:.3g} mA may be out of reach; raise vcc, or keep to {min(unrated_ma):g} mA"
        )
    if chip.rext_max_ma and chip.gbc:
        steps = np.maximum(display.start_codes + chip.gbc.offset, 1)[..., None]
        if (base_ma := (each_ma * chip.gbc.full_scale / steps).max()) > chip.rext_max_ma + _ROUNDING:
            yield (
                f"REXT sets {base_ma:.3g} mA before GBC, and {chip.name} allows it {chip.rext_max_ma:g} mA;"
                " use a larger REXT, and raise gbc for the rest"
            )


def voltage_warnings(display: Display) -> Iterator[str]:
    """The warnings about the LEDs' supply."""
    needs = {c: power.forward_volts(display, c)[1] + display.chip.headroom_volts for c in display.channels}
    for color, needed_volts in needs.items():
        if power.led_volts(display, color) < needed_volts - _ROUNDING:
            yield f"below led_volts = {needed_volts:.3g}, the {color} LEDs may be dim, or read as open"
    if (limit_volts := power.output_limit_volts(display)) is None:
        return
    over = {c: volts for c, volts in power.output_volts(display).items() if volts > limit_volts + _ROUNDING}
    if over:
        drops = either((f"{volts - limit_volts:.3g} V for {c}" for c, volts in over.items()), "and")
        cure = f"add series resistors that drop {drops}, and add that to forward_volts"
        lower = {c: power.forward_volts(display, c)[0] + limit_volts for c in over}
        if (
            not isinstance(display.power.led_volts, tuple)
            and min(lower.values()) >= max(needs.values()) - _ROUNDING
        ):
            cure = f"lower led_volts to {min(lower.values()):.3g}, or {cure}"
        elif all(volts >= needs[c] - _ROUNDING for c, volts in lower.items()):
            supplies = either((f"{volts:.3g} V for {c}" for c, volts in lower.items()), "and")
            cure = f"give led_volts by colour with {supplies}, or {cure}"
        yield (
            f"a lit output of the {either(over, 'and')} LEDs sees up to {max(over.values()):.3g} V, and"
            f" {display.chip.name} should see at most {limit_volts:.3g} V; {cure}"
        )


def _heat(timing: Timing) -> Iterator[str]:
    display = timing.display
    if not power.led_currents_ma(display):
        return
    heat_w = power.dissipation_w(display, timing.lit_share)
    limits_w = power.package_limits_w(display)
    package = display.power.package or max(limits_w, key=limits_w.__getitem__)
    if heat_w > limits_w[package]:
        yield (
            f"at full white a chip dissipates {heat_w:.2f} W and reaches"
            f" {power.junctions_c(display, heat_w)[package]:.0f} C, and {package} allows"
            f" {limits_w[package]:.2f} W, for {power.junction_limit_c(display):g} C;"
            " lower the current or led_volts"
        )
