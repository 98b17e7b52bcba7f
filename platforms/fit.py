"""An estimate, before synthesis, of whether a display's memories fit its board."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

from ..display import Display, Layout, Power, Timing
from ..errors import InputError
from ..gateware import frame_geometry, memories
from .boards import BOARDS, Board, Target, find_board
from .clock import system_hz
from .spram import sprams_needed

# The numbers of block RAMs and SPRAMs. nextpnr treats the 4K parts as 8K, which is their die, and UP3K as
# UP5K.
_DEVICES = {
    "iCE40LP1K": (16, 0),
    "iCE40HX1K": (16, 0),
    "iCE40LP4K": (32, 0),
    "iCE40HX4K": (32, 0),
    "iCE40LP8K": (32, 0),
    "iCE40HX8K": (32, 0),
    "iCE40UP3K": (30, 4),
    "iCE40UP5K": (30, 4),
    "iCE5LP1K": (20, 0),
    "iCE5LP2K": (20, 0),
    "iCE5LP4K": (20, 0),
}


@dataclass(frozen=True)
class Fit:
    """The memory that a design needs, and what its board has."""

    block_rams: int  # at most: Yosys sometimes finds a tighter packing
    sprams: int
    board_block_rams: int
    board_sprams: int
    frame_bits: int  # both banks
    compact: bool = False  # only the shorter program fits, with its fewer visits to each row

    @property
    def fits(self) -> bool:
        return self.block_rams <= self.board_block_rams and self.sprams <= self.board_sprams


def fit(display: Display, platform: Target = None) -> Fit:
    """Place the frames in block RAM, or else in SPRAM.

    If neither fits, raise an error that says what would.
    """
    board = find_board(display, platform)
    need = _need(display, board)
    if need.fits:
        return need
    kinds = f"{need.block_rams} block RAMs" + (f" and {need.sprams} SPRAMs" if need.sprams else "")
    has = f"{need.board_block_rams}" + (f" and {need.board_sprams}" if need.sprams else "")
    raise InputError(f"the display needs {kinds}, and {board.name} has {has}; {_what_fits(display, board)}")


def board_timing(display: Display, platform: Target = None) -> Timing:
    """The timing of the bitstream for the display's board; with no board, the ideal one."""
    if (hz := system_hz(display, platform)) is None:
        return Timing(display)
    return Timing(display, hz, compact=_need(display, find_board(display, platform)).compact)


def _need(display: Display, board: Board) -> Fit:
    full = _need_with(display, board, compact=False)
    return compact if not full.fits and (compact := _need_with(display, board, compact=True)).fits else full


def _need_with(display: Display, board: Board, *, compact: bool) -> Fit:
    if board.platform.device not in _DEVICES:
        raise InputError(
            f"{board.platform.device} lacks block RAM or a PLL; use one of {', '.join(_DEVICES)}"
        )
    depth, lanes, lane_bits = frame_geometry(display)
    timing = Timing(display, system_hz(display, board), compact=compact)
    others = sum(_blocks(*shape) for name, *shape in memories(display, timing) if name != "frames")
    # Each lane is written separately. So lanes share a block only in its 256 x 16 mode, which has a write
    # mask.
    frame = min(lanes * _blocks(depth, lane_bits), math.ceil(depth / 256) * math.ceil(lanes * lane_bits / 16))
    need = Fit(others + frame, 0, *_DEVICES[board.platform.device], depth * lanes * lane_bits, compact)
    if need.fits or not need.board_sprams:
        return need
    return replace(need, block_rams=others, sprams=sprams_needed(depth, lanes, lane_bits))


def _blocks(depth: int, width: int) -> int:
    """Block RAMs for one memory, in the best of their shapes: 256 x 16 to 2048 x 2."""
    return min(math.ceil(depth * bits / 4096) * math.ceil(width / bits) for bits in (16, 8, 4, 2))


def _what_fits(display: Display, board: Board) -> str:
    def largest(key: str) -> int:
        def too_large(value: int) -> bool:
            return not _need(_resized(display, **{key: value}), board).fits

        return bisect_left(range(1, getattr(display, key)), True, key=too_large)

    keys = ["length", "count"] + (["depth"] if display.chip.bits == 1 else [])
    ways = [f"{key} = {value}" for key in keys if (value := largest(key))]
    if boards := [name for name, other in BOARDS.items() if _need(display, other).fits]:
        ways.append(f"another board ({', '.join(boards)})")
    return f"it would fit with {', or '.join(ways)}" if ways else "share it among several controllers"


def _resized(display: Display, **size: int) -> Display:
    """The same chains at another size. The layout is dropped, since it may need outputs that are gone."""
    plain = {"layout": Layout(), "panels": None, "power": Power(), "calibration": (), "white_balance": ()}
    return replace(display, width=1, height=1, colors="W", refresh_hz=None, **plain, **size)
