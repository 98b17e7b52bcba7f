"""`bringup` at simulated displays, with a person who answers from the light."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dmchain.display import Display, Layout
from dmchain.host.diagnosis.bringup.device_under_test import DeviceUnderTest
from dmchain.host.diagnosis.bringup.procedure import Bringup
from dmchain.sim import Readings, Simulation

from ..release.board import FakeBoard

NAMES = {"R": "red", "G": "green", "B": "blue", "W": "white"}
BY_EYE = "color", "start", "direction", "serpentine", "top", "left", "gbc"


class Person:
    """Sees the LEDs as `wired` places them, and skips the questions that begin with one of `skips`."""

    def __init__(self, sim, wired=None, skips=("warm",), out="open:0:1:6"):
        self.sim, self.wired, self.skips, self.out = sim, wired or sim.display, skips, out

    def look(self):
        period_s = 1 / self.sim.timing.refresh_hz
        self.sim.run(2 * period_s)
        self.sim.exposure()
        self.sim.run(max(period_s, 1e-4))
        light = self.sim.exposure()
        return light.weighted_s / light.seconds

    def __call__(self, question):
        name, wired = question.name, self.wired
        if name.startswith(self.skips):
            return "skip"
        light = self.look()
        leds = [wired.locate(output) for output in np.flatnonzero(light)]
        pixels = {(x, y) for x, y, _ in leds}
        xs, ys = {x for x, _ in pixels}, {y for _, y in pixels}
        match name.partition("_")[0]:
            case "color":
                colors = {color for *_, color in leds}
                return NAMES[colors.pop()] if len(colors) == 1 else "mixed" if colors else "dark"
            case "start":
                return f"{'bottom' if max(ys) else 'top'}-{'right' if max(xs) else 'left'}"
            case "direction":
                return "rows" if len(ys) == 1 else "columns"
            case "serpentine":
                return "yes" if max(xs) - min(xs) + max(ys) - min(ys) == 1 else "no"
            case "top":
                return "yes" if pixels == {(x, 0) for x in range(wired.width)} else "no"
            case "left":
                return "yes" if pixels == {(0, y) for y in range(wired.height)} else "no"
            case "gbc" if name == "gbc":
                return "dimmer" if all((light > 0) & (light < self.before / 2)) else "same"
            case "gbc":
                self.before = light
            case "glowing":
                return str(len(leds))
            case "current":  # through 2 kilohms at 5 V
                return str(light.sum() * 1.2 / 2 * 49.5)
            case "warm" | "cool":
                self.sim.set_temperature(0, 1, 140 if name == "warm" else 25)
            case "take":
                self.sim.power_cycle()
                if self.out:
                    self.sim.inject(self.out)
            case "found":
                x, y, color = wired.locate(16 + 6)
                return "yes" if f"{color} of pixel {x}, {y} " in question.words else "no"
        return "done"


@pytest.fixture
def run(tmp_path):
    def run(sim, person=None, **described):
        path = tmp_path / "report.json"
        passed = Bringup(replace(sim.display, **described), person, lambda step: None).run(sim.port, path)
        report = json.loads(path.read_text())
        assert report["result"] == ("passed" if passed else "failed")
        assert passed != (report["steps"][-1]["result"] == "failed")
        return report

    return run


def until_the_colours(person):
    """Ends a run after the open points, to save time."""
    return lambda question: "dark" if question.name.startswith("color") else person(question)


def having(report, result):
    return {step["name"]: step["detail"] for step in report["steps"] if step["result"] == result}


def verdicts(report):
    return {name: point["verdict"] for name, point in report["open_points"].items() if point["settled"]}


@pytest.mark.parametrize(
    ("name", "skipped"),
    [
        ("dm13h", []),
        ("dm133", ["open points"]),
        ("dm137-scan", ["open points", "gbc"]),
        ("dm633", ["open points"]),
        ("dm13a", ["length", "return delay", "bit errors", "open points", "gbc", "diagnosis"]),
    ],
)
@pytest.mark.slow
def test_a_good_display_passes_all_that_it_can_do_and_is_left_dark(bench, run, name, skipped):
    sim = bench(name, rules=False).sim
    report = run(sim, person := Person(sim))
    assert (report["result"], list(having(report, "skipped"))) == ("passed", skipped)
    assert {f"{method}, one LED out" for method in sim.display.chip.methods} <= set(having(report, "passed"))
    assert not person.look().any()


@pytest.mark.parametrize(
    ("fault", "fitted", "step", "words", "keys"),
    [
        ("cut:0:0", None, "length", "chain 0 is cut", []),
        (None, 3, "length", "3 chips, not 2", ["[chain] length = 3"]),
        ("noisy:0:0", None, "bit errors", "chain 0 is noisy", []),
        ("hot:0:1", None, "smart, whole", "chip 1: too hot", []),
    ],
)
def test_it_stops_at_the_first_failure_and_names_it(bench, run, fault, fitted, step, words, keys):
    sim = bench("dm13h", fitted=fitted).sim
    if fault:
        sim.inject(fault)
    last = run(sim)["steps"][-1]
    assert (last["name"], last["result"], last["set"]) == (step, "failed", keys)
    assert words in last["detail"] and last["causes"]


def test_another_displays_bitstream_fails_the_identity(bench, run):
    assert "length is 2 there and 3 here" in having(run(bench("dm13h").sim, length=3), "failed")["identity"]


def test_a_silent_board_fails_the_link(bench, run):
    sim = bench("dm13h").sim
    ticks = iter(range(1000))
    silent = {"in_waiting": 0, "read": lambda _: b"", "write": len, "monotonic": ticks.__next__}
    sim.port = type("Silent", (), silent)
    assert list(having(run(sim), "failed")) == ["link"]


@pytest.mark.slow
def test_the_answers_lead_to_the_colours_and_the_route_that_are_wired(bench, run):
    sim = bench("dm13a").sim
    route = Layout(start="bottom-right", direction="columns", serpentine=True)
    person = Person(sim, replace(sim.display, colors="GBWR", layout=route))
    assert run(sim, person, colors="BRGW")["steps"][-1]["set"] == ['[display] colors = "GBWR"']
    assert run(sim, person, colors="GBWR", layout=Layout(start="top-right"))["steps"][-1]["set"] == [
        '[layout] start = "bottom-right"',
        '[layout] direction = "columns"',
        "[layout] serpentine = true",
    ]
    assert "layout" in having(run(sim, person, colors="GBWR", layout=route), "passed")


def test_gbc_that_does_not_dim_fails(bench, run, monkeypatch):
    sim = bench("dm13h").sim
    monkeypatch.setattr(DeviceUnderTest, "write_gbc", lambda *_: None)
    assert list(having(run(sim, Person(sim)), "failed")) == ["gbc"]


@pytest.mark.parametrize(("out", "words"), [(None, "no method finds"), ("open:0:0:6", "another LED")])
@pytest.mark.slow
def test_the_led_that_is_out_must_be_the_one_found(bench, run, out, words):
    sim = bench("dm13h", rules=False).sim
    assert words in having(run(sim, Person(sim, skips=("warm", *BY_EYE), out=out)), "failed")["one LED out"]


@pytest.mark.slow
def test_unasked_it_takes_one_faulty_pixel_as_the_led_that_is_out(bench, run):
    sim = bench("dm13h").sim
    skipped = having(run(sim), "skipped")
    assert "not confirmed" in skipped["one LED out"] and {"colors", "layout", "gbc"} <= set(skipped)
    sim.inject("open:0:1:6")
    report = run(sim)
    assert "monitor, one LED out" in having(report, "passed") and "smart, whole" in having(report, "skipped")
    sim.inject("open:0:0:1")
    assert list(having(run(sim), "failed")) == ["smart, whole"]


def test_methods_that_disagree_fail(bench, tmp_path):
    sim = bench("dm13h").sim
    sim.inject("open:0:1:6")
    bringup = Bringup(sim.display, None, lambda s: s["name"] == "all-ones, whole" and sim.clear("open:0:1:6"))
    assert not bringup.run(sim.port, tmp_path / "report.json")
    assert list(having(bringup.report, "failed")) == ["real-time, one LED out"]


def test_an_old_bitstream_skips_what_it_does_not_measure(bench, run, monkeypatch):
    identify = DeviceUnderTest.identify
    monkeypatch.setattr(DeviceUnderTest, "identify", lambda self: replace(identify(self), revision=0))
    report = run(bench("dm13h").sim)
    assert {"return delay", "bit errors"} <= set(having(report, "skipped"))
    assert "smart_end_shifts" not in verdicts(report)


def test_ctrl_c_leaves_a_report_and_a_dark_display(tmp_path):
    def interrupt(question):
        assert any(board.levels)
        raise KeyboardInterrupt

    board = FakeBoard(display := Display(chip="DM631", length=1, width=5, height=1, readback=False))
    with pytest.raises(KeyboardInterrupt):
        Bringup(display, interrupt, lambda step: None).run(board, tmp_path / "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["result"], report["answers"][-1]["name"]) == ("interrupted", "color_R")
    assert "readback = false" in having(report, "skipped")["length"] and not any(board.levels)


@pytest.mark.parametrize("places", [(0, 1, 2), (7, 2, 9), (5, 0, 3)])
@pytest.mark.parametrize("smart_end", [False, True])
@pytest.mark.parametrize("command", [False, True])
@pytest.mark.slow
def test_dm13h_is_told_apart_under_each_reading(bench, run, command, smart_end, places):
    readings = Readings(
        dm13h_command_shifts=command, dm13h_smart_end_shifts=smart_end, dm13h_thermal_bits=places
    )
    sim = bench("dm13h", readings=readings).sim
    report = run(sim, until_the_colours(Person(sim, skips=())))
    assert verdicts(report) == {
        "command_shifts": command,
        "smart_end_shifts": smart_end,
        "thermal_places": sorted(places),
        "t130_place": places[0],
    }
    keys = report["steps"][-1].get("set", [])
    assert [json.loads(key.partition("=")[2])[0] for key in keys] == [places[0]] * (places != (0, 1, 2))


@pytest.mark.slow
def test_dm13h_is_read_on_scanned_chains_with_grey_levels(bench, run):
    readings = Readings(dm13h_command_shifts=True, dm13h_smart_end_shifts=True, dm13h_thermal_bits=(1, 4, 8))
    report = run(bench("dm13h-scan", readings=readings).sim)
    assert verdicts(report) == {"command_shifts": True, "smart_end_shifts": True, "thermal_places": [1, 4, 8]}
    assert report["steps"][-1]["set"] == ["[chain] thermal_bits = [1, 4, 8]"]


@pytest.mark.parametrize(("code", "reading"), [(64, "full"), (31, "power-on")])
@pytest.mark.parametrize("name", ["dm133", "dm133-scan"])
@pytest.mark.slow
def test_a_measured_current_settles_dm133s_formula(bench, run, name, code, reading):
    sim = bench(name, readings=Readings(dm133_nominal_code=code)).sim
    report = run(sim, until_the_colours(Person(sim, skips=())), rext_ohms=2000)
    assert "open points" in having(report, "passed") and verdicts(report) == {"current_at": reading}
    assert report["open_points"]["current_at"]["set"] == ['[chain] current_at = "power-on"'] * (code == 31)


@pytest.mark.parametrize("pulses", [65_536, 4096])
@pytest.mark.slow(unless=["4096"])
@pytest.mark.slow
def test_light_in_a_second_row_settles_dm634s_start(bench, run, pulses):
    sim = bench("dm634-scan", readings=Readings(dm634_gck_start=pulses), rules=False).sim
    report = run(sim, until_the_colours(Person(sim, skips=())))
    assert verdicts(report) == {"gck_start": pulses}
    assert report["steps"][-1].get("set", []) == ["[chain] gck_start = 4096"] * (pulses == 4096)


@pytest.mark.parametrize("wire_ns", [0, 100])
@pytest.mark.parametrize("edge", ["rising", "falling"])
@pytest.mark.slow
def test_a_slow_clock_tells_daos_edge_and_a_fast_one_never_names_the_wrong_one(bench, run, edge, wire_ns):
    slow = Display(chip="DM133", length=1, width=4, height=1, clock_mhz=1)
    with Simulation(slow, engine="verilator", dao_edge=edge, return_delay_ns=wire_ns) as sim:
        assert verdicts(run(sim)) == {"dao_edge": edge}
    sim = bench("dm133", dao_edge=edge, return_delay_ns=wire_ns, rules=False).sim
    assert verdicts(run(sim)) in ({}, {"dao_edge": edge})
