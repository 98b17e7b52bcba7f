"""What is built, against the chips' models."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dmchain.chips import CHIPS
from dmchain.display import Monitor, Timing, load
from dmchain.host.client import Client
from dmchain.platforms import pin_table
from dmchain.sim import Simulation

from .netlist import RESET_CYCLES, Netlist, start

DESIGNS = {
    "DM133": {"length": 2, "short_sense": True},
    "DM137": {"length": 1, "count": 2},
    "DM13A": {
        "length": 2,
        "scan_rows": 3,
        "depth": 4,
        "row_select": "shift",
        "row_enable": False,
        "invert": ("dai", "en", "lat", "row_clk"),
    },
    # The reference wall's kind, and just too large for block RAM.
    "DM13H": {"length": 3, "count": 6, "scan_rows": 5, "depth": 10, "row_active": "low"},
    "DM631": {"length": 2, "pwm_clock": "external"},
    "DM633": {"length": 2},
    "DM634": {"length": 4},
    "FM6126A": {"length": 3, "count": 2},
}

COMPARED = ("DM137", "DM13H")  # with the unsynthesised design, edge for edge


def exercise(bench, display):
    """Show a picture, then find an open LED in the last row and chain. Returns every edge on the way."""
    levels = np.random.default_rng(1).integers(0, 2**display.depth, display.outputs)
    levels *= np.resize(display.fitted.repeat(16), display.outputs)
    chain, chip, row = display.count - 1, display.lengths[-1] - 1, display.scan_rows - 1
    client = Client(display, bench.port)
    client.identify()
    client.send_levels(levels)
    bench.run(2 * bench.timing.swap_s + 1.3 / bench.timing.refresh_hz)  # a slow oscillator takes longer
    assert bench.look().levels.tolist() == levels.tolist()

    bench.inject(f"open:{chain}:{chip}:5:{row}")
    found = [(f.kind, f.chain, f.chip, f.output, f.row or 0) for f in client.diagnose().faults]
    assert found == [("open", chain, chip, 5, row)] * bool(display.chip.methods)
    assert bench.violations == []
    return bench.pin_changes()


@pytest.fixture
def synthesised(chain, built):
    """For a chip: its display, the build's report, its Simulation, and the netlist as that one's `fpga`."""

    def synthesise(chip):
        display = chain(chip, baud=12_000_000, **DESIGNS[chip])
        report, folder = built(display)
        netlist = Netlist(display, folder)
        bench = partial(Simulation, display, Timing(display, report.system_hz), "verilator", record=True)
        return display, report, bench, lambda *_: netlist

    return synthesise


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.slow(unless=["DM137"])
def test_the_netlist_meets_timing_shows_a_picture_and_finds_a_fault(chip, synthesised):
    display, report, simulation, netlist = synthesised(chip)
    assert report.fmax_hz >= report.system_hz
    assert bool(report.sprams) == (chip == "DM13H")
    with simulation(fpga=netlist) as bench:
        edges = exercise(start(bench), display)

    if chip in COMPARED:
        with simulation() as bench:
            bench.reset(RESET_CYCLES - 2)  # the bench has run a cycle, and its reset passes a register
            expected = exercise(start(bench), display)
        for name in edges:
            np.testing.assert_array_equal(edges[name], expected[name], name)


@pytest.mark.slow
def test_the_netlist_for_a_board_with_no_pll_leaves_its_reset_and_works(chain, built):
    display = chain("DM137", 1, "nandland_go")
    report, folder = built(display)
    netlist = Netlist(display, folder)
    with Simulation(
        display, Timing(display, 25e6), "verilator", fpga=lambda *_: netlist, record=True
    ) as bench:
        exercise(start(bench), display)
    assert report.fmax_hz >= report.system_hz == 25e6


@pytest.mark.slow
def test_the_fixtures_netlist_gives_each_chip_its_code_and_finds_a_fault_in_its_short_chain(built):
    report, folder = built(display := load(Path(__file__).parents[2] / "examples" / "fixture.toml"))
    netlist, timing = Netlist(display, folder), Timing(display, report.system_hz)
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist, record=True) as bench:
        exercise(start(bench), display)
        assert bench.gbc == [[95, 70, 50], [95, 70]]


@pytest.mark.slow
def test_the_ddr_input_reads_dao_at_every_phase_of_the_clock(synthesised):
    display, _, simulation, netlist = synthesised("DM137")
    for delay_ns in range(0, 40, 3):
        with simulation(fpga=netlist, return_delay_ns=delay_ns) as bench:
            exercise(start(bench), display)


@pytest.mark.slow
def test_the_netlist_plays_the_show_in_top_bin_with_no_host(animated, built, timeline):
    display, pictures, durations_s = animated
    report, folder = built(display)
    netlist, image = Netlist(display, folder), (folder / "top.bin").read_bytes()
    timing = Timing(display, report.system_hz)
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist, flash=image) as bench:
        watcher = timeline(start(bench))
        bench.run(sum(durations_s) + 0.002)
        seen, starts_s = watcher.read()
        assert seen == [*pictures, pictures[0]]
        assert np.diff(starts_s) == pytest.approx(durations_s, rel=0.02)
        assert bench.port.in_waiting == 26  # only the status that ends the set-up
        assert bench.violations == []


@pytest.mark.slow
def test_the_netlist_with_a_show_goes_dark_while_a_chip_is_hot(animated, built):
    display = replace(animated[0], monitor=Monitor(every_s=0.001, when_hot="dark"))
    report, folder = built(display)
    netlist, image = Netlist(display, folder), (folder / "top.bin").read_bytes()
    timing = Timing(display, report.system_hz)
    assert [pin.wire for pin in pin_table(display) if pin.wire in ("fault", "hot")] == ["fault", "hot"]
    assert report.fmax_hz >= 1.05 * report.system_hz
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist, flash=image) as bench:
        client, lit = Client(display, start(bench).port), []
        for celsius in 25, 120, 25:
            bench.set_temperature(0, 1, celsius)
            bench.run(0.002), bench.exposure(), bench.run(0.01)
            lit.append(bench.exposure().lit_s.sum() > 0)
        bench.inject("open:0:0:0"), bench.run(0.01)
        assert (lit, client.identify().fault, bench.violations) == ([True, False, True], 1, [])
