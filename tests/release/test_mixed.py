"""A released host with today's gateware, and today's host with released gateware, over a UART and SPI."""

import numpy as np
import pytest

from dmchain.display import load

from .behaviour import emulated, picture
from .programs import Program

HOST = """
import sys
import numpy as np
from dmchain.host import Device

with Device(sys.argv[1], sys.argv[2]) as device:
    device.set_gbc([[90, 33]])
    # The tags come round. The wait keeps 0.1.0's host from having one on its way twice: docs/upgrading.md.
    for shift in range(20, -1, -1):
        device.show(np.roll(np.load(sys.argv[3]), shift), wait=shift == 10)
    for fault in device.diagnose().faults:
        print(fault.kind, fault.chain, fault.chip, fault.output, fault.x, fault.y)
"""


@pytest.mark.parametrize("old", ["gateware", "host"])
@pytest.mark.slow(unless=["0.3.0-gateware"])
def test_streaming_gbc_and_diagnosis_work_when_one_end_is_old(old, released, recorded, small, tmp_path):
    stream_and_diagnose(old, released, recorded, small, tmp_path)


@pytest.mark.since("0.3.0")
@pytest.mark.parametrize("old", ["gateware", "host"])
@pytest.mark.slow
def test_they_work_over_spi_too(old, released, recorded, release, tmp_path):
    stream_and_diagnose(old, released, recorded, release / "displays/spi.toml", tmp_path)


def stream_and_diagnose(old, released, recorded, small, tmp_path):
    board, host = (released, Program()) if old == "gateware" else (Program(), released)
    np.save(tmp_path / "picture.npy", picture(load(small)))
    expected = {"levels": recorded("levels")[small.name], "gbc": [[90, 33]], "violations": []}
    with board.emulate(small, tmp_path, "--fault", "open:0:1:5") as port:
        assert host.python(HOST, small, port, tmp_path / "picture.npy") == "open 0 1 5 5 2\n"
        report = emulated(tmp_path, lambda report: expected.items() <= report.items())
    assert {key: report.get(key) for key in expected} == expected
