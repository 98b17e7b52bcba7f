"""The figures of a display on its board, worked out without building it."""

import math
from dataclasses import asdict
from typing import Any

from ...chips.assembler.program import REPEAT_HZ
from ...display import Display, Timing, monitor, power, review, wiring
from ...display.timing import link_s
from ...gateware import frame_geometry
from ...host.device.dimming import NIGHT_PERCENT, greys_left
from ...host.diagnosis.wire import longest_delay_ns
from ...protocol import frame_bytes, link_frame_hz
from ...protocol.timeouts import timeout_warnings
from ..ice40.boards import baud_warnings, board_notes, find_board
from ..ice40.clock import system_hz
from ..ice40.pins import pin_warnings
from ..ice40.show import show_figures
from .fit import cell_warnings, place
from .usage import board_timing, logic_cells

Figures = dict[str, Any]


def figures_of(display: Display, *, link: bool = True) -> Figures:
    """The figures that `dmchain check --json` prints. One that does not apply, or is unknown, is None.

    Without the `link` they are those of a user's own design, as `build(design=...)` makes it.
    """
    board = find_board(display) if display.board else None
    if link:
        board_timing(display).check_link()
    need, pins = place(display, board, link=link) if board else (None, [])
    timing = Timing(display, system_hz(display), compact=bool(need and need.compact))
    depth, lanes, lane_bits = frame_geometry(display)
    show, show_warnings = show_figures(display, timing) if link else (None, [])
    figures = {
        "chip": display.chip.name,
        "borrowed_from": display.chip.borrowed_from,
        "outputs": 16 * display.scan_rows * sum(display.lengths),
        "leds": int((display.pixel_map >= 0).sum()),
        **_rates(display, timing),
        "greys": [_greys(display, percent) for percent in (100, NIGHT_PERCENT)],
        "pacing": _pacing(display, timing),
        "memory": asdict(need) if need else {"frame_bits": depth * lanes * lane_bits},
        "logic_cells": board and {"estimate": logic_cells(display), "board": board.fpga.logic_cells},
        **_wires(display, timing),
        **_power(display, timing),
        "pins": [asdict(pin) for pin in pins if not pin.is_tied],
        "tie_low": [asdict(pin) for pin in pins if pin.is_tied],
        "show": show,
        "monitor": monitor.figures(timing),
        "notes": board_notes(display) if link else [],
        "warnings": show_warnings + review.warnings(timing),
    }
    if link:
        figures["warnings"] += timeout_warnings(display) + baud_warnings(display, timing)
        figures["warnings"] += cell_warnings(display, board) if board else []
    else:
        figures |= dict.fromkeys(("link_frame_hz", "link_8bit_frame_hz", "pacing", "logic_cells"))
    figures["warnings"] += pin_warnings(board, pins) if board else []
    return figures


def _rates(display: Display, timing: Timing) -> Figures:
    return {
        "clock_hz": timing.clock_hz,
        "clock_limit": timing.limit,
        "system_hz": timing.system_hz,
        "refresh_hz": timing.refresh_hz,
        "flicker_hz": timing.flicker_hz,
        "unit_ns": timing.unit_ns,
        "light_error_lsb": timing.light_error_lsb,
        "lit_share": timing.lit_share,
        "wire_frame_hz": timing.wire_frame_hz,
        "repeat_hz": min(REPEAT_HZ, timing.wire_frame_hz) if timing.rests else None,
        "link_frame_hz": link_frame_hz(display, timing),
        "link_8bit_frame_hz": link_frame_hz(display, timing, narrow=True) if display.depth > 8 else None,
        "dark_gbc_length": timing.program.dark_settings_length,
    }


def _greys(display: Display, percent: int) -> Figures:
    one_led, area = greys_left(display, percent)
    return {"percent": percent, "one_led": one_led, "four_by_four": area}


def _pacing(display: Display, timing: Timing) -> Figures:
    """What a sender that reads no replies must keep to. A byte is 10 bits on a UART, and 8 on SPI."""
    return {
        "baud": display.baud if display.link == "uart" else None,
        "spi_hz": timing.spi_hz if display.link == "spi" else None,
        "frame_bytes": frame_bytes(display),
        "gap_s": timing.swap_s,
        "gap_bytes": math.ceil(timing.swap_s / link_s(display)),
        "timeout_s": display.timeout_s,
    }


def _wires(display: Display, timing: Timing) -> Figures:
    return {
        "ties": wiring.ties(display),
        "level_shifters": wiring.level_shifters(display),
        "setup_margin_ns": wiring.setup_margin_ns(display, timing.clock_hz),
        "spare_clock_mhz": wiring.spare_clock_mhz(display),
        "longest_return_ns": longest_delay_ns(timing) if display.readback else None,
    }


def _power(display: Display, timing: Timing) -> Figures:
    currents_ma = power.led_currents_ma(display)
    sense_currents_ma = currents_ma if display.short_sense else None
    heat_w = power.dissipation_w(display, timing.lit_share) if currents_ma else None
    return {
        "current_ma": power.output_current_ma(display),
        "led_ma": currents_ma,
        "suggested": power.suggested(display),
        "highest_gbc": int(power.highest_gbc(display).min()) if display.chip.gbc else None,
        "full_white_amps": currents_ma and power.full_white_amps(display, timing.lit_share),
        "output_volts": power.output_volts(display),
        "output_limit_volts": power.output_limit_volts(display),
        "dissipation_w": heat_w,
        "junction_c": heat_w and power.junctions_c(display, heat_w),
        "junction_limit_c": power.junction_limit_c(display),
        "package_limits_w": power.package_limits_w(display),
        "short_test_volts": power.short_test_volts(display),
        "sense_ohms": sense_currents_ma
        and {color: power.sense_ohms(display, color, ma) for color, ma in sense_currents_ma.items()},
    }
