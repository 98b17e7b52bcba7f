"""The stored show on a board: whether it fits the flash, and the flash's pins."""

from collections.abc import Callable, Sequence
from typing import Any

from ...display import Display, Timing
from ...display.read.validators import either
from ...errors import InputError
from ...host.pictures.show import ShowFrame, flash_image, show_frames
from ...protocol.show import ADDRESS, shortest_frame_s
from .boards import BOARDS, Board, find_board
from .pins import USB, assign_pins

_SUBSIGNALS = {"cs": "cs_n", "clk": "clk", "copi": "copi", "cipo": "cipo"}


def flash_pins(display: Display, board: Board) -> dict[str, str]:
    """The FPGA pin for each of the flash's signals. Raises InputError if the board cannot play a show."""
    resource = board.platform().resources.get(("spi_flash_1x", 0))
    if resource is None or not board.flash_bytes:
        able = either(name for name, other in BOARDS.items() if other.flash_bytes)
        why = board.no_show if resource else "it has no resource spi_flash_1x"
        raise InputError(f"{board.name} cannot play a show: {why}; leave boot = 'show' out, or use {able}")
    pins = {_SUBSIGNALS[io.name]: board.pins_of(io)[0] for io in resource.ios if io.name in _SUBSIGNALS}
    for pin in assign_pins(display, board):
        if pin.fpga not in pins.values():
            continue
        if pin.header == USB["spi"]:
            raise InputError(
                f"a show cannot play with SPI on the flash's own pins, because {board.name}'s FTDI drives"
                " them all the time; move sck, cs_n, copi and cipo to header pins in [board.pins], or use"
                " the UART"
            )
        raise InputError(
            f"{pin.wire} is on pin {pin.fpga}, which leads to the flash; move it in [board.pins]"
        )
    return pins


def board_frames(
    display: Display, board: Board, warn: Callable[[str], None] | None = None
) -> list[ShowFrame]:
    """The show's frames. They are decoded no further than the board's flash can hold them."""
    flash_pins(display, board)
    return show_frames(display, warn, board.flash_bytes)


def fitting_image(display: Display, board: Board, frames: Sequence[ShowFrame]) -> bytes:
    """The flash image without the bitstream. If it is too large, the error says how much would fit."""
    flash_pins(display, board)
    image = flash_image(display, frames)
    if len(image) > board.flash_bytes:
        total_s = sum(frame.seconds for frame in frames)
        raise InputError(
            f"the show takes {len(image) - ADDRESS:,} bytes for {total_s:,.1f} s, and {board.name} has"
            f" {board.flash_bytes - ADDRESS:,}, enough for {total_s / _usage(image, board):,.1f} s of it;"
            " shorten it, or use fewer frames a second"
        )
    return image


def show_figures(display: Display, timing: Timing) -> tuple[dict[str, Any] | None, list[str]]:
    """The figures of the show, if there is one, and the warnings."""
    if display.boot != "show":
        return None, ["[show] is not played; set boot = 'show' in [board]"] if display.show else []
    warnings: list[str] = []
    board = find_board(display) if display.board else None
    frames = board_frames(display, board, warnings.append) if board else show_frames(display, warnings.append)
    image = fitting_image(display, board, frames) if board else flash_image(display, frames)
    total_s, shortest_s = sum(frame.seconds for frame in frames), shortest_frame_s(display, timing)
    if len(frames) > 1 and (quick := [frame.seconds for frame in frames if frame.seconds < shortest_s]):
        warnings.append(
            f"{len(quick)} of the show's {len(frames)} frames are shorter than the {shortest_s * 1e3:,.2f} ms"
            f" that loading one can take, down to {min(quick) * 1e3:,.2f} ms, so it may run slow there;"
            " use fewer frames a second"
        )
    figures = {
        "frames": len(frames),
        "seconds": total_s,
        "bytes": len(image) - ADDRESS,
        "frame_hz": 1 / shortest_s,
        "board_bytes": board and board.flash_bytes - ADDRESS,
        "board_frames": board and int(len(frames) / _usage(image, board)),
        "board_seconds": board and total_s / _usage(image, board),
    }
    return figures, warnings


def _usage(image: bytes, board: Board) -> float:
    """The fraction of the flash after the bitstream that the show takes."""
    return (len(image) - ADDRESS) / (board.flash_bytes - ADDRESS)
