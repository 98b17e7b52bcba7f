"""Estimates, before synthesis, of the memory and the logic cells that a display takes on its board."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from ...chips.bcm.schedule import RefreshOutOfReach
from ...display import Display, Timing
from ...errors import InputError
from ...gateware import frame_geometry, memories
from ..ice40.boards import Board, Target, find_board
from ..ice40.clock import system_hz
from ..ice40.spram import sprams_needed

# The logic cells that each term of `cell_terms` costs. benchmarks/cells.py fits them to real builds.
_CELLS = {
    "base": 430.6,
    "chain": 7.8,
    "length bit": 15.5,
    "row bit": 14.0,
    "grey": 14.9,
    "gamma table": 94.7,
    "frame_bits": 106.1,
    "frame_bits chain": 22.2,
    "spi": 37.1,
    "baud bit": 6.8,
    "pwm": 47.3,
    "gbc": 86.3,
    "alarm": 35.3,
    "readback": 51.4,
    "test method": 22.8,
    "readback chain": 6.5,
    "test pattern": 66.0,
    "show": 286.7,
    "timeout bit": 1.2,
    "monitor": 130,  # the most that benchmarks/bitstream.py finds
}

#: The share of the logic cells from which nextpnr may find no placement, less the estimate's error.
CROWDED = 0.75
#: The share from which synthesis gives up rare clock enables, since a tile's eight cells must share one.
TIGHT = 0.66

_SPARE_BLOCKS = 8


class TooLarge(InputError):
    """A display needs more than its board has. The message names no cure yet: see cures.py."""


@dataclass(frozen=True)
class Fit:
    """The memory that a design needs, and what its board has."""

    block_rams: int  # at most: Yosys sometimes finds a tighter packing
    sprams: int
    board_block_rams: int
    board_sprams: int
    frame_bits: int  # both banks
    compact: bool = False  # only the shorter program fits, with its fewer visits to each row
    spare_block_rams: int = 0  # the part of `block_rams` that is kept free for a user's own design

    @property
    def fits(self) -> bool:
        return self.block_rams <= self.board_block_rams and self.sprams <= self.board_sprams


def place_memories(display: Display, board: Board) -> Fit:
    """Place the frames in block RAM, or else in SPRAM. Raises TooLarge if neither fits."""
    need = memory_need(display, board)
    if need.fits:
        return need
    kinds = f"{need.block_rams} block RAMs" + (f" and {need.sprams} SPRAMs" if need.sprams else "")
    has = f"{need.board_block_rams}" + (f" and {need.board_sprams}" if need.sprams else "")
    raise TooLarge(f"the display needs {kinds}, and {board.name} has {has}")


def place_with_spare(display: Display, board: Board) -> Fit:
    """Choose the frames' memory for a user's own design, whose other memories are not known.

    The first choice that leaves `_SPARE_BLOCKS` block RAMs free is taken. Block RAM is tried first, then
    SPRAM, and then both again with the compact program, which visits each row less often.
    """
    hz = system_hz(display, board)
    for compact in False, True:
        need = _with_frames(display, board, _other_blocks(display, hz, compact=compact) + _SPARE_BLOCKS)
        need = replace(need, compact=compact, spare_block_rams=_SPARE_BLOCKS)
        if need.fits:
            return need
    # It may fit all the same, since it lacks the link's memories. nextpnr will tell.
    return need if frames_fit(display, board) else place_memories(display, board)


def place_several(displays: Sequence[Display], board: Board, hz: float) -> list[Fit]:
    """Choose the frames' memory for each display of one design. The largest frames move to SPRAM first."""
    fpga, frames = board.fpga, [_frame_blocks(display) for display in displays]
    sprams = [sprams_needed(*frame_geometry(display)) for display in displays]
    others = sum(_other_blocks(display, hz, compact=False) for display in displays)
    largest_first = sorted(range(len(displays)), key=lambda n: -frames[n])
    for spare in _SPARE_BLOCKS, 0:
        for moved in (largest_first[:count] for count in range(len(displays) + 1)):
            blocks = others + spare + sum(frames) - sum(frames[n] for n in moved)
            if blocks <= fpga.block_rams and sum(sprams[n] for n in moved) <= fpga.sprams:
                return [
                    Fit(
                        blocks,
                        sprams[n] * (n in moved),
                        fpga.block_rams,
                        fpga.sprams,
                        math.prod(frame_geometry(each)),
                    )
                    for n, each in enumerate(displays)
                ]
    raise InputError(
        f"the displays need {others + sum(frames)} block RAMs, or SPRAM in place of {sum(frames)} of them,"
        f" and {board.name} has too few of both; lower length or depth, or use a larger FPGA"
    )


def board_timing(display: Display, platform: Target = None) -> Timing:
    """The timing of the bitstream for the display's board; with no board, the ideal one."""
    try:
        if (hz := system_hz(display, platform)) is None:
            return Timing(display)
        return Timing(display, hz, compact=memory_need(display, find_board(display, platform)).compact)
    except RefreshOutOfReach as error:
        # The rate must be in reach at the ideal clock and at the board's, and the other may allow less.
        highest_hz = error.highest_hz
        try:
            board_timing(replace(display, refresh_hz=highest_hz if highest_hz >= 1 else None), platform)
        except RefreshOutOfReach as stricter:
            highest_hz = stricter.highest_hz
        raise RefreshOutOfReach(error.wanted_hz, highest_hz, error.cures) from None


def memory_need(display: Display, board: Board) -> Fit:
    """The memory that the display needs with its whole program, or with the shorter one if only that fits."""
    hz = system_hz(display, board)
    full = _with_frames(display, board, _other_blocks(display, hz, compact=False))
    if full.fits or not frames_fit(display, board):
        return full
    compact = _with_frames(display, board, _other_blocks(display, hz, compact=True))
    return replace(compact, compact=True) if compact.fits else full


def memory_fits(display: Display, board: Board) -> bool:
    return frames_fit(display, board) and memory_need(display, board).fits


def frames_fit(display: Display, board: Board) -> bool:
    """Whether the frames alone fit. This is quick, as it needs no program."""
    return _with_frames(display, board, 0).fits


@lru_cache(maxsize=16)  # assembling and encoding the program is slow
def _other_blocks(display: Display, system_hz: float | None, *, compact: bool) -> int:
    timing = Timing(display, system_hz, compact=compact)
    return sum(_blocks(*shape) for name, *shape in memories(display, timing) if name != "frames")


def _frame_blocks(display: Display) -> int:
    depth, lanes, lane_bits = frame_geometry(display)
    # Each lane is written separately. So lanes share a block only in its 256 x 16 mode, which has a write
    # mask.
    return min(lanes * _blocks(depth, lane_bits), math.ceil(depth / 256) * math.ceil(lanes * lane_bits / 16))


def _with_frames(display: Display, board: Board, other_blocks: int) -> Fit:
    (depth, lanes, lane_bits), frame, fpga = frame_geometry(display), _frame_blocks(display), board.fpga
    need = Fit(other_blocks + frame, 0, fpga.block_rams, fpga.sprams, depth * lanes * lane_bits)
    if need.fits or not fpga.sprams:
        return need
    return replace(need, block_rams=other_blocks, sprams=sprams_needed(depth, lanes, lane_bits))


def _blocks(depth: int, width: int) -> int:
    """Block RAMs for one memory, in the best of their shapes: 256 x 16 to 2048 x 2."""
    return min(math.ceil(depth * bits / 4096) * math.ceil(width / bits) for bits in (16, 8, 4, 2))


def logic_cells(display: Display) -> int:
    """An estimate of the logic cells in the display's bitstream, to the nearest ten."""
    return round(sum(_CELLS[name] * term for name, term in cell_terms(display).items()) / 10) * 10


def cell_terms(display: Display) -> dict[str, float]:
    """The terms of the linear model that estimates a display's logic cells. `_CELLS` has their weights."""
    return {
        "base": 1,
        "chain": display.count,
        "length bit": math.log2(display.length),
        "row bit": math.log2(display.scan_rows),
        "grey": display.depth > 1 and not display.chip.pwm,
        "gamma table": display.stored_bits > 8,
        "frame_bits": bool(display.frame_bits),
        "frame_bits chain": bool(display.frame_bits) * display.count,
        "spi": display.link == "spi",
        "baud bit": math.log2(12e6 / display.baud) if display.link == "uart" else 0,
        "pwm": bool(display.chip.pwm),
        "gbc": bool(display.chip.gbc),
        "alarm": bool(display.chip.alarm),
        "readback": display.readback,
        "test method": display.readback * len(display.chip.methods),
        "readback chain": display.readback * display.count,
        "test pattern": display.boot == "test",
        "show": display.boot == "show",
        "timeout bit": math.log2(display.timeout_s * 50e6) if display.timeout_s else 0,
        "monitor": bool(display.monitor),
    }


def is_crowded(display: Display, board: Board, share: float = CROWDED) -> bool:
    return logic_cells(display) > share * board.fpga.logic_cells
