"""The part of `dmchain init` that describes a sign of seven-segment digits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...display import Display, Layout
from ...display.description import MAX_LENGTH
from ...display.read.validators import apply
from ...display.segments import CELL_HEIGHT, CELL_WIDTH, SPARE, USUAL_ORDER, segment_order
from ...errors import InputError
from ._common import line


def defaults(given: dict[str, Any]) -> dict[str, Any]:
    """The options whose defaults `--digits` changes. Refuses those that contradict it."""
    if "digits" not in given:
        if "segments" in given:
            raise InputError("--segments is for a sign of digits; give --digits too")
        return {}
    if sides := [side for side in ("width", "height") if side in given]:
        raise InputError(f"--{sides[0]} follows from --digits; leave one of them out")
    return {"colors": given.get("colors", "W")}


def sign_of(chains: Display, digits: int, segments: str | None, length: int | None) -> Display:
    """One line of digits on these chains. Without `length`, they have as many chips as that takes."""
    order = apply(segment_order, "--segments", USUAL_ORDER if segments is None else segments)
    on_a_chain = -(-digits // (chains.count * chains.scan_rows))
    needed = -(-on_a_chain * len(order) * len(chains.colors) // 16)
    if needed > (length or MAX_LENGTH):
        cure = "raise --length or --count" if length else "raise --count"
        raise InputError(f"{digits} digits take {needed} chips a chain, of {length or MAX_LENGTH}; {cure}")
    size = {"width": digits * CELL_WIDTH, "height": CELL_HEIGHT}
    return replace(chains, length=length or needed, layout=Layout(segments=order), **size)


def layout_lines(display: Display) -> Iterator[str]:
    yield line("segments", display.layout.segments, f'a digit\'s outputs in order; "{SPARE}" is a spare one')
    yield line("start", "top-right", "if the right digit is nearest the FPGA", active=False)
    if display.scan_rows > 1:
        yield line("interleave", True, "if neighbouring digits are on different scanned rows", active=False)
