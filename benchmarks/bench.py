"""The speed of a user's testbench: `python benchmarks/bench.py [icarus] [amaranth] [verilator] [simulator]`.

One driver streams frames to four DM634s, on a clock of 25 MHz. It runs in Icarus on the exported models, on
both engines of `Bench`, and with `PanelModel` in Amaranth's own `Simulator`. Each run checks the levels.
Times are of the processor, child processes included. The exit status is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from amaranth import Module, Signal
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.sim import Simulator

from dmchain import sim, toolchain
from dmchain.display import Display
from dmchain.platforms import export_models

CLOCK_HZ, OSCILLATOR_HZ = 25e6, 18e6
PANEL = sim.Panel("DM634", length=4)
STEP, LEVEL_BITS = 0x9E3, 12
LEVELS = [(64 - output) * STEP % 2**LEVEL_BITS for output in range(64)]
TARGETS = {"amaranth": 2, "verilator": 100}  # times the speed of Icarus

# The exported models show only their light, so this prints how many PWM counts each output was on.
TESTBENCH = """`timescale 1ns / 1ps
module testbench;
  reg clock = 0;
  always #{half_ns} clock = ~clock;
  wire sck, lat, dai;
  wire [63:0] out;
  streamer streamer (.clk(clock), .rst(1'b0), .sck(sck), .lat(lat), .dai(dai));
  dmchain_chips chips (.clk(sck), .lat(lat), .dai(dai), .out(out));
  for (genvar n = 0; n < 64; n = n + 1) begin : meter
    real on_ns = 0;
    always @(posedge out[n]) on_ns = $realtime;
    always @(negedge out[n]) if (on_ns > 0) $display("%0d %0.0f", n, ($realtime - on_ns) * {counts_a_ns});
  end
  initial #{end_ns} $finish(0);
endmodule
"""


class Streamer(wiring.Component):
    """A driver that sends `LEVELS` again and again, a bit in two cycles."""

    sck: wiring.Out(1)
    lat: wiring.Out(1)
    dai: wiring.Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level, sent = Signal(LEVEL_BITS, init=STEP), Signal(10)
        m.d.comb += self.dai.eq(level.bit_select(~sent[:4], 1))
        with m.FSM():
            with m.State("rise"):
                m.d.sync += self.sck.eq(1)
                m.next = "fall"
            with m.State("fall"):
                m.d.sync += [self.sck.eq(0), sent.eq(sent + 1)]
                with m.If(sent[:4].all()):
                    m.d.sync += level.eq(level + STEP)
                m.next = "rise"
                with m.If(sent.all()):
                    m.next = "latch"
            with m.State("latch"):
                m.d.sync += [self.lat.eq(~self.lat), level.eq(STEP)]
                with m.If(self.lat):
                    m.next = "rise"
        return m


# Each testbench yields once when it is set up, and once when it has run. Then it checks the result.


def icarus(cycles: int) -> Iterator[None]:
    display = Display(chip="DM634", length=4, width=8, height=8, colors="W")
    sources = {
        "testbench.v": TESTBENCH.format(
            half_ns=0.5e9 / CLOCK_HZ, counts_a_ns=OSCILLATOR_HZ / 1e9, end_ns=cycles * 1e9 / CLOCK_HZ
        ),
        "streamer.v": toolchain.to_verilog(rtlil.convert(Streamer(), "streamer"), flatten=True),
        "chips.v": export_models(display),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        subprocess.run(["iverilog", "-g2012", "-o", "run.vvp", *sources], cwd=folder, check=True)
        yield
        printed = subprocess.check_output(["vvp", "-n", "run.vvp"], cwd=folder, text=True)
        yield
    lit = dict(map(int, line.split()) for line in printed.splitlines())
    assert lit == dict(enumerate(LEVELS)), printed


def bench(cycles: int, **options: str) -> Iterator[None]:
    driver = Streamer()
    pins = {"clk": driver.sck, "lat": driver.lat, "dai": driver.dai}
    with sim.Bench(driver, PANEL, clock_hz=CLOCK_HZ, pins=pins, **options) as chips:
        chips.run_cycles(1)
        yield
        chips.run_cycles(cycles)
        violations = chips.violations
        yield
        assert not violations and chips.latched.tolist() == LEVELS


def simulator(cycles: int) -> Iterator[None]:
    m = Module()
    m.submodules.driver = driver = Streamer()
    m.submodules.model = model = sim.PanelModel(PANEL)
    m.d.comb += [model.clk.eq(driver.sck), model.lat.eq(driver.lat), model.dai.eq(driver.dai)]
    simulation = Simulator(m)
    simulation.add_clock(1 / CLOCK_HZ)
    with model.monitor(simulation) as chips:
        yield
        simulation.run_until(cycles / CLOCK_HZ)
        violations = chips.violations
        yield
        assert not violations and chips.latched.tolist() == LEVELS


# 100,000 cycles hold one PWM period, and the light at the start of the next.
TESTBENCHES = {
    "icarus": (icarus, 100_000),
    "amaranth": (bench, 100_000),
    "verilator": (partial(bench, engine="verilator"), 10_000_000),
    "simulator": (simulator, 100_000),
}


def processor_s() -> float:
    return sum(os.times()[:4])


def main(names: list[str]) -> int:
    rates, missed = {}, False
    print(f"{'':10}{'set-up, s':>10}{'cycles/s':>12}{'x Icarus':>10}{'target':>8}")
    for name in names or TESTBENCHES:
        testbench, cycles = TESTBENCHES[name]
        start_s = processor_s()
        ready_s, end_s = (processor_s() for _ in testbench(cycles))
        rates[name] = cycles / (end_s - ready_s)
        line = f"{name:10}{ready_s - start_s:10.1f}{rates[name]:12,.0f}"
        if "icarus" in rates:
            ratio = rates[name] / rates["icarus"]
            line += f"{ratio:10.2f}{TARGETS.get(name, ''):8}"
            missed |= ratio < TARGETS.get(name, 0)
        print(line, flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
