import re
from dataclasses import replace

import pytest
from amaranth.build import Clock, Connector, Pins, Resource
from amaranth.vendor import SiliconBluePlatform
from amaranth_boards.arty_a7 import ArtyA7_35Platform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from dmchain.chips import CHIPS
from dmchain.errors import InputError
from dmchain.platforms import BOARDS, pin_table, system_hz
from dmchain.platforms.fit.figures import figures_of


def fpga_pins(display, platform=None):
    return {pin.wire: pin.fpga for pin in pin_table(display, platform)}


def test_one_chain_takes_the_icebreakers_first_pmod(chain):
    assert [(pin.wire, pin.direction, pin.header, pin.fpga) for pin in pin_table(chain())] == [
        ("clk", "out", "PMOD1A:1", "4"),
        ("lat", "out", "PMOD1A:2", "2"),
        ("dai0", "out", "PMOD1A:3", "47"),
        ("dao0", "in", "PMOD1A:4", "45"),
        ("rx", "in", "USB serial", "6"),
        ("tx", "out", "USB serial", "9"),
    ]


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("board", BOARDS)
def test_sixteen_chains_without_readback_fit_every_board(chain, chip, board):
    pins = fpga_pins(chain(chip, 1, board, count=16, readback=False))
    assert {f"dai{n}" for n in range(16)} < set(pins)
    assert len(set(pins.values())) == len(pins)


def test_the_wall_fits_three_pmods(chain):
    table = pin_table(chain("DM13H", 12, count=8, scan_rows=8, depth=10))
    buses = {"dai": 8, "dao": 8, "row": 3}
    expected = {"clk", "lat", "en_n", "row_en"} | {f"{bus}{n}" for bus in buses for n in range(buses[bus])}
    assert {pin.wire for pin in table if pin.header.startswith("PMOD")} == expected


@pytest.mark.parametrize("board", ["upduino_v3", "tinyfpga_bx"])
def test_a_link_on_header_pins_stays_put_when_the_display_grows(chain, board):
    small, large = fpga_pins(chain(board=board)), fpga_pins(chain("DM137", board=board, count=8))
    assert (small["rx"], small["tx"]) == (large["rx"], large["tx"])


def test_a_moved_wire_moves_alone(chain):
    moved = fpga_pins(chain(pins=(("lat", "pmod1b:10"), ("dao", "27"))))
    assert moved == fpga_pins(chain()) | {"lat": "28", "dao0": "27"}


def test_a_displaced_wire_takes_the_first_free_pin(chain):
    assert fpga_pins(chain(pins=(("dao0", "PMOD1A:1"),))) == fpga_pins(chain()) | {"dao0": "4", "clk": "45"}


@pytest.mark.parametrize(
    ("board", "pins", "message"),
    [
        (
            "icebreaker",
            {"en_n": "4"},
            "en_n: this display has no such wire; it has clk, lat, dai0, dao0, rx, tx",
        ),
        ("icebreaker", {"clk": "PMOD1A:5"}, "the signal pins of PMOD1A are 1, 2, 3, 4, 7, 8, 9, 10"),
        ("icebreaker", {"clk": "35"}, "no pin '35' on a header; .* one of PMOD1A, PMOD1B, PMOD2"),
        ("icebreaker", {"clk": "4\nset_io x 5"}, r"no pin '4\\nset_io x 5'"),
        ("icebreaker", {"clk": "27", "lat": "PMOD2:1"}, "already has PMOD2:1"),
        ("icebreaker", {"dai": "27", "dai0": "25"}, "dai0 is given twice"),
        ("icesugar", {"clk": "PMOD1:8"}, "pin 4 is the board's serial port; move rx too"),
        ("upduino_v3", {"clk": "20"}, "the oscillator drives it"),
        ("upduino_v3", {"clk": "39"}, "open-drain"),
        ("icebraker", {}, 'did you mean "icebreaker"'),
        (None, {}, r"add \[board\]"),
    ],
)
def test_a_wrong_pin_or_board_is_refused_with_the_cure(chain, board, pins, message):
    with pytest.raises(InputError, match=message):
        pin_table(chain(board=board, pins=tuple(pins.items())))


def test_too_many_wires_are_refused_with_both_numbers(chain):
    with pytest.raises(InputError, match=r"needs 34 pins and icebreaker has 24; .*readback = false"):
        pin_table(chain(count=16))


class OwnPlatform(SiliconBluePlatform):
    device, package, default_clk = "iCE40HX8K", "CT256", "clk"
    resources = (Resource("clk", 0, Pins("J3", dir="i"), Clock(100e6)),)
    connectors = (Connector("led", 0, "B1 B2 - C1 C2 D1 D2"),)


def test_a_users_platform_needs_only_a_clock_and_a_connector(chain):
    display = chain(board=None)
    assert system_hz(display, OwnPlatform) == 50e6
    assert fpga_pins(display, OwnPlatform) == dict(rx="B1", tx="B2", clk="C1", lat="C2", dai0="D1", dao0="D2")


def test_a_subclass_keeps_what_is_known_of_its_board(chain):
    class Mine(UpduinoV3Platform):
        pass

    assert pin_table(chain(), Mine) == pin_table(chain(board="upduino_v3"))


def test_a_platform_that_cannot_serve_is_refused(chain):
    class NoCrystal(OwnPlatform):
        default_clk = "SB_HFOSC"

    with pytest.raises(InputError, match="no oscillator on a pin"):
        pin_table(chain(), NoCrystal)
    with pytest.raises(InputError, match="not an iCE40 platform class"):
        pin_table(chain(), ArtyA7_35Platform)


def test_a_wire_on_an_address_pin_of_the_hub75_adapter_is_warned_of(chain):
    controls = ("clk", "PMOD1B:9"), ("lat", "PMOD1B:8"), ("en_n", "PMOD1B:7")
    display = chain("DM13H", count=3, pins=controls)
    warned = re.findall(r"is on (\S+), an address pin", str(figures_of(display)["warnings"]))
    assert warned == ["PMOD1B:1"]
    assert "address pin" not in str(figures_of(replace(display, tie_low=tuple(warned)))["warnings"])
