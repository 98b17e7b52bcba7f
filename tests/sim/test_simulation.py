"""The controller on the bench: pictures, and the bench's power to show a fault in it."""

import shutil
import subprocess

import numpy as np
import pytest
from amaranth import Module, Signal

from dmchain.chips import CHIPS
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.sim import Bench, Panel, Simulation


def make_display(chip, length=2, **options):
    return Display(chip=CHIPS[chip], length=length, width=1, height=1, baud=6_000_000, **options)


def show(sim, seed):
    levels = np.random.default_rng(seed).integers(0, 2**sim.display.depth, sim.display.outputs)
    Client(sim.display, sim.port).send_levels(levels)
    return levels


@pytest.mark.parametrize("engine", ["amaranth", "verilator"])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.slow
def test_random_pictures_come_out_exactly(request, chip, count, engine):
    if engine == "verilator":
        request.getfixturevalue("needs_verilator")
    # A PWM period is up to 65536 counts. To get through two, Amaranth is given the fewest cycles a count.
    slow = CHIPS[chip].pwm and engine == "amaranth"
    display = make_display(chip, 1 if slow else 2, count=count, readback=not slow)
    with Simulation(display, engine=engine, seed=count, oscillator_hz=49e6 if slow else 18e6) as sim:
        for seed in range(3 if engine == "verilator" else 1):
            levels, seen = show(sim, seed), sim.measure()
            assert (seen.levels.tolist(), seen.exact) == (levels.tolist(), True)
        assert not sim.violations


@pytest.mark.slow
def test_a_scanned_displays_light_is_read_row_by_row():
    display = make_display("DM13H", depth=2, scan_rows=2)
    with Simulation(display) as sim:
        levels, seen = show(sim, 1), sim.measure(2)
        assert (seen.levels.tolist(), seen.exact) == (levels.tolist(), True)
        assert (seen.refresh_hz, seen.lit_share) == pytest.approx(
            (sim.timing.refresh_hz, sim.timing.lit_share)
        )


def test_light_counts_for_the_row_that_has_power(hand):
    bench = hand("DM137", scan_rows=2)
    bench.move(en_n=1)
    bench.show(0b10)
    bench.exposure()
    for levels, cycles in ({"en_n": 0}, 10), ({"row": 1}, 3), ({"row_en": 0}, 5):
        bench.move(**levels)
        bench.run_cycles(cycles - 1)
    expected = np.zeros((2, 16))
    expected[:, 1] = 400e-9, 120e-9
    assert bench.exposure().lit_s == pytest.approx(expected.ravel(), abs=1e-12)


def test_light_out_of_proportion_is_not_exact():
    m, count = Module(), Signal(3)
    m.d.sync += count.eq(count + 1)
    # The open latch holds a 1 in OUT0 for half of the time, which is no whole number of thirds.
    pins = {"clk": count[0], "lat": Signal(init=1), "dai": (count + 1)[2]}
    with Bench(m, Panel("DM133", depth=2), clock_hz=1e6, pins=pins) as bench:
        bench.run_cycles(64)
        assert not bench.measure(8e-6).exact


@pytest.mark.parametrize(("delay_ns", "cycles_late"), [(8, 2), (28, 3), (88, 6), (18, None)])
def test_the_return_wire_is_late_and_uncertain_at_a_change(delay_ns, cycles_late):
    """DM137's DAO takes 22 ns, so with 18 ns more it changes right on the second 20 ns sample."""
    m, count, dao, seen = Module(), Signal(8), Signal(), Signal()
    m.d.sync += count.eq(count + 1), seen.eq(dao)
    pins = {"clk": count[1], "lat": Signal(), "dai": count[4], "dao": dao}
    with Bench(m, Panel("DM137"), clock_hz=50e6, pins=pins, return_delay_ns=delay_ns, seed=1) as bench:
        bench.run_cycles(100)
        samples = []
        for _ in range(400):
            bench.run_cycles(1)
            samples.append((bench.pin("dao"), bench.get(seen)))
        sent, got = np.array(samples).T
        lags = [lag for lag in range(1, 9) if (sent[:-lag] == got[lag:]).all()]
        assert lags == ([cycles_late] if cycles_late else [])
        for level in 0, 1:
            bench.stick_return(0, level)
            assert {(bench.run_cycles(1), bench.get(seen))[1] for _ in range(40)} == {level}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("open:0:0", "not a fault"),
        ("melt:0:0", "not a fault"),
        ("open:0:0:-1", "not a fault"),
        ("open:1:0:0", "chain 1; use 0 to 0"),
        ("cut:0:2", "chip 2; use 0 to 1"),
        ("gnd:0:0:16", "output 16; use 0 to 15"),
        ("short:0:0:0:1", "row 1; use 0 to 0"),
        ("shutdown:0:0", "these have: DM137, DM13H, .*DM634"),
    ],
)
def test_a_fault_with_no_place_is_refused(hand, spec, words):
    with pytest.raises(InputError, match=words):
        hand("DM133", 2).inject(spec)


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="needs sigrok-cli")
def test_sigroks_spi_decoder_reads_the_frame_from_the_trace(tmp_path):
    with Simulation(make_display("DM634"), trace=tmp_path / "trace.vcd") as sim:
        levels = show(sim, 1)
        sim.run(100e-6)
    decoder = "spi:clk=clk:mosi=dai:cs=lat:wordsize=16"
    command = ["sigrok-cli", "-I", "vcd", "-i", sim.trace, "-P", decoder, "-A", "spi=mosi-transfer"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [int(word, 16) for word in lines[-1].split()[1:]] == levels[::-1].tolist()
