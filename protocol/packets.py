"""Messages as bytes on the wire: COBS, a CRC-32, and a zero after each packet."""

import zlib

import numpy as np
from cobs import cobs
from numpy.typing import ArrayLike

from ..display import Display
from ..display.timing import Timing, link_s
from .messages import REPLY_BITS, VALUE_BITS, Findings, Request, Status

DELIMITER = b"\0"

CRC_BYTES = 4

NIBBLE_MARK = 0x40
"""The high nibble of a reply's bytes. No byte is then zero, so the FPGA needs no COBS buffer."""

REPLY_NIBBLES = 2 * (REPLY_BITS // 8 + CRC_BYTES)

REPLY_BYTES = REPLY_NIBBLES + 2
"""A reply's length on the wire, with its COBS code and its delimiter."""


def pack_words(words: ArrayLike, width: int) -> bytes:
    """Words of `width` bits end to end, lowest bit first, filled up to a whole byte."""
    pairs = np.ascontiguousarray(words, dtype="<u2").reshape(-1, 1).view(np.uint8)
    if width % 8 == 0:
        return pairs[:, : width // 8].tobytes()
    bits = np.unpackbits(pairs, bitorder="little").reshape(-1, 16)
    return np.packbits(bits[:, :width], bitorder="little").tobytes()


def packet(request: int, payload: bytes = b"", tag: int = 0) -> bytes:
    """A request, between two delimiters. The first ends whatever came before."""
    body = bytes([request | tag << 4]) + payload
    return DELIMITER + cobs.encode(body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")) + DELIMITER


def frame_packet(display: Display, levels: ArrayLike, tag: int = 0) -> bytes:
    """A frame of levels; with `frame_bits = 8`, of values."""
    request = Request.FRAME_8 if display.frame_bits else Request.FRAME
    return packet(request, pack_words(levels, display.stored_bits), tag)


def frame_bytes(display: Display, narrow: bool = False) -> int:
    """The most bytes that a frame's packet can take."""
    body = 1 + display.outputs * (VALUE_BITS if narrow else display.stored_bits) // 8 + CRC_BYTES
    return cobs.max_encoded_length(body) + 2


def link_frame_hz(display: Display, timing: Timing, narrow: bool = False) -> float:
    """New frames a second over the link, with the longest wait for a swap after each."""
    return 1 / (link_s(display, frame_bytes(display, narrow)) + timing.swap_s)


def parse_reply(encoded: bytes) -> Status | Findings | None:
    """The reply in the bytes between two delimiters, or None if it is damaged."""
    try:
        nibbles = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    if len(nibbles) != REPLY_NIBBLES or any(byte & 0xF0 != NIBBLE_MARK for byte in nibbles):
        return None
    crc, bits = divmod(sum((byte & 0xF) << 4 * n for n, byte in enumerate(nibbles)), 1 << REPLY_BITS)
    if crc != zlib.crc32(bits.to_bytes(REPLY_BITS // 8, "little")):
        return None
    status = Status.unpack(bits)
    return Findings.unpack(bits) if status.is_findings else status
