import zlib

import pytest

from dmchain.display import Display
from dmchain.protocol import Findings, Status, frame_bytes, frame_packet, pack_words, packet, parse_reply


@pytest.mark.parametrize(
    ("words", "width", "packed"),
    [
        ([1, 0, 0, 0, 0, 0, 0, 0, 0, 1], 1, "01 02"),
        ([0x3F, 0x01], 6, "7f 00"),
        ([0x12, 0x34], 8, "12 34"),
        ([0xABC, 0x123], 12, "bc 3a 12"),
        ([0xABCD], 16, "cd ab"),
    ],
)
def test_words_are_packed_lowest_bit_first(words, width, packed):
    assert pack_words(words, width) == bytes.fromhex(packed)


def test_a_packet_is_its_header_and_crc_in_cobs_between_zeros():
    assert packet(1) == bytes.fromhex("00 06 01 1b df 05 a5 00")


def test_frame_bytes_is_the_worst_case():
    display = Display(chip="DM634", length=20, width=1, height=1)
    assert len(frame_packet(display, [0xFFFF] * 320)) == frame_bytes(display) == 1 + 640 + 4 + 3 + 2


def test_both_replies_fill_64_bits_and_differ_in_bit_15():
    for record in Status, Findings:
        assert sum(record.layout().values()) == 64
        assert record.unpack(1 << 15) == record(is_findings=1)


def test_any_flipped_bit_spoils_a_reply():
    body = bytes.fromhex("01 00 31 02 84 20 08 00")
    body += zlib.crc32(body).to_bytes(4, "little")
    reply = bytes([25, *(0x40 | byte >> shift & 15 for byte in body for shift in (0, 4))])
    assert (parse_reply(reply).chip, parse_reply(reply).length) == (3, 2)
    for bit in range(8 * len(reply)):
        spoilt = (int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply))
        assert parse_reply(spoilt) is None
