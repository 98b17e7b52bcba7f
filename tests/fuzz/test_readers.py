"""No input makes a reader crash, hang or run out of memory."""

import re
import sys
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dmchain.display.read import foreign
from dmchain.errors import InputError

from .harness import run_batch
from .readers import READERS


@pytest.mark.parametrize("name", READERS)
def test_spoilt_input_is_read_or_refused(name, tmp_path):
    total = Counter()

    @settings(max_examples=3, phases=[Phase.generate])  # a smaller seed is no simpler
    @given(st.integers(0, 2**32))
    def batch(seed):
        # FST's reader starts two processes for each input.
        tally, findings = run_batch(READERS[name], seed, 2 if name == "fst" else 40, tmp_path)
        assert not findings
        total.update(tally)

    batch()
    assert name == "fst" or (total["accepted"] and total["refused"])


def crash():
    return [][0]


def hang():
    re.match("(a+)+b", "a" * 99)


def swell():
    bytearray(1 << 30)


def ramble():
    raise InputError("two\nlines")


@pytest.mark.skipif(sys.platform != "linux", reason="the guards need Linux")
@pytest.mark.parametrize(
    ("fault", "verdict"),
    [(crash, "IndexError"), (hang, "Hang"), (swell, "MemoryError"), (ramble, "AssertionError")],
)
@pytest.mark.slow(unless=["swell-MemoryError", "ramble-AssertionError"])
def test_a_fault_planted_deep_in_a_reader_is_caught(fault, verdict, tmp_path, monkeypatch):
    whole = foreign._whole
    # No sample has such a number, so only a mutation that is still valid JSON gets here.
    monkeypatch.setattr(
        foreign, "_whole", lambda value, *rest: fault() if value in range(6, 999) else whole(value, *rest)
    )
    _, findings = run_batch(READERS["wled"], 0, 300, tmp_path, patience_s=0.03)
    assert any(
        found.what.startswith(verdict) and re.search("test_readers|harness", found.where)
        for found in findings
    )
