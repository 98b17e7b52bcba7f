"""Whether a display fits its board, with the cures if it does not."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...display import Display, Timing
from ...errors import InputError
from ...protocol.messages import VALUE_BITS
from ..ice40.boards import Board, Target, find_board, link_bridge
from ..ice40.clock import system_hz
from ..ice40.fpgas import find_device, find_package
from ..ice40.pins import USB, Pin, all_wires, assign_pins, other_uses
from .cures import cell_cures, naming_cures, slower_spi, without_link
from .usage import Fit, board_timing, is_crowded, logic_cells, memory_fits, place_memories, place_with_spare

_USUAL_BAUDS = (3_000_000, 1_000_000, 460_800, 115_200)


def fit(display: Display, platform: Target = None) -> Fit:
    """Place the frames in block RAM, or else in SPRAM.

    If neither fits, raise an error that says what would.
    """
    board = find_board(display, platform)
    with naming_cures(display, board):
        return place_memories(display, board)


def pin_table(display: Display, platform: Target = None) -> list[Pin]:
    """Assign a pin to every wire. The pins of `tie_low` are not listed.

    If the board has too few pins, raise an error that says what would fit.
    """
    board = find_board(display, platform)
    with naming_cures(display, board):
        return [pin for pin in assign_pins(display, board) if not pin.is_tied]


def place(display: Display, board: Board, *, link: bool) -> tuple[Fit, list[Pin]]:
    """The memories and all the pins: of the controller with its `link`, or else of a user's own design."""
    if not link:
        board_timing(display, board)  # refuses a refresh_hz, with a rate that the board reaches
    with naming_cures(display if link else without_link(display), board):
        need = (place_memories if link else place_with_spare)(display, board)
        return need, assign_pins(display, board, link=link)


def with_possible_baud(display: Display) -> Display:
    """The display, with its link slowed to what its board's bridge can make and its system clock can read."""
    if display.link == "spi":
        return replace(display, **slower_spi(Timing(display, system_hz(display))))
    bridge = link_bridge(display)
    for baud in (display.baud, *(rate for rate in _USUAL_BAUDS if rate < display.baud)):
        slower = replace(display, baud=bridge.at_most(baud) if bridge else baud)
        with suppress(InputError):
            Timing(slower, system_hz(slower)).check_link()
            return slower
    return display


def with_fitting_store(display: Display) -> Display:
    """The display, with `frame_bits = 8` if it fits its board's memory only so."""
    board = find_board(display)
    if display.stored_bits <= VALUE_BITS or memory_fits(display, board):
        return display
    values = replace(display, frame_bits=VALUE_BITS, dither=False)
    return values if memory_fits(values, board) else display


def own_board_keys(fpga: str, package: str) -> dict[str, Any]:
    """The keys of [board] for a new PCB, with a 12 MHz oscillator on the PLL's pad if there is one."""
    device = find_device(fpga)
    pins = find_package(device, package)
    usable = (pin for pin in pins.pins if pin not in pins.flash + pins.open_drain)
    pin = pins.pll_pads[0] if pins.pll_pads else next(usable)
    return {
        "board": None,
        "fpga": device,
        "package": package.upper(),
        "oscillator_pin": pin,
        "oscillator_mhz": 12,
    }


def with_own_pins(display: Display) -> Display:
    """On a board of one's own, the display with its wires on the first pins that have no other use."""
    if not display.fpga:
        return display
    package = (board := find_board(display)).package
    free = [pin for pin in package.pins if pin not in (*board.unusable, *package.flash, *package.pll_pads)]
    if len(wires := all_wires(display)) > len(free):
        raise InputError(
            f"the display needs {len(wires)} pins and {board.name} has {len(free)}; use fewer chains"
        )
    return replace(display, pins=tuple(zip(wires, free, strict=False)))


def with_quiet_pins(display: Display) -> Display:
    """The display, with each wire moved off a default pin that the board uses for something else."""
    board = find_board(display)
    try:
        usual = assign_pins(display, board)
        quiet = assign_pins(display, replace(board, shared=(*board.shared, *other_uses(board))))
    except InputError:
        return display
    if not any(pin.fpga in other_uses(board) for pin in usual if pin.header not in USB.values()):
        return display
    moved = {pin.wire: pin.header for pin in quiet if ":" in pin.header and not pin.is_tied}
    return replace(display, pins=tuple(moved.items()))


def cell_warnings(display: Display, board: Board) -> list[str]:
    """The warning about a design that fills nearly all of the FPGA's logic cells."""
    if not is_crowded(display, board):
        return []
    return [
        f"the design takes about {logic_cells(display)} of {board.name}'s {board.fpga.logic_cells} logic"
        f" cells, so `build` may find no placement; {cell_cures(display, board)}"
    ]
