"""Frames, grey levels and scanned rows, read from the light."""

import numpy as np
import pytest

from dmchain.display import Display
from dmchain.gateware import Controller
from dmchain.protocol import frame_packet
from dmchain.sim import Bench, Panel

from .displays import named

STEADY = [*named("", "gck", "long"), "dm631-slow", "dm631-16"]
SCANNED = [*named("scan"), "dm137-rows", "dm13h-slow", "dm631-wide"]
GREY = ["dm13h-long", *named("scan", having=lambda chip: not chip.pwm)]


def rises(edges):
    return edges.times[edges.values == 1]


@pytest.mark.parametrize("name", [*STEADY, *SCANNED, "dm137-deep"])
def test_pictures_come_out_exactly_at_the_predicted_rate(bench, name):
    rig = bench(name)
    for _ in range(2):
        assert rig.shows(rig.show())
    light, timing = rig.sim.measure(), rig.sim.timing
    assert light.refresh_hz == pytest.approx(timing.refresh_hz, rel=1e-6)
    assert light.lit_share == pytest.approx(timing.lit_share, rel=1e-6)
    assert rig.sim.pwm_clock == (rig.display.pwm_clock if rig.display.chip.pwm else None)


@pytest.mark.parametrize("name", [*named("", "gck"), "dm13h-scan", "dm631-scan"])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow(unless=["1-dm631", "3-dm631"])
def test_chips_full_of_noise_go_dark_at_once_and_stay_dark(bench, name, seed):
    rig = bench(name, ready=False, seed=seed)
    rig.sim.run(1.2e-6)
    rig.sim.exposure()
    rig.sim.run(10e-3)
    assert not rig.sim.exposure().lit_s.any()


@pytest.mark.parametrize(
    ("name", "bits", "period_ns"),
    [
        ("dm133", 32, 40),
        ("dm137", 32, 40),
        ("dm13a", 32, 40),
        ("dm13h", 32, 40),
        ("dm631", 384, 47.16),
        ("dm633", 384, 40),
        ("dm634", 512, 40),
        ("dm631-16", 384, 40),
    ],
)
@pytest.mark.slow(unless=["dm133-32-40", "dm634-512-40"])
def test_a_frame_is_shifted_with_no_pause_and_then_a_hundred_times_a_second(bench, name, bits, period_ns):
    rig = bench(name, record=True)
    rig.sim.pin_changes()
    rig.show()
    rig.sim.run(0.0105)
    pins = rig.sim.pin_changes()
    clocks, (first, again) = rises(pins["clk"]), rises(pins["lat"])
    assert again - first == pytest.approx(1e7, rel=1e-4)
    assert np.diff(clocks.reshape(2, bits)) == pytest.approx(period_ns)
    assert len(pins["dai"].times)
    assert (pins["dai"].times - clocks[0]) / period_ns % 1 == pytest.approx(0.5)


@pytest.mark.parametrize("chip", ["DM137", "DM13H", "DM631"])
@pytest.mark.slow(unless=["DM137", "DM13H"])
def test_new_frames_back_to_back_lose_at_most_eight_clock_periods(chip):
    display = Display(chip=chip, length=1, width=1, height=1, readback=False)
    core, bits = Controller(display), 16 * display.depth
    pins = {name: getattr(core.pins, name) for name in ("clk", "lat", "dai")}
    with Bench(core, Panel.of(display), clock_hz=50e6, pins=pins, record=True) as rig:
        rig.set(core.levels.words.valid, 1)
        rig.set(core.levels.commit, 1)
        rig.run_cycles(10 * (bits + 8) + 100)
        periods = np.diff(rises(rig.pin_changes()["lat"]))[-3:] // 40
        assert len(periods) == 3 and set(periods) <= set(range(bits, bits + 9))


@pytest.mark.parametrize("name", ["dm133", "dm13h", "dm631"])
def test_chips_that_lose_their_data_show_the_picture_again_within_20_ms(bench, name):
    rig = bench(name)
    picture = rig.show()
    rig.sim.run(100e-6)
    rig.sim.power_cycle()
    assert not np.array_equal(rig.sim.latched, picture)
    rig.sim.run(0.0101)
    assert rig.shows(picture)


def test_gck_runs_at_25_mhz_without_a_gap(bench):
    rig = bench("dm631-gck", record=True)
    rig.show()
    rig.sim.run(200e-6)
    rig.sim.pin_changes()
    rig.sim.run(400e-6)
    assert set(np.diff(rises(rig.sim.pin_changes()["gck"]))) == {40}


@pytest.mark.parametrize("name", GREY)
def test_on_time_is_proportional_to_the_level_at_every_step(bench, name):
    rig = bench(name)
    on_s = []
    for first in range(0, rig.top + 1, rig.display.outputs):
        rig.show(np.minimum(first + np.arange(rig.display.outputs), rig.top))
        period_s = 1 / rig.sim.measure().refresh_hz
        rig.sim.exposure()
        rig.sim.run(period_s)
        on_s += rig.sim.exposure().lit_s.tolist()
    assert on_s[1] >= {"DM133": 160e-9, "DM13H": 50e-9}.get(rig.display.chip.name, 15e-9)
    # DM133's light outlasts EN by 90 ns, so each of its pulses is cut by 80 ns.
    cut_s = 80e-9 * (rig.display.chip.name == "DM133")
    lost_s = np.arange(rig.top + 1) * (on_s[1] + cut_s) - on_s[: rig.top + 1]
    pulses = np.rint(lost_s / 80e-9)
    assert lost_s == pytest.approx(pulses * cut_s, abs=1e-12)
    assert not cut_s or (pulses[0] == 0 and pulses[1:].min() >= 1 and pulses.max() <= rig.top)


@pytest.mark.slow
def test_the_top_plane_is_spread_over_the_refresh(bench):
    rig = bench("dm13h-long")
    rig.show(2048)
    period_s = 1 / rig.sim.measure().refresh_hz
    rig.sim.exposure()
    quarters = []
    for _ in range(4):
        rig.sim.run(period_s / 4)
        quarters.append(rig.sim.exposure().lit_s[0])
    assert min(quarters) > 0.6 * max(quarters)


@pytest.mark.parametrize("name", SCANNED)
def test_no_light_falls_in_another_row(bench, name):
    rig = bench(name)
    rows = np.zeros((rig.display.scan_rows, rig.display.outputs // rig.display.scan_rows), int)
    rows[1] = rig.top
    rig.sim.exposure()
    assert rig.shows(rig.show(rows.ravel()))
    assert np.array_equal(rig.sim.exposure().lit_s > 0, rows.ravel() > 0)


@pytest.mark.parametrize("name", ["dm13h-scan", "dm631-scan"])
def test_frames_sent_back_to_back_are_all_shown_and_never_torn(bench, name):
    rig = bench(name, record=True)
    pictures = [np.full(rig.display.outputs, level) for level in (rig.top, 0, rig.top, 0)]
    rig.show(0)
    rig.sim.exposure()
    rig.sim.pin_changes()
    for picture in pictures:
        rig.client.send_levels(picture, wait=False)
    assert rig.shows(0)
    lit_s = rig.sim.exposure().lit_s
    full_s = rig.sim.timing.lit_share / rig.sim.timing.refresh_hz / rig.display.scan_rows
    # A torn frame would give some rows or planes one refresh more than others.
    refreshes = round(lit_s[0] / full_s)
    assert refreshes >= 2
    assert lit_s == pytest.approx(refreshes * full_s, rel=1e-9)


def level_at(edges, times):
    return edges.values[np.searchsorted(edges.times, times) - 1]


@pytest.mark.slow
def test_a_deep_display_takes_up_frames_between_two_visits_and_never_within_one(bench):
    rig = bench("dm137-deep", record=True)
    timing = rig.sim.timing
    for level in rig.top, 0, rig.top, 0:
        rig.client.send_levels(np.full(rig.display.outputs, level), wait=False)
    assert rig.shows(0)
    pins = rig.sim.pin_changes()
    clocks, latches = rises(pins["clk"]), rises(pins["lat"])
    latches = latches[latches > pins["row"].times[0]]
    lit = level_at(pins["dai"], clocks[np.searchsorted(clocks, latches) - 1])
    starts = np.flatnonzero(np.diff(level_at(pins["row"], latches).astype(int)) < 0) + 1
    changes = np.flatnonzero(np.diff(lit)) + 1
    assert len(changes) == 3 and set(changes) <= set(starts)
    visits_ns = np.diff(latches[starts - 1])
    assert visits_ns.max() == pytest.approx(timing.swap_s * 1e9, abs=2)
    refreshes = np.diff(latches[changes]) * 1e-9 * timing.refresh_hz
    assert np.abs(refreshes - refreshes.round()).max() > 0.1


@pytest.mark.slow
def test_the_monitor_is_not_misled_by_frames_that_change_in_mid_refresh(bench):
    rig = bench("dm137-deep")
    sim = rig.sim
    pictures, start_s = [rig.show()], sim.seconds
    sim.inject("open:0:0:5:2")

    def stream():
        if sim.seconds > start_s + 0.02 * len(pictures):
            pictures.append(rig.picture())
            sim.port.queue(frame_packet(rig.display, pictures[-1], tag=15))

    sim.between_runs, sim.stride = stream, 20_000
    result = rig.client.diagnose("monitor")
    assert [(fault.kind, fault.output, fault.row) for fault in result.faults] == [("open", 5, 2)]
    assert result.tested["open"].mean() > 0.9
    sim.between_runs = lambda: None
    sim.run(0.02)
    assert len(pictures) > 3 and rig.shows(pictures[-1])


@pytest.mark.slow
def test_a_frame_that_comes_too_soon_is_refused_whole(bench):
    rig = bench("dm634-scan")
    rig.show()
    first, second = rig.picture(), rig.picture()
    rig.sim.port.write(frame_packet(rig.display, first) + frame_packet(rig.display, second))
    assert rig.shows(first)


@pytest.mark.parametrize("name", ["dm631", "dm634", "dm13h-scan"])
def test_a_curve_shortens_the_frames_that_it_covers(bench, name):
    rig = bench(name)
    curve = rig.random.choice(rig.top, 256, replace=False)
    rig.client.set_curve(curve)
    rig.show(curve[0])
    covered, other = rig.random.choice(curve, rig.display.outputs), np.full(rig.display.outputs, rig.top)
    took = []
    for picture in covered, other:
        start = rig.sim.seconds
        rig.client.send_levels(picture)
        took.append(rig.sim.seconds - start)
        assert rig.shows(picture)
    assert took[0] < took[1]
    rig.sim.reset()
    assert rig.shows(rig.show(covered))


@pytest.mark.slow
def test_the_display_goes_dark_when_the_host_falls_silent(bench):
    rig = bench("dm137-blind")
    picture = rig.show()
    rig.sim.run(0.009)
    assert rig.client.identify().showing
    rig.sim.run(0.009)
    assert rig.shows(picture)
    rig.sim.run(0.002)
    assert rig.shows(0)
    assert not rig.client.identify().showing
    assert rig.shows(rig.show())


@pytest.mark.slow
def test_the_boot_pattern_moves_until_a_host_speaks(bench):
    rig = bench("dm13h-blind", ready=False)
    rig.sim.run(1e-3)
    assert rig.sim.outputs == [[1, 1]]
    rig.sim.run(0.17)
    assert rig.sim.outputs == [[2, 2]]
    assert rig.shows(rig.show())


def test_one_hot_rows_are_traced_as_a_number_too(bench):
    rig = bench("dm13h-scan", record=True)
    rig.shows(rig.show())
    pins = rig.sim.pin_changes()
    lines, row = pins["row_lines"], pins["row"]
    on = lines.values > 0
    assert np.array_equal(1 << row.values, lines.values[on][1:])
    assert np.array_equal(row.times, lines.times[on][1:])
