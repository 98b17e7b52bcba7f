"""Baud rates against each board's USB bridge."""

import json

import pytest
from click.testing import CliRunner

from dmchain.cli.design import check, init
from dmchain.display import Display
from dmchain.platforms import BOARDS
from dmchain.platforms.ice40.boards import baud_warnings


@pytest.mark.parametrize(
    ("board", "baud", "pins", "cure"),
    [
        ("icebreaker", 115_200, {}, None),
        ("icebreaker", 12_000_000, {}, None),
        ("icebreaker", 5_000_000, {}, None),  # 12 MHz / 2.375 is 1.1% more
        ("icebreaker", 5_890_000, {}, None),  # 6 Mbaud is 1.9% more
        ("icebreaker", 5_870_000, {}, "use 5647059 or 6000000"),  # and here 2.2%
        ("icestick", 10_000_000, {}, "use 6000000 or 12000000"),
        ("icesugar", 115_200, {}, None),
        ("icesugar", 3_000_000, {}, "use 115200"),
        ("icesugar", 3_000_000, {"rx": "PMOD2:1", "tx": "PMOD2:2"}, None),
        ("upduino_v3", 2_500_000, {}, "use 2000000 or 3000000"),
        ("tinyfpga_bx", 6_000_000, {}, "use 3000000"),
        (None, 5_870_000, {}, None),
    ],
)
def test_a_rate_that_the_bridge_misses_is_warned_of(board, baud, pins, cure):
    display = Display(chip="DM634", length=1, width=1, height=1, board=board, baud=baud, pins=pins)
    assert [warning.split("; ")[1] for warning in baud_warnings(display)] == [cure] * bool(cure)


@pytest.mark.parametrize(
    ("board", "kind"), [*((board, "--chip=DM634") for board in BOARDS), ("icesugar", "--panel=hub12")]
)
def test_init_writes_a_rate_that_check_accepts(tmp_path, board, kind):
    path = tmp_path / "display.toml"

    def warned():
        figures = json.loads(CliRunner().invoke(check.command, [str(path), "--json"]).stdout)
        return any("baud" in warning for warning in figures["warnings"])

    assert CliRunner().invoke(init.command, [kind, "--board", board, "--out", str(path)]).exit_code == 0
    assert not warned()
    path.write_text(path.read_text().replace("\nbaud = ", "\nbaud = 5500000 # "))
    assert warned()
