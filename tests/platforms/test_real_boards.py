"""What a real PCB needs of `init`, `check` and `build`."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from dmchain import platforms
from dmchain.chips import CHIPS
from dmchain.cli import dmchain
from dmchain.display import Display, load, power
from dmchain.errors import InputError
from dmchain.platforms.fit.figures import figures_of
from dmchain.platforms.ice40.boards import find_board
from dmchain.platforms.ice40.pins import assign_several
from dmchain.platforms.ice40.spram import Spram
from dmchain.platforms.ice40.top import Top

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO = runpy.run_path(str(EXAMPLES / "two_chips" / "two_chips.py"))


def init(tmp_path, *options):
    result = CliRunner().invoke(dmchain, ["init", "--out", str(tmp_path / "d.toml"), *options])
    assert result.exit_code == 0, result.output
    return load(tmp_path / "d.toml"), result.stderr


@pytest.mark.parametrize("vcc", ["5", "3.3"])
@pytest.mark.parametrize("chip", CHIPS)
def test_what_init_writes_keeps_each_output_within_its_limit(tmp_path, chip, vcc):
    display, said = init(tmp_path, "--chip", chip, "--vcc", vcc)
    assert max(power.output_volts(display).values()) <= (power.output_limit_volts(display) or 17) + 1e-9
    warnings = figures_of(display)["warnings"]
    assert all(words in said for words in warnings) and (vcc == "3.3" or not warnings)


def test_a_default_pin_with_another_use_stays_with_a_warning_and_init_avoids_it(tmp_path):
    figures = figures_of(Display(chip="DM634", length=3, width=4, height=4, board="blackice_ii"))
    assert {pin["wire"]: pin["fpga"] for pin in figures["pins"]}["lat"] == "91"
    assert any("lat is on pin 91" in words and "RTS" in words for words in figures["warnings"])
    for board in "blackice_ii", "blackice", "nandland_go":
        display, _ = init(tmp_path, "--chip", "DM13H", "--board", board, "--force")
        assert not figures_of(display)["warnings"]


@pytest.mark.parametrize("package", ["QN84", "CM36", "CB81", "SWG16TR"])
def test_a_package_with_no_pll_runs_on_its_oscillator(package):
    own = {"fpga": "iCE40LP1K", "package": package, "oscillator_mhz": 24}
    pins = platforms.ice40.fpgas.find_package("iCE40LP1K", package)
    pin = next(pin for pin in pins.pins if pin not in pins.flash)
    assert (
        platforms.system_hz(Display(chip="DM13H", length=1, width=1, height=1, oscillator_pin=pin, **own))
        == 24e6
    )


def test_each_display_keeps_its_named_pins_and_no_pin_is_shared():
    face, bar = TWO["DISPLAYS"]
    board, first_pin = find_board(face), (("clk", "PMOD1A:1"),)
    tables = assign_several([face, replace(bar, pins=first_pin)], board)
    assert tables[1][0].header == "PMOD1A:1" and len({pin.fpga for pins in tables for pin in pins}) == 4 + 5
    with pytest.raises(InputError, match=r"display 1.*display 0 has it for clk"):
        assign_several([replace(face, pins=first_pin), replace(bar, pins=first_pin)], board)


def test_a_large_display_gets_spram_and_a_small_one_beside_it_block_ram():
    face, bar = TWO["DISPLAYS"]
    given = []
    with pytest.raises(InputError, match="design returned None"):
        Top([bar, replace(face, length=400)], find_board(face), lambda _, memories: given.extend(memories))
    assert given == [None, Spram]


def test_several_displays_need_a_design_and_one_board(tmp_path):
    face, bar = TWO["DISPLAYS"]
    with pytest.raises(InputError, match="a design"):
        platforms.build([face, bar], tmp_path)
    with pytest.raises(InputError, match="another board"):
        platforms.build([face, replace(bar, board="icestick")], tmp_path, design=TWO["TwoChips"])


@pytest.mark.slow
def test_two_kinds_of_chip_build_into_one_bitstream(tmp_path):
    report = platforms.build(TWO["DISPLAYS"], tmp_path, design=TWO["TwoChips"])
    ports = json.loads((tmp_path / "netlist.json").read_text())["modules"]["top"]["ports"]
    assert report.fmax_hz >= report.system_hz
    assert {"dmchain_0__pins0_dao0__io", "dmchain_0__pins1_en_n__io"} <= ports.keys()


@pytest.mark.parametrize("options", ["--chip DM634 --length 4", "--panel hub12", "--chip DM13H --digits 2"])
def test_init_describes_a_board_of_ones_own_that_check_accepts(options, tmp_path):
    display, _ = init(tmp_path, *options.split(), "--fpga", "up5k", "--package", "sg48")
    assert (display.fpga, display.oscillator_pin) == ("iCE40UP5K", "35")
    assert not {pin.fpga for pin in platforms.pin_table(display)} & {
        "14",
        "15",
        "16",
        "17",
        "35",
        "39",
        "40",
        "41",
    }
