"""An SPI link on a board: its pins, its I/O cells, its netlist and its Verilog."""

import gc
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from amaranth import Fragment, Module

from dmchain import platforms
from dmchain.display import Timing, load
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.platforms.fit.figures import figures_of
from dmchain.sim import Simulation

from .lint import lint
from .netlist import Netlist, start

LARGE_WALL = Path(__file__).parents[2] / "examples" / "large-wall.toml"
WIRES = "sck", "copi", "cipo", "cs_n"
ON_HEADERS = tuple(zip(WIRES, ("PMOD2:1", "PMOD2:2", "PMOD2:3", "PMOD2:4"), strict=True))


@pytest.fixture(scope="module")
def small(chain):
    return chain("DM13A", 1, count=3, depth=9, frame_bits=8, link="spi")


def fpga_pins(display):
    return {pin.wire: pin.fpga for pin in platforms.pin_table(display)}


def cells_of(folder):
    return json.loads((folder / "netlist.json").read_text())["modules"]["top"]["cells"]


@pytest.mark.parametrize(
    ("board", "pins", "more"),
    [
        ("icebreaker", "15 14 17 11", {"flash_cs_n": "16"}),
        ("icestick", "9 8 7 4", {}),
        ("ice40_hx8k_b_evn", "B10 B12 B13 A15", {}),
    ],
)
def test_the_link_goes_to_the_boards_own_ftdi_and_moves_no_other_wire(chain, board, pins, more):
    others = {wire: pin for wire, pin in fpga_pins(chain(board=board)).items() if wire not in ("rx", "tx")}
    display = chain(board=board, link="spi")
    assert fpga_pins(display) == others | dict(zip(WIRES, pins.split(), strict=True)) | more
    figures = figures_of(display)
    assert "flash" not in str(figures["warnings"])
    assert "ftdi://" in figures["notes"][0]


@pytest.mark.parametrize("board", ["icesugar", "upduino_v3", "tinyfpga_bx"])
def test_with_no_ftdi_the_link_takes_the_first_header_pins(chain, board):
    few, many = (fpga_pins(chain(board=board, link="spi", count=count)) for count in (1, 8))
    assert [few[wire] for wire in WIRES] == [many[wire] for wire in WIRES]
    assert len(set(many.values())) == len(many) == 22


def test_a_wire_cannot_take_the_links_pin(chain):
    with pytest.raises(InputError, match="pin 15 is the board's SPI port; move sck too"):
        platforms.pin_table(chain(link="spi", pins=(("clk", "15"),)))


def test_a_show_needs_spi_off_the_flashs_pins(animated, tmp_path):
    display = replace(animated[0], link="spi")
    for refuse in figures_of, lambda display: platforms.build(display, tmp_path, step=pytest.fail):
        with pytest.raises(InputError, match="flash's own pins, because icebreaker's FTDI drives them"):
            refuse(display)
    for cure in {"pins": ON_HEADERS}, {"link": "uart"}, {"board": "icestick"}:
        assert figures_of(replace(display, **cure))["show"]["frames"] == 4


@pytest.mark.slow
def test_cipo_is_driven_only_while_selected_and_the_flash_never_is_selected(small, built):
    cells = cells_of(built(small)[1])
    pads = {name.partition("$")[0]: cell for name, cell in cells.items() if cell["type"] == "SB_IO"}
    assert pads["flash_cs_n"]["connections"]["D_OUT_0"] == ["1"]
    assert pads["cipo"]["parameters"]["PIN_TYPE"][:4] == "1010"  # tristate, with no register
    enable = pads["cipo"]["connections"]["OUTPUT_ENABLE"]
    [lut] = [cell for cell in cells.values() if cell["connections"].get("O") == enable]
    inputs = [lut["connections"][f"I{n}"] for n in range(4)]
    high = 1 << inputs.index(pads["cs_n"]["connections"]["D_IN_0"])
    table = int(lut["parameters"]["LUT_INIT"], 2)
    assert (inputs.count(["0"]), table & 1, table >> high & 1) == (3, 1, 0)


@pytest.mark.slow
def test_a_uart_design_has_none_of_the_logic(chain, small, built):
    def traces(display):
        folder = built(display)[1]
        flip_flops = [cell for cell in cells_of(folder).values() if cell["type"].startswith("SB_DFF")]
        names = (folder / "netlist.json").read_text().partition('"top": {')[2]
        parts = "controller.transport.tx_byte", ".core.store.tables."
        return len({cell["connections"]["C"][0] for cell in flip_flops}), [part in names for part in parts]

    assert traces(small) == (2, [True] * 2)
    uart = chain("DM137", 1, count=2, baud=12_000_000)  # as in test_netlist.py, to share its build
    assert traces(uart) == (1, [False] * 2)
    assert built(uart)[0].spi_hz is None


def show_a_picture(display, built):
    """Send random values through the netlist. Returns the report."""
    report, folder = built(display)
    netlist = Netlist(display, folder)
    values = np.random.default_rng(1).integers(0, 256, display.outputs, np.uint8)
    timing = platforms.board_timing(display)
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist) as bench:
        client = Client(display, start(bench).port)
        client.identify()
        levels = np.rint((np.arange(256) / 255) ** 2.2 * display.max_level).astype(int)
        client.set_curve(levels)
        client.send_values(values)
        bench.run(timing.swap_s + 1 / timing.refresh_hz)
        assert bench.look().levels.tolist() == levels[values].tolist()
        assert bench.violations == []
    assert report.fmax_hz >= report.system_hz
    assert report.spi_fmax_hz >= report.spi_hz == 30e6
    return report


@pytest.mark.slow
def test_a_small_netlist_shows_a_picture_over_spi(small, built):
    show_a_picture(small, built)


@pytest.mark.slow
def test_the_large_walls_netlist_shows_a_picture_over_spi(built):
    report = show_a_picture(load(LARGE_WALL), built)
    assert report.logic_cells <= 2200
    assert report.sprams == 4


@pytest.mark.slow
def test_a_netlist_plays_its_show_with_spi_on_header_pins(animated, built, timeline):
    display, pictures, durations_s = animated
    display = replace(display, link="spi", pins=ON_HEADERS)
    report, folder = built(display)
    netlist, image = Netlist(display, folder), (folder / "top.bin").read_bytes()
    timing = Timing(display, report.system_hz)
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist, flash=image) as bench:
        watcher = timeline(start(bench))
        bench.run(sum(durations_s) + 0.002)
        assert watcher.read()[0] == [*pictures, pictures[0]]
        assert not Client(display, bench.port).identify().showing


def test_the_large_wall_has_its_light():
    figures = figures_of(load(LARGE_WALL))
    assert figures["refresh_hz"] >= 100
    assert figures["flicker_hz"] >= 1400
    assert figures["lit_share"] >= 0.75
    assert figures["warnings"] == []


@pytest.mark.parametrize("interface", ["link", "levels", "pixels", "wishbone"])
@pytest.mark.slow
def test_the_large_walls_exports_pass_lint(interface, tmp_path):
    (tmp_path / "export.v").write_text(platforms.export(load(LARGE_WALL), interface=interface))
    for language in "-g2005", "-g2012":
        lint(tmp_path / "export.v", language)


@pytest.mark.parametrize("link", [{"baud": 12_000_000}, {"link": "spi"}])
@pytest.mark.slow
def test_an_export_with_too_fast_a_link_is_refused_with_no_warning(chain, link, recwarn):
    Fragment.get(Module(), None)  # Amaranth warns only once something has been elaborated
    gc.collect()
    recwarn.clear()
    with pytest.raises(InputError, match="too fast"):
        platforms.export(chain(**link), system_hz=10e6)
    gc.collect()
    assert not recwarn


def test_check_says_when_the_ftdi_cannot_make_the_links_clock(chain):
    notes = {mhz: figures_of(chain("DM137", link="spi", spi_mhz=mhz))["notes"] for mhz in (10, 12)}
    assert len(notes[10]) == 1 and "runs this link at 10 MHz" in notes[12][1]
