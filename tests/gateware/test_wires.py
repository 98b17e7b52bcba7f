"""Inverted wires, rows with no enable and rows on a shift register, judged by the light and the pins."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dmchain.chips.assembler.program import Do
from dmchain.display import Display, Timing
from dmchain.errors import InputError
from dmchain.gateware import PinSignature
from dmchain.platforms import pin_table
from dmchain.platforms.ice40.pins import pull_resistors
from dmchain.sim import Panel, Simulation
from dmchain.sim.replay.capture import open_capture
from dmchain.sim.replay.replay import Replay

from .displays import WIRED, chip_of
from .test_diagnosis import bright, finds_exactly, random_faults


def sign(**keys):
    return Display(**{"chip": "DM13H", "length": 1, "width": 1, "height": 1} | keys)


def level_at(edges, times):
    return edges.values[np.searchsorted(edges.times, times, "right") - 1]


def rises(edges):
    return edges.times[edges.values == 1]


@pytest.mark.parametrize("name", WIRED)
def test_a_picture_is_exact_at_the_predicted_rate_and_every_method_finds_its_faults(bench, name):
    rig = bench(name, record=True, seed=5)
    assert rig.shows(rig.show())
    rig.sim.pin_changes()
    rig.sim.run(2.1 / rig.sim.timing.refresh_hz)
    periods_ns = np.diff(rises(rig.sim.pin_changes()["refresh"]))
    assert periods_ns[0] == pytest.approx(1e9 / rig.sim.timing.refresh_hz, abs=1)
    picture = bright(rig)
    for method in chip_of(name).methods:
        finds_exactly(rig, method.value, random_faults(rig, name, method.value, 3))
    assert rig.shows(picture)


@pytest.mark.slow
def test_the_connector_has_the_inverted_levels_and_its_trace_replays(bench, tmp_path):
    rig = bench("dm13h-bare", record=True, trace=tmp_path / "trace.vcd")
    sim = rig.sim
    assert [sim.pin(name) for name in ("clk", "lat", "dai", "en_n", "row")] == [1, 1, 1, 0, 3]
    levels = np.zeros((4, 16), int)
    levels[1, 3] = rig.top
    rig.show(levels.ravel())
    sim.run(2 / sim.timing.refresh_hz)
    pins = sim.pin_changes()
    clocks = pins["clk"].times[pins["clk"].values == 0]
    latches = pins["lat"].times[pins["lat"].values == 0][-30:-1]
    shown = set()
    for latch, light in zip(latches, np.searchsorted(rises(pins["en_n"]), latches), strict=True):
        word = "".join(map(str, level_at(pins["dai"], clocks[clocks < latch][-16:])))
        shown.add((int(level_at(pins["row"], rises(pins["en_n"])[light])), word))
    dark = "1" * 16
    assert shown == {(0b11, dark), (0b10, "1111111111110111"), (0b01, dark), (0b00, dark)}

    sim.close()
    panel = Panel("DM13H", invert=("clk", "lat", "dai", "oe"))
    with open_capture(tmp_path / "trace.vcd", panel) as capture:
        replay = Replay(panel, capture, "amaranth")
        assert any(line.text.endswith("levels 0 0 0 1" + " 0" * 12) for line in replay.play())
        assert replay.violations == []


@pytest.mark.slow
def test_with_no_enable_the_waits_follow_the_address_and_a_reset_leaves_it_alone(bench):
    rig = bench("dm13h-bare", record=True)
    sim = rig.sim
    rig.show(rig.top)
    sim.run(2 / sim.timing.refresh_hz)
    pins = sim.pin_changes()
    changes, lights = pins["row"].times[-9:-1], rises(pins["en_n"])
    assert "row_en" not in pins
    assert not level_at(pins["en_n"], changes - rig.display.chip.output_ns).any()
    assert (lights[np.searchsorted(lights, changes)] - changes).min() >= 900 + 400

    while (sim.pin("rows"), sim.pin("en_n")) != (0b100, 1):
        sim.run_cycles(50)
    sim.reset()
    sim.run(4 / sim.timing.refresh_hz)
    assert (sim.pin("rows"), sim.pin("en_n")) == (0b100, 0)


@pytest.mark.slow
def test_one_token_is_left_before_the_first_light_whatever_the_register_held(bench):
    rig = bench("dm137-shift", record=True)
    rig.show(rig.top)
    rig.sim.run(2 / rig.sim.timing.refresh_hz)
    pins = rig.sim.pin_changes()
    clocks = rises(pins["row_clk"])
    tokens = 1 - level_at(pins["row_data"], clocks)  # active low
    assert tokens.tolist() == [int(n % 5 == 0) for n in range(len(clocks))]
    assert np.searchsorted(clocks, pins["en_n"].times[0]) > 5
    assert len({bench("dm137-shift", ready=False, seed=seed).sim.pin("rows") for seed in range(8)}) > 3


def test_a_register_that_is_not_flushed_is_caught():
    display = sign(scan_rows=8, row_select="shift", row_enable=False, readback=False, boot="test")
    timing = Timing(display)
    steps = list(timing.program.steps)
    flush = next(pc for pc, step in enumerate(steps) if Do.SELECT_ROW in step.do)
    steps[flush] = replace(steps[flush], do=Do.HOLD)
    timing.program = replace(timing.program, steps=tuple(steps))
    with Simulation(display, timing, "amaranth") as sim:
        assert sim.pin("rows").bit_count() > 2
        sim.run(40e-6)
        assert "row-overlap" in {violation.rule for violation in sim.violations}


@pytest.mark.parametrize("spelling", ["en", "EN_N", "oe", "/OE", ["Enable", "en-n"]])
def test_a_wire_has_its_usual_names(spelling):
    assert sign(invert=spelling).invert == ("en_n",)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"invert": ["row"]}, "'row', a wire that this display lacks; use clk, lat, dai, en_n or dao"),
        ({"invert": ["row_en"], "scan_rows": 2, "row_enable": False}, "'row_en', a wire"),
        ({"invert": ["en"], "chip": "DM634"}, "'en_n', a wire"),
        ({"invert": True}, "must be a list"),
        ({"row_enable": False, "scan_rows": 2, "row_select": "one-hot"}, "leave it out"),
        ({"row_enable": False, "scan_rows": 2, "chip": "DM634", "pwm_clock": "external"}, "DM634 has no EN"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        sign(**keys)


def test_an_inverted_wire_keeps_its_pin_and_rests_at_the_other_level():
    for chip, select in product(["DM133", "DM137"], ["binary", "one-hot", "shift"]):
        plain = sign(chip=chip, count=2, scan_rows=4, row_select=select, board="icebreaker")
        turned = replace(plain, invert=plain.wires)
        assert pin_table(turned) == pin_table(plain)
        before, after = (PinSignature(display).create() for display in (plain, turned))
        for wire in plain.wires:
            pin = getattr(before, wire)
            assert pin.init ^ getattr(after, wire).init == 2 ** len(pin) - 1
    pulls = pull_resistors(sign(scan_rows=4, row_select="shift", invert=["oe", "lat", "dai"]))
    assert pulls == {"down": ["clk", "en_n", "row_clk", "row_en"], "up": ["lat"]}
