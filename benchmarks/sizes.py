"""The depth and frame rate of HUB75 signs on each board and link: python benchmarks/sizes.py

Prints the table of docs/figures.md, from the figures of `dmchain check`. Exits with 1 if that page differs.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from dmchain import platforms
from dmchain.cli.design.panels import KINDS, sign_of
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.platforms.fit.cures import working
from dmchain.platforms.fit.figures import figures_of

PAGE = Path(__file__).parent.parent / "docs" / "figures.md"
FASTEST_HUB75 = replace(KINDS["hub75"], clock_mhz=25)
SIZES = (32, 32), (64, 32), (64, 64), (128, 64), (128, 128), (256, 128)
DEPTHS = range(12, 0, -1)


def signs(board: str, link: str, width: int, height: int, depth: int) -> Iterator[Display]:
    """The sign on one port and on two, as far as it fits the board."""
    size = {"width": width, "height": height, "depth": depth}
    for ports in 1, 2:
        try:
            sign = sign_of(FASTEST_HUB75, ports=ports, board=board, link=link, baud=12_000_000, **size)
        except InputError:
            continue
        if any(working(partial(replace, sign), [{"board": board}])):
            yield sign


def entry(board: str, link: str, width: int, height: int) -> str:
    """The greatest depth that draws no warning, and the best frame rate at that depth."""
    for depth in DEPTHS:
        rates = [
            (max(figures["link_frame_hz"], figures["link_8bit_frame_hz"] or 0), sign.frame_bits is not None)
            for sign in signs(board, link, width, height, depth)
            if not (figures := figures_of(sign))["warnings"]
        ]
        if rates:
            frame_hz, has_frame_bits = max(rates)
            return f"{depth}{'†' * has_frame_bits} at {frame_hz:,.{int(frame_hz < 10)}f}"
    return "-"


def table() -> Iterator[str]:
    yield f"| Board | Link | {' | '.join(f'{width}x{height}' for width, height in SIZES)} |"
    yield "|---" * (2 + len(SIZES)) + "|"
    for name, board in platforms.BOARDS.items():
        baud = board.bridge.at_most(12_000_000) if board.bridge else 12_000_000
        for link, words in ("uart", f"{baud / 1e6:.3g} Mbaud"), ("spi", "SPI"):
            yield f"| `{name}` | {words} | {' | '.join(entry(name, link, *size) for size in SIZES)} |"


def main() -> int:
    text = "\n".join(table())
    print(text)
    is_current = text in PAGE.read_text(encoding="utf-8")
    print("met   " if is_current else "MISSED", "docs/figures.md has this table")
    return 0 if is_current else 1


if __name__ == "__main__":
    sys.exit(main())
