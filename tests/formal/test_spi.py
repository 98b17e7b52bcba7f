"""The proof of the SPI slave's clock crossing. docs/verification.md says what it means."""

import pytest

from .spi import BYTE_CYCLES, SpiProof

DEPTH = 90  # instants, in which four zeros go in and a reply's first byte comes out


def test_each_byte_crosses_once_in_each_direction(tmp_path):
    assert SpiProof().prove(tmp_path, depth=8) == "PASS"


@pytest.mark.slow
def test_bytes_do_cross(tmp_path):
    assert SpiProof().one_long_select().cover(tmp_path, DEPTH) == "PASS"


def too_slow_a_system_clock():
    return SpiProof(byte_cycles=BYTE_CYCLES - 1)


def a_synchroniser_of_one_stage():
    proof = SpiProof()
    proof.sabotage(
        "arrived_cdc", "system", proof.inner("arrived_cdc.stage1", "system").eq(proof.inner("toggle", "sck"))
    )
    return proof


def no_wait_for_the_handshake():
    proof = SpiProof()
    proof.sabotage("", "comb", proof.slave.reply.ready.eq(1))
    return proof


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("received", too_slow_a_system_clock),
        ("settled", a_synchroniser_of_one_stage),
        ("reply", no_wait_for_the_handshake),
    ],
)
@pytest.mark.slow
def test_a_mistake_breaks_its_property(name, mistake, tmp_path):
    assert mistake().one_long_select().search(tmp_path, name, DEPTH) == "FAIL"
