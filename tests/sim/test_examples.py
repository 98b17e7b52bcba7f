"""The examples of the models as a library, run as a user would run them."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("folder", "trace"),
    [
        ("own_driver", "test_an_open_led_comes_back_as_a_zero"),
        ("embedded", "test_the_bar_follows_the_value"),
        ("two_chips", "test_each_kind_of_chip_gets_its_own_frame"),
        ("pixels", "test_the_first_frame_shines"),
    ],
)
@pytest.mark.slow(unless=["own_driver-*"])
def test_an_example_passes_and_leaves_a_trace_named_for_its_test(folder, trace, tmp_path):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", EXAMPLES / folder]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "$var wire 1" in (tmp_path / "traces" / f"{trace}.vcd").read_text()
