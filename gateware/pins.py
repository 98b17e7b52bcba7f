"""The wires between the controller and the chains."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..display import Display


def _resting_at(level: int, width: int = 1) -> wiring.Member:
    return Out(width, init=level * (2**width - 1))  # pyright: ignore[reportCallIssue]


class PinSignature(wiring.Signature):
    """The pins that a display needs, at their electrical levels. Each output's `init` is its level in reset.

    The controller expects one more register on each output, and one or two on each input: the I/O cells.
    `dao` is sampled on the clock's rise, and `dao_early` is the same wire sampled on the fall before. Without
    a DDR input, give `dao_early` the same signal as `dao`, and lose the margin that the pair guarantees.
    """

    def __init__(self, display: Display) -> None:
        chip, rows = display.chip, display.scan_rows
        members = {"clk": Out(1), "lat": Out(1), "dai": Out(display.count)}
        if not chip.pwm:
            members["en_n"] = _resting_at(1)
        if chip.aux_pin:
            members[chip.aux_pin] = _resting_at(chip.aux_idle)
        if display.short_sense:
            members["sense"] = Out(1)
        if display.pwm_clock == "external":
            members["gck"] = Out(1)
        if rows > 1:
            off = int(display.row_active == "low")
            if display.row_select == "binary":
                members |= {"row": Out(range(rows)), "row_en": _resting_at(off)}
            else:
                members["row_lines"] = _resting_at(off, rows)
        if chip.alarm:
            members["alarm_n"] = _resting_at(1).flip()
        if display.readback:
            members |= {"dao": In(display.count), "dao_early": In(display.count)}
        super().__init__(members)
