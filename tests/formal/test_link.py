"""The proof about the link. docs/verification.md says what it means."""

import zlib

import pytest
from cobs import cobs

from dmchain.display import Display, Timing
from dmchain.protocol.messages import Request

from .link import POLYNOMIAL, REMAINDER, LinkProof

DEPTH = 80  # cycles, in which the shortest packet can pass


def proof(chip):
    display = Display(chip=chip, length=1, width=1, height=1)
    return LinkProof(display, Timing(display))


def restart(crc_error=0):
    body = bytes([Request.RESTART])
    return cobs.encode(body + (zlib.crc32(body) ^ crc_error).to_bytes(4, "little")) + b"\0"


@pytest.mark.parametrize("chip", ["DM137", "DM634"])  # between them, every kind of request
@pytest.mark.slow(unless=["DM137"])
def test_a_packet_with_a_bad_crc_commits_nothing(chip, tmp_path):
    assert proof(chip).prove(tmp_path, depth=12) == "PASS"


@pytest.mark.slow
def test_a_good_packet_does_commit(tmp_path):
    assert proof("DM137").send(restart()).cover(tmp_path, DEPTH) == "PASS"


@pytest.mark.slow
def test_a_check_that_forgives_the_last_bit_breaks_the_property(tmp_path):
    broken = proof("DM137").send(restart(crc_error=1 << 31))
    # An error in the last bit adds the polynomial to the remainder.
    lenient = broken.inner("deframer.crc.crc_reg")[::-1].matches(REMAINDER, REMAINDER ^ POLYNOMIAL)
    broken.sabotage("deframer", "sync", broken.parser.deframer.crc_ok.eq(lenient))
    assert broken.search(tmp_path, "crc", DEPTH) == "FAIL"
