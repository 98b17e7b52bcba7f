"""A short run of the state machine. benchmarks/sign.py runs it long."""

import pytest

from . import sign


@pytest.mark.parametrize("boot", sign.BOOTS)
@pytest.mark.parametrize("dims_by", sign.CHIPS)
@pytest.mark.slow(unless=["GBC-dark"])
def test_the_light_is_what_was_asked_and_what_is_reported(dims_by, boot, tmp_path):
    counts = sign.run(dims_by, boot, tmp_path, seed=1, steps=40)
    assert counts["judged known"] and counts["failed calls"]
