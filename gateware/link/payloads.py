"""The payloads of the link's streams, and the signature between the flash player and the parser."""

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...protocol.messages import Result, Status
from ...protocol.show import CUE_BITS

WIRE_BYTE = data.StructLayout({"data": 8, "framing_error": 1})
"""A byte as it arrives, still in COBS. With `framing_error` its `data` means nothing."""

PACKET_BIT = data.StructLayout({"bit": 1, "first": 1, "last": 1})
"""One bit of a decoded packet, and whether it is the `first` or the `last` of its byte."""

FLAGS = data.StructLayout(dict.fromkeys(("working", "waiting", "showing", "curve"), 1))
"""The bits of a status that tell the controller's present state."""

HEADER = data.StructLayout({name: Status.layout()[name] for name in ("request", "tag")})
"""A packet's first byte."""

ANSWER = data.StructLayout({"header": HEADER, "result": Result})
"""A request's header and result. A status begins with these bits."""


CUES = wiring.Signature(
    {
        "label_ok": Out(1),  # the show is for this display; without it, every stored request is refused
        "overlong": In(1),  # the packet has more bytes than its kind allows
        "timed": In(1),  # the packet is a frame or a hold
        "frame": In(1),  # these three pulse as a stored packet of that kind takes effect
        "hold": In(1),
        "label": In(1),
        "word": In(CUE_BITS),  # the payload of the hold or label; valid until the next packet's payload
    }
)
"""The signature between the player and the parser, with the player's directions."""
