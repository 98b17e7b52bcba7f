"""The examples of ready-made panels, on the iCEBreaker."""

import json
import re
from pathlib import Path

import pytest

from dmchain import platforms
from dmchain.cli.design import init
from dmchain.display import load
from dmchain.errors import InputError
from dmchain.platforms.fit.figures import figures_of
from dmchain.platforms.ice40.top import Top

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("example", ["hub75", "hub75-outdoor", "hub12"])
@pytest.mark.slow
def test_a_panel_builds(example, built):
    report, _ = built(load(EXAMPLES / f"{example}.toml"))
    assert report.fmax_hz >= report.system_hz


def test_hub75_has_the_adapters_pins_and_no_other():
    pins = platforms.pin_table(load(EXAMPLES / "hub75.toml"))
    wires = {pin.header: pin.wire for pin in pins if pin.wire not in ("rx", "tx")}
    assert [wires.pop(f"PMOD1A:{pin}") for pin in (1, 2, 3, 7, 8, 9)] == [f"dai{n}" for n in range(6)]
    assert [wires.pop(f"PMOD1B:{pin}") for pin in (1, 2, 3, 4, 10)] == [f"row{n}" for n in range(5)]
    assert wires == {"PMOD1B:7": "en_n", "PMOD1B:8": "lat", "PMOD1B:9": "clk"}


def tied(display):
    return [pin["header"] for pin in figures_of(display)["tie_low"]]


@pytest.fixture
def half_height(tmp_path):
    """What `init` writes for a panel of 64x32, which has no E."""
    path = tmp_path / "display.toml"
    init.command.main(f"--panel hub75 --height 32 --depth 1 --out {path}".split(), standalone_mode=False)
    return path


@pytest.mark.slow
def test_the_netlist_drives_the_unused_address_pin_low(half_height, tmp_path):
    platforms.build(load(half_height), tmp_path)
    [wire] = re.findall(r"(\w+) +out +PMOD1B:10 +28", (tmp_path / "pins.txt").read_text())
    top = json.loads((tmp_path / "netlist.json").read_text())["modules"]["top"]
    pad = top["ports"][f"dmchain_0__{wire}__io"]["bits"]
    [cell] = [cell for cell in top["cells"].values() if cell["connections"].get("PACKAGE_PIN") == pad]
    assert (cell["parameters"]["PIN_TYPE"][:4], cell["connections"]["D_OUT_0"]) == ("0110", ["0"])


@pytest.mark.slow
def test_the_top_level_has_a_cell_for_the_unused_address_pin(half_height):
    display, board = load(half_height), platforms.BOARDS["icebreaker"]
    assert display.tie_low == ("PMOD1B:10",)
    files = board.platform().prepare(Top(display, board)).files
    assert "set_io dmchain_0__tie_low0__io 28" in files["top.pcf"]
    assert re.search(
        r"cell .SB_IO .tie_low0\s+parameter .PIN_TYPE 6'011001\s+connect .D_OUT_0 1'0", files["top.il"]
    )


def test_the_adapters_pinout_is_known_without_tie_low(half_height):
    assert tied(load(EXAMPLES.parent / "tests/release/0.2.0/displays/hub75-outdoor.toml")) == [
        f"PMOD1B:{pin}" for pin in (3, 4, 10)
    ]
    assert tied(load(EXAMPLES / "hub75.toml")) == []
    text = half_height.read_text().replace("tie_low =", "#")
    for clk, expected in ("32", ["PMOD1B:10"]), ('"PMOD2:1"', []):  # PMOD1B:9 is the FPGA's pin 32
        half_height.write_text(text.replace('"PMOD1B:9"', clk))
        assert tied(load(half_height)) == expected


def test_a_tied_pin_displaces_a_default_wire_but_not_a_chosen_one(chain):
    display = chain(tie_low=["pmod1a:1", 27])
    assert tied(display) == ["PMOD1A:1", "PMOD2:1"]
    assert platforms.pin_table(display)[0].header == "PMOD1A:7"
    with pytest.raises(InputError, match=r"\[board\] tie_low: clk already has .* remove it from tie_low"):
        platforms.pin_table(chain(tie_low=27, pins=(("clk", "PMOD2:1"),)))
    with pytest.raises(InputError, match=r"\[board\] tie_low: icebreaker has no pin 'PMOD1A:5'"):
        platforms.pin_table(chain(tie_low="PMOD1A:5"))
