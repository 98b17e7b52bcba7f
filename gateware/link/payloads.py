"""The payloads of the link's streams."""

from amaranth.lib import data

from ...protocol.messages import Result, Status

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
