"""The lower limit of `timeout_s`. The controller counts from one intact request to the next."""

from decimal import ROUND_UP, Context

from ..display import Display
from ..display.timing import link_s, link_speed
from ..errors import InputError
from .messages import Request
from .packets import REPLY_BYTES, frame_bytes, packet

_SPARE = 1.25  # no host asks again the instant that it has its answer
_SPI_READ_S = 0.25e-3  # a read through an FTDI, which is the slower adapter


def reply_s(display: Display) -> float:
    return link_s(display, REPLY_BYTES) + _SPI_READ_S * (display.link == "spi")


def _shortest_s(display: Display, request_bytes: int) -> float:
    """The shortest time-out for a host that waits for each answer, rounded up to two digits."""
    seconds = _SPARE * (link_s(display, request_bytes) + reply_s(display))
    return float(Context(prec=2, rounding=ROUND_UP).create_decimal_from_float(seconds))


def _cure(display: Display) -> str:
    faster = ", or raise baud" * (display.link == "uart")
    return f"set timeout_s = {_shortest_s(display, frame_bytes(display)):g} or more{faster}"


def check_timeout(display: Display) -> None:
    """Refuse a time-out at which not even a still picture can be kept lit."""
    if display.timeout_s and display.timeout_s < _shortest_s(display, len(packet(Request.IDENTIFY))):
        raise InputError(
            f"timeout_s = {display.timeout_s:g} is too short for a question and its answer at"
            f" {link_speed(display)}, so no host can keep the display lit; {_cure(display)}"
        )


def timeout_warnings(display: Display) -> list[str]:
    try:
        check_timeout(display)
    except InputError as error:
        return [str(error)]
    if display.timeout_s and display.timeout_s < _shortest_s(display, frame_bytes(display)):
        return [
            f"timeout_s = {display.timeout_s:g} is too short for a frame at {link_speed(display)}, so the"
            f" display can go dark while the next one arrives; {_cure(display)}"
        ]
    return []
