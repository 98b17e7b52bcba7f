"""The link's messages, defined once for both ends."""

from .messages import VERSION, Findings, Request, Result, Status
from .packets import frame_bytes, frame_packet, link_frame_hz, pack_words, packet, parse_reply

__all__ = [
    "VERSION",
    "Findings",
    "Request",
    "Result",
    "Status",
    "frame_bytes",
    "frame_packet",
    "link_frame_hz",
    "pack_words",
    "packet",
    "parse_reply",
]
