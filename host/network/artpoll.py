"""The replies by which an Art-Net controller finds a node and learns its universes."""

import ipaddress
import itertools
import struct

from .frames import Endpoint

ID = b"Art-Net\0"
_REPLY = 0x2100
_REPLY_BYTES = 239
_PORTS_A_REPLY, _MAX_REPLIES, _UNIVERSES = 4, 255, 1 << 15
_TARGETED = 0x20  # a poll's flag: only nodes with a universe in the range that follows are to answer
_OUTPUT = 0x80  # as a port's type: it can output DMX; as its status: it is doing so
_UNREGISTERED_OEM = 0x00FF
_WIDE_ADDRESSES = 0x08  # universes have 15 bits


def poll_replies(poll: bytes, universes: range, own: Endpoint) -> list[bytes]:
    """The ArtPollReply packets that answer a poll.

    Each holds up to four universes, which may differ only in their lowest four bits.
    """
    universes = range(universes.start, min(universes.stop, _UNIVERSES))
    if poll[12] & _TARGETED and len(poll) >= 18:
        top, bottom = struct.unpack_from(">HH", poll, 14)
        if top < universes.start or bottom >= universes.stop:
            return []
    batches: list[list[int]] = []
    for _, members in itertools.groupby(universes, lambda universe: universe >> 4):
        subnet = list(members)
        batches += [subnet[at : at + _PORTS_A_REPLY] for at in range(0, len(subnet), _PORTS_A_REPLY)]
    return [_reply(batch, number, own) for number, batch in enumerate(batches[:_MAX_REPLIES], 1)]


def _reply(universes: list[int], number: int, own: Endpoint) -> bytes:
    address = bytes(4) if ":" in own[0] else ipaddress.IPv4Address(own[0] or 0).packed
    outputs = bytes([_OUTPUT] * len(universes))
    fields = {
        0: ID + _REPLY.to_bytes(2, "little"),
        10: address + own[1].to_bytes(2, "little"),
        18: bytes([universes[0] >> 8, universes[0] >> 4 & 15]),  # net and subnet
        20: _UNREGISTERED_OEM.to_bytes(2),
        26: b"dmchain",
        44: b"dmchain LED display",
        108: b"#0001 [0000] Ready",
        172: len(universes).to_bytes(2),
        174: outputs,
        182: outputs,
        190: bytes(universe & 15 for universe in universes),
        207: address + bytes([number, _WIDE_ADDRESSES]),  # the node that this reply is a part of
    }
    reply = bytearray(_REPLY_BYTES)
    for offset, value in fields.items():
        reply[offset : offset + len(value)] = value
    return bytes(reply)
