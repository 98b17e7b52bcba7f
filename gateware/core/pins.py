"""The wires between the controller and the chains."""

from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from ...display import Display


def _output(level: int, width: int = 1) -> wiring.Member:
    return Out(width, init=2**width - 1 if level else None)  # pyright: ignore[reportCallIssue]


class PinSignature(wiring.Signature):
    """The wires between a controller and its chains. Each output's `init` is its level in reset.

    The controller expects I/O cells: one more register on each output, and one or two on each input.
    `dao` is sampled on the clock's rising edge, and `dao_early` is the same wire sampled on the falling edge
    before. Without a DDR input, give both the same signal; the sampling point then has less margin.

    The levels are the connector's, after the display's `invert`. With `upright` they are the chips' own.
    Rows with no enable wire keep their address through a reset, as it must not change while EN is rising.
    """

    def __init__(self, display: Display, *, upright: bool = False) -> None:
        chip, rows, off = display.chip, display.scan_rows, int(display.row_active == "low")
        widths = {
            "dai": display.count,
            "dao": display.count,
            "row": (rows - 1).bit_length(),
            "row_lines": rows,
        }
        levels = {"en_n": 1, "alarm_n": 1, chip.aux_pin: chip.aux_idle}
        levels |= dict.fromkeys(("row_en", "row_lines", "row_data"), off)
        members = {}
        for wire in display.wires:
            inverted = wire in display.invert and not upright
            member = _output(levels.get(wire, 0) ^ inverted, widths.get(wire, 1))
            members[wire] = member.flip() if wire in ("alarm_n", "dao") else member
        if display.readback:
            members["dao_early"] = members["dao"]
        super().__init__(members)
