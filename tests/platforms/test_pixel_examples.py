"""The examples that put a picture of one's own on a 64x64 HUB75 panel, read from the simulated light."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from amaranth import ClockSignal, Elaboratable, Instance, ResetSignal, Signal

from dmchain import platforms
from dmchain.display import Timing, load
from dmchain.host.pictures.levels import to_levels
from dmchain.sim import Simulation

from .netlist import Netlist, start

EXAMPLES = Path(__file__).parents[2] / "examples"
DISPLAY = load(EXAMPLES / "hub75.toml")
Y, X = np.mgrid[:64, :64]
FRAME_S = 64 * 64 / 1.5e6


def shines(bench, *colors):
    seen, picture = bench.look(), np.dstack(colors).astype(np.uint8)
    return seen.exact and abs(seen.levels.astype(int) - to_levels(DISPLAY, picture)).max() <= DISPLAY.dither


@pytest.mark.slow
def test_the_netlist_shines_and_moves(tmp_path):
    design = runpy.run_path(str(EXAMPLES / "pixels" / "plaid.py"))["Plaid"]
    report = platforms.build(DISPLAY, tmp_path, design=design)
    netlist, timing = Netlist(DISPLAY, tmp_path), Timing(DISPLAY, report.system_hz)
    with Simulation(DISPLAY, timing, "verilator", fpga=lambda *_: netlist) as bench:
        start(bench).run(FRAME_S + timing.swap_s)
        assert shines(bench, 4 * X, 4 * Y, 4 * (X ^ Y))
        # One of the next few refreshes lies wholly within the frames that have moved by a step.
        assert any(shines(bench, 4 * X + 1, 4 * Y + 1, 4 * (X ^ Y)) for _ in range(8))
        assert not bench.violations


class VerilogTop(Elaboratable):
    """examples/verilog/top.v around the export, as the FPGA of a bench."""

    def __init__(self, *_):
        self.rx, self.tx = Signal(), Signal(init=1)
        widths = {"clk": 1, "lat": 1, "en_n": 1, "row": 5, "dai": 6}
        self.pins = {name: Signal(width, name=name) for name, width in widths.items()}
        self.sources = {
            "example.v": (EXAMPLES / "verilog" / "top.v").read_text().replace("module top", "module example"),
            "core.v": platforms.export(DISPLAY, interface="pixels", system_hz=48e6),
        }

    def elaborate(self, platform):
        pins = (("o", {"clk": "shift_clk"}.get(name, name), pin) for name, pin in self.pins.items())
        return Instance("example", *pins, i_clk=ClockSignal(), i_rst=ResetSignal())


@pytest.mark.slow
def test_the_verilog_shines():
    timing = Timing(DISPLAY, 48e6)
    with Simulation(DISPLAY, timing, "verilator", fpga=VerilogTop) as bench:
        bench.run(FRAME_S + timing.swap_s)
        assert shines(bench, 4 * X, 4 * Y, 0 * X)
        assert not bench.violations
