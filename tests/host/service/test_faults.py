"""The list of known faults: how diagnoses merge, and what survives a restart."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dmchain.chips import Method
from dmchain.display import Display
from dmchain.host import Device, Diagnosis, Fault
from dmchain.host.service.faults import KnownFaults
from dmchain.sim import Simulation

DISPLAY = Display(chip="DM13H", length=1, width=4, height=4, colors="W")
FOURTH, NINTH = Fault("open", 0, 0, 4, 0), Fault("open", 0, 0, 9, 0)


def found(method, lit, *faults):
    return Diagnosis(method, list(faults), tested={"open": np.isin(range(16), lit)}, leds_tested=len(lit))


@pytest.fixture(autouse=True)
def state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))


def test_a_fault_stays_until_its_led_is_tested_sound():
    known, cut = KnownFaults(DISPLAY), Fault("cut", 0)
    assert known.add(found(Method.MONITOR, [4], FOURTH)).faults == [FOURTH]
    assert known.add(found(Method.MONITOR, [9], NINTH)).faults == [FOURTH, NINTH]
    assert known.add(found(Method.SMART, [], cut)).faults == [FOURTH, NINTH, cut]
    assert known.summary()["last_full"] is None
    assert known.add(found(Method.MONITOR, [4])).faults == [NINTH]


@pytest.mark.slow
def test_a_short_to_ground_is_one_fault_whichever_method_sees_it():
    def test(method):
        known.add(device.diagnose(method))
        return [(fault["kind"], fault["output"], fault["since"]) for fault in known.to_json()["faults"]]

    known = KnownFaults(DISPLAY)
    with Simulation(DISPLAY) as sim, Device(DISPLAY, sim.port) as device:
        device.show(np.zeros((4, 4)))
        assert test("monitor") == [] and known.summary()["leds_tested"] == 0
        device.show(np.ones((4, 4)))
        sim.inject("gnd:0:0:11")
        ((kind, output, since),) = test("monitor")
        assert (kind, output) == ("open", 11)
        assert test(None) == test("monitor") == [("gnd", 11, since)]
        sim.clear("gnd:0:0:11")
        assert test("monitor") == [] and known.summary()["leds_tested"] == 16


def test_the_list_follows_the_ports_name_and_the_wiring(tmp_path):
    (link := tmp_path / "by-id").symlink_to("first")
    known = KnownFaults(DISPLAY, str(link))
    known.add(found(Method.SMART, range(16), NINTH))
    link.unlink()
    link.symlink_to("second")
    again = KnownFaults(DISPLAY, str(link))
    assert (again.to_json(), again.summary()) == (known.to_json(), known.summary())
    again.add(found(Method.MONITOR, [9], NINTH))
    assert again.to_json()["faults"] == known.to_json()["faults"]
    assert KnownFaults(DISPLAY, str(tmp_path / "second")).summary() is None
    assert KnownFaults(replace(DISPLAY, width=8, height=2), str(link)).summary() is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: "[]",
        lambda text: text.replace('"output": 9', '"output": 99'),
        lambda text: text.replace('"open"', '"melted"'),
        lambda text: text.replace(json.loads(text)["summary"]["time"], "soon"),
    ],
)
def test_a_damaged_list_is_passed_over_with_a_warning(tmp_path, damage):
    KnownFaults(DISPLAY, "port").add(found(Method.MONITOR, [9], NINTH))
    (path,) = tmp_path.rglob("*.json")
    path.write_text(damage(path.read_text()))
    known = KnownFaults(DISPLAY, "port", (warnings := []).append)
    assert known.to_json()["faults"] == [] and str(path) in warnings[0]
