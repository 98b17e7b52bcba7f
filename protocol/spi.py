"""How the link's bytes travel over SPI. Packets and replies are the UART's; see docs/link.md."""

from dataclasses import dataclass
from typing import ClassVar

from .messages import Record, bit_field

POLL_BYTES = 4
"""The zeros that begin a read. The last of them is answered with a fresh SpiStatus, and replies follow."""


@dataclass(frozen=True, kw_only=True)
class SpiStatus(Record):
    """The byte that the controller sends whenever it sends no byte of a reply. Its flags are a Status's."""

    MARK: ClassVar[int] = 0b001  # no reply has a byte from 0x20 to 0x3F

    waiting: int = bit_field(1)
    working: int = bit_field(1)
    showing: int = bit_field(1)
    curve: int = bit_field(1)
    has_reply: int = bit_field(1)  # a reply's byte is ready to be read
    mark: int = bit_field(3)


def split_read(received: bytes) -> tuple[SpiStatus | None, bytes]:
    """The latest status and the replies' bytes, from what came back while one select sent only zeros."""
    fresh = received[POLL_BYTES - 1 :]
    statuses = [byte for byte in fresh if byte >> 5 == SpiStatus.MARK]
    replies = bytes(byte for byte in fresh[1:] if byte >> 5 != SpiStatus.MARK)
    return SpiStatus.unpack(statuses[-1]) if statuses else None, replies
