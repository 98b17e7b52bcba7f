"""Whether a display fits its board, with the cures if it does not."""

from ..display import Display
from .boards import Board, Target, find_board
from .cures import cell_cures, naming_cures
from .pins import Pin, assign_pins
from .usage import Fit, is_crowded, logic_cells, place_memories


def fit(display: Display, platform: Target = None) -> Fit:
    """Place the frames in block RAM, or else in SPRAM.

    If neither fits, raise an error that says what would.
    """
    board = find_board(display, platform)
    with naming_cures(display, board):
        return place_memories(display, board)


def pin_table(display: Display, platform: Target = None) -> list[Pin]:
    """Assign a pin to every wire. If the board has too few, raise an error that says what would fit."""
    board = find_board(display, platform)
    with naming_cures(display, board):
        return [pin for pin in assign_pins(display, board) if not pin.is_tied]


def cell_warnings(display: Display, board: Board) -> list[str]:
    """The warning about a design that fills nearly all of the FPGA's logic cells."""
    if not is_crowded(display, board):
        return []
    return [
        f"the design takes about {logic_cells(display)} of {board.name}'s {board.fpga.logic_cells} logic"
        f" cells, so `build` may find no placement; {cell_cures(display, board)}"
    ]
