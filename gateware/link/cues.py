"""The interface between the flash player and the request parser."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...protocol.show import CUE_BITS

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
