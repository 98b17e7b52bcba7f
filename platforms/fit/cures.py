"""Cures: changes to display.toml that make a display fit its board. Each is tried before it is suggested."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations
from operator import or_
from typing import Any

from ...display import Display, Layout, Power, Timing
from ...display.description import MAX_COUNT, MAX_LENGTH, MIN_BAUD, MIN_SPI_MHZ
from ...display.read.validators import quoted
from ...errors import InputError
from ...protocol.messages import VALUE_BITS
from ..ice40.boards import BOARDS, Board, find_board
from ..ice40.clock import system_hz
from ..ice40.pins import assign_pins
from ..ice40.show import board_frames, fitting_image
from .usage import TooLarge, board_timing, frames_fit, is_crowded, memory_fits, place_memories

Cure = dict[str, Any]
"""New values for some fields of a Display. None removes a key."""

_NEAR = 16  # how many values below a limit are tried, to find one that the layout accepts
FRAME_BITS_COST = (
    "frame_bits = 8 keeps every bit of light, but rules out dither and makes calibration coarser"
)


def verify(display: Display, board: Board) -> None:
    """Raise the error that `dmchain check` would raise, but without the slow search for cures."""
    assign_pins(display, board)
    place_memories(display, board)
    board_timing(display, board).check_link()
    if display.boot == "show":
        fitting_image(display, board, board_frames(display, board))


def working(
    describe: Callable[..., Display], cures: Iterable[Cure], board: Board | None = None
) -> Iterator[Cure]:
    """The search for what fits: the `cures` with which `describe` gives a display that passes `check`."""
    for cure in cures:
        with suppress(InputError):
            display = describe(**cure)
            if frames_fit(display, target := board or find_board(display)):
                verify(display, target)
                yield cure


def _working(display: Display, board: Board, cures: Iterable[Cure]) -> Iterator[Cure]:
    return working(partial(replace, display), cures, board)


def without_link(display: Display) -> Display:
    """The display with link keys that always fit, for finding the cures of a design that has no link."""
    slowest = {"spi_mhz": MIN_SPI_MHZ} if display.link == "spi" else {"baud": MIN_BAUD}
    return replace(display, boot="dark", timeout_s=None, **slowest)


@contextmanager
def naming_cures(display: Display, board: Board) -> Iterator[None]:
    """Add the cures to a TooLarge that is raised inside."""
    try:
        yield
    except TooLarge as error:
        cures = size_cures(display, board)
        cost = f"{FRAME_BITS_COST}; " * any(cure.get("frame_bits") for cure in cures)
        raise InputError(f"{error}; {cost}{advice(cures, other_boards(display))}") from None


def advice(cures: Iterable[Cure], boards: list[str], spell: Callable[[str, Any], str] | None = None) -> str:
    """The end of an error message, which lists the cures and the other `boards` that would fit.

    `spell` formats one key and its value. By default they are written as in display.toml.
    """
    ways = [" and ".join((spell or _as_toml)(*change) for change in cure.items()) for cure in cures]
    ways += [f"another board ({', '.join(boards)})"] * bool(boards)
    return f"it would fit with {', or '.join(ways)}" if ways else "share it among several controllers"


def _as_toml(key: str, value: Any) -> str:
    return f"no {key}" if value is None else f"{key} = {quoted(value)}"


def other_boards(display: Display) -> list[str]:
    """The boards that take the display as it is, with logic cells to spare."""
    if display.oscillator_pin:  # its keys are those of one board
        return []
    roomy = (board for board in BOARDS.values() if not is_crowded(display, board))
    return [board.name for board in roomy if list(_working(display, board, [{}]))]


def size_cures(display: Display, board: Board) -> list[Cure]:
    """The cures for too little memory or too few pins. They shrink the picture only if nothing else works."""
    savers = _changes(display, {"readback": False})
    if "row_lines" in display.wires:
        savers.append({"row_select": "binary"})
    if display.stored_bits > VALUE_BITS and not memory_fits(display, board):
        savers[:0] = _changes(display, {"frame_bits": VALUE_BITS, "dither": False})
    if cures := list(_working(display, board, savers)):
        return cures + _smaller(display, board, {}, cut=False)
    for cut in False, True:
        for size in range(len(savers) + 1):
            for saver in _subsets(savers, size):
                if saver and any(_working(display, board, [saver])):
                    return [saver]
                if cures := _smaller(display, board, saver, cut=cut):
                    return cures
    return []


def cell_cures(display: Display, board: Board) -> str:
    """Advice for too few logic cells: the fewest features to give up, or another board."""
    uart = {"link": "uart", "spi_mhz": None}
    features = _changes(
        display, {"boot": "dark"}, {"readback": False}, {"timeout_s": None}, uart, {"frame_bits": None}
    )
    cures: list[Cure] = []
    for size in range(1, len(features) + 1):
        found = _working(display, board, _subsets(features, size))
        cures = cures or [cure for cure in found if not is_crowded(replace(display, **cure), board)]
    return advice(cures, [name for name in other_boards(display) if name != board.name])


def speed_cure(display: Display, board: Board, limit_hz: float, *, is_spi: bool) -> str:
    """Advice for a clock that must come down to `limit_hz`: SCK, or else the system clock.

    Not every lower `clock_mhz` will do, because the system clock is an even multiple of the shift clock.
    """
    if is_spi:
        return f"set spi_mhz = {limit_hz // 1e5 / 10:g}"
    for tenths in range(int(board_timing(display, board).clock_hz / 1e5), 0, -1):
        cure: Cure = {"clock_mhz": tenths / 10}
        bare = _bare(display, **cure)
        if (hz := system_hz(bare, board)) and hz <= limit_hz:
            cure |= slower_spi(Timing(bare, hz))
            if any(_working(display, board, [cure])):
                return "set " + " and ".join(_as_toml(*change) for change in cure.items())
    return "use a faster FPGA"


def slower_spi(timing: Timing) -> Cure:
    """The `spi_mhz` that an SPI link needs, if its own is too fast for the system clock."""
    if timing.display.link != "spi" or timing.spi_hz <= timing.fastest_spi_hz:
        return {}
    return {"spi_mhz": timing.fastest_spi_hz // 1e5 / 10}


def _changes(display: Display, *cures: Cure) -> list[Cure]:
    """These cures, without the keys that already have their value."""
    new = ({key: value for key, value in cure.items() if getattr(display, key) != value} for cure in cures)
    return [cure for cure in new if cure]


def _subsets(cures: list[Cure], size: int) -> list[Cure]:
    """Every combination of `size` of these cures, each merged into one."""
    return [reduce(or_, subset, {}) for subset in combinations(cures, size)]


def _smaller(display: Display, board: Board, also: Cure, *, cut: bool) -> list[Cure]:
    """For each of length, count and depth, the largest value that works together with `also`."""
    # A map or a calibration file names outputs, so it would have to change with the chains.
    is_fixed = display.layout.map or display.calibration or display.is_uneven
    searches = [] if is_fixed else [_lowered(display, board, also, key) for key in ("length", "count")]
    if cut:
        searches = [(whole for cure in search for whole in _cut(display, cure)) for search in searches]
    else:
        searches += (
            [] if display.chip.pwm or "frame_bits" in also else [_lowered(display, board, also, "depth")]
        )
        searches += [] if is_fixed else [_rewired(display, also)]
    found = [next(_working(display, board, search), None) for search in searches]
    cures = [cure for cure in found if cure]
    # Where one key is enough, two need not change.
    return [cure for cure in cures if cut or len(cure) == min(map(len, cures))]


def _lowered(display: Display, board: Board, also: Cure, key: str) -> Iterator[Cure]:
    """Lower values of a key, downwards from the largest whose memories fit."""

    def cure(value: int) -> Cure:
        drops_frame_bits = key == "depth" and value < VALUE_BITS and display.frame_bits
        return {**also, key: value} | ({"frame_bits": None} if drops_frame_bits else {})

    def too_large(value: int) -> bool:
        return not memory_fits(_bare(display, **cure(value)), board)

    largest = bisect_left(range(1, getattr(display, key)), True, key=too_large)
    yield from map(cure, range(largest, 0, -1)[:_NEAR])


def _rewired(display: Display, also: Cure) -> Iterator[Cure]:
    """The same chips on another number of chains, the nearest first."""
    for count in sorted(range(1, MAX_COUNT + 1), key=lambda count: abs(count - display.count)):
        length, spare = divmod(display.count * display.length, count)
        if count != display.count and not spare and length <= MAX_LENGTH:
            yield {**also, "length": length, "count": count}


def _cut(display: Display, cure: Cure) -> list[Cure]:
    """Variants of a cure that removes chips. Each also lowers `width` or `height`, to suit the chips left.

    Those that keep the most of the picture come first.
    """
    chips = cure.get("length", display.length) * cure.get("count", display.count) * display.scan_rows
    pixels = chips * (16 - len(set(display.layout.unused))) // len(display.colors)
    area, cuts = display.width * display.height, []
    for side in "width", "height":
        size, step = getattr(display, side), getattr(display.panels, side, 1)
        most = min(size - 1, pixels * size // area) // step * step
        cuts += [(value / size, {**cure, side: value}) for value in range(most, 0, -step)[:_NEAR]]
    return [cure for _, cure in sorted(cuts, key=lambda cut: -cut[0])]


def _bare(display: Display, **changes: Any) -> Display:
    """The same chains with one pixel, which is quick to make and stays valid at any size."""
    plain = {"layout": Layout(), "panels": None, "power": Power(), "calibration": (), "white_balance": ()}
    plain |= {"rext_ohms": None, "gbc": None}
    return replace(display, width=1, height=1, colors="W", refresh_hz=None, invert=(), **plain, **changes)
