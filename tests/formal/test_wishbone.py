"""The proof of the Wishbone handshake. docs/verification.md says what it means."""

import pytest

from dmchain.display import Display

from .wishbone import WishboneProof

DISPLAY = Display(chip="DM13H", length=1, width=5, height=1)


def test_every_access_is_acknowledged_once_and_in_time(tmp_path):
    assert WishboneProof(DISPLAY).prove(tmp_path, depth=8) == "PASS"


def test_reads_writes_waits_and_aborts_all_happen(tmp_path):
    assert WishboneProof(DISPLAY).cover(tmp_path, depth=20) == "PASS"


@pytest.mark.parametrize("name", ["ack", "no hang", "no ack, no effect"])
@pytest.mark.slow
def test_a_mistake_breaks_its_property(name, tmp_path):
    proof = WishboneProof(DISPLAY)
    wb, done = proof.slave.wb, proof.inner("checked")
    mistakes = {"ack": done, "no hang": done & wb.cyc & wb.stb & (wb.adr != 7)}  # no STB; a hole in the map
    if name in mistakes:
        proof.sabotage("", "comb", wb.ack.eq(mistakes[name]))
    else:  # a fault is taken before its read is acknowledged
        proof.sabotage("", "sync", proof.slave.faults.ready.eq(done & ~wb.we))
    assert proof.search(tmp_path, name, 12) == "FAIL"
