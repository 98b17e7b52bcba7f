"""The real light: the chips' delays, the row switches, and oscillators that drift apart."""

import numpy as np
import pytest

from dmchain.chips import CHIPS
from dmchain.display import Display, Timing
from dmchain.host.link.client import Client
from dmchain.sim import Simulation
from dmchain.sim.instruments.photometer import Photometer

pytestmark = pytest.mark.usefixtures("needs_verilator")


def light_of(bench, moves, row_on_ns=0, row_off_ns=0):
    """Of output 0 in each row. A move is the levels to set, and for how many cycles of 40 ns they hold."""
    meter = Photometer(bench.circuit)
    for levels, cycles in moves:
        bench.move(**levels)
        bench.run_cycles(cycles - 1)
    bench.circuit.detach(meter)
    return meter.light_ns(row_on_ns, row_off_ns)[:, 0, 0].tolist()


ON, OFF = {"en_n": 0}, {"en_n": 1}


@pytest.mark.parametrize(
    ("chip", "moves", "light_ns"),
    [
        ("DM133", [(OFF, 9), (ON, 5), (OFF, 9)], 200 + 130 - 40),
        ("DM133", [(ON, 2), (OFF, 9), (ON, 3)], 200 + 130 - 40),  # one pulse, across the refresh's end
        ("DM133", [(ON, 5), (OFF, 1), (ON, 5), (OFF, 9)], 440 + 130 - 40),  # two that merge
        ("DM133", [(ON, 5), (OFF, 1)], 240),
        ("DM137", [(OFF, 9), (ON, 5), (OFF, 9)], 200 + 18 - 22),
        ("DM13H", [(OFF, 9), (ON, 5), (OFF, 9)], 200 + 26 - 31),
        ("DM13H", [(ON, 5)], 200),
    ],
)
def test_a_pulse_of_light_has_the_datasheets_delays(hand, chip, moves, light_ns):
    bench = hand(chip)
    bench.show(1)
    assert light_of(bench, moves) == pytest.approx([light_ns])


def test_a_slow_switch_loses_light_and_leaves_a_ghost(hand):
    bench = hand("DM13H", scan_rows=2)
    bench.show(1)
    moves = [({"row": 0} | OFF, 30), ({"row": 1} | ON, 10), (OFF, 20)]
    # The output conducts from 31 to 426 ns after the change of row.
    assert light_of(bench, moves, 200, 100) == pytest.approx([100 - 31, 426 - 200])


def shown(display, levels, **options):
    with Simulation(display, engine="verilator", **options) as sim:
        client = Client(display, sim.port)
        client.send_levels(levels)
        client.wait_idle()
        seen = sim.measure()
        assert (seen.levels.tolist(), seen.exact, sim.violations) == (levels.tolist(), True, [])
    return seen


def ramp(chip, scan_rows, **keys):
    """The real light of each level from 0 to 255, and its measurement."""
    display = Display(
        chip=chip,
        length=16 // scan_rows,
        width=16,
        height=16,
        colors="W",
        depth=8,
        scan_rows=scan_rows,
        readback=False,
        baud=3_000_000,
        **keys,
    )
    levels = np.random.default_rng(0).permutation(256)
    seen = shown(display, levels, row_on_ns=200, row_off_ns=200)
    assert seen.flicker_hz == pytest.approx(Timing(display).flicker_hz)
    return seen.light[np.argsort(levels)], seen


@pytest.mark.parametrize("vcc", [5.0, 3.3])
@pytest.mark.parametrize("scan_rows", [1, 4])
@pytest.mark.parametrize("chip", [name for name, chip in CHIPS.items() if not chip.pwm])
@pytest.mark.slow
def test_a_ramp_rises_at_every_step_and_is_right_to_half_a_step(chip, scan_rows, vcc):
    light, seen = ramp(chip, scan_rows, vcc=vcc)
    error = np.abs(light / light[255] * 255 - np.arange(256)).max()
    assert (np.diff(light) > 0).all()
    assert error <= 0.5
    assert (seen.light_error_lsb, seen.unit_ns) == pytest.approx((error, light[1]), abs=1e-3)


@pytest.mark.parametrize(
    ("chip", "scan_rows", "keys"), [("DM13H", 16, {"row_settle_ns": 0}), ("DM133", 1, {"en_lag_ns": 0})]
)
@pytest.mark.slow
def test_without_its_allowance_a_ramp_is_wrong(chip, scan_rows, keys):
    allowed, not_allowed = (ramp(chip, scan_rows, **given)[1].light_error_lsb for given in ({}, keys))
    assert allowed <= 0.5 < not_allowed


@pytest.mark.slow
def test_each_chip_is_read_over_its_own_period():
    display = Display(chip="DM631", length=3, width=4, height=4, baud=3_000_000)
    levels, hz = np.random.default_rng(0).integers(1, 4095, 48), np.array([18e6, 14.4e6, 21.6e6])
    seen = shown(display, levels, oscillator_hz=hz)
    assert seen.light == pytest.approx(levels * 1e9 / hz.repeat(16) + 45.74 - 23.76)
    assert (seen.refresh_hz, seen.flicker_hz) == pytest.approx((18e6 / 4096, 14.4e6 / 4096))
    assert 14.4e6 / 4096 < shown(display, levels, oscillator_hz=None, seed=1).flicker_hz < 18e6 / 4096


@pytest.mark.parametrize("pwm_clock", ["internal", "external"])
@pytest.mark.slow
def test_a_system_clock_may_be_slower_than_the_oscillator(pwm_clock):
    keys = {"chip": "DM631", "length": 1, "width": 4, "height": 4, "colors": "W", "baud": 1_000_000}
    display = Display(**keys, pwm_clock=pwm_clock)
    shown(display, np.arange(16) * 273, timing=Timing(display, 12e6))
