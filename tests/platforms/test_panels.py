"""The examples of ready-made panels, on the iCEBreaker."""

from pathlib import Path

import pytest

from dmchain import platforms
from dmchain.display import load

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("example", ["hub75", "hub75-outdoor", "hub12"])
@pytest.mark.sample
def test_a_panel_builds(example, built):
    report, _ = built(load(EXAMPLES / f"{example}.toml"))
    assert report.fmax_hz >= report.system_hz


def test_hub75_has_the_adapters_pins_and_no_other():
    pins = platforms.pin_table(load(EXAMPLES / "hub75.toml"))
    wires = {pin.header: pin.wire for pin in pins if pin.wire not in ("rx", "tx")}
    assert [wires.pop(f"PMOD1A:{pin}") for pin in (1, 2, 3, 7, 8, 9)] == [f"dai{n}" for n in range(6)]
    assert [wires.pop(f"PMOD1B:{pin}") for pin in (1, 2, 3, 4, 10)] == [f"row{n}" for n in range(5)]
    assert wires == {"PMOD1B:7": "en_n", "PMOD1B:8": "lat", "PMOD1B:9": "clk"}
