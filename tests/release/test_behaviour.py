"""A release's files, wiring, messages and reports still mean what they did."""

import json
import re
import shutil
import tomllib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from dmchain import protocol
from dmchain.display import load
from dmchain.host import Device
from dmchain.host.client import Client
from dmchain.sim import Simulation

from . import behaviour, sender, service
from .board import FakeBoard, board_for
from .programs import Program


def test_stored_displays_maps_and_calibrations_give_the_same_levels(release, recorded):
    levels = {path.name: behaviour.levels(path) for path in release.glob("displays/*.toml")}
    assert levels == recorded("levels")


def test_default_pinouts_stay(recorded):
    pinouts = recorded("pinouts")
    assert {name: behaviour.pinout(*name.split(": ")) for name in pinouts} == pinouts


def test_requests_have_the_same_bytes(recorded):
    released, today = recorded("requests"), behaviour.requests()
    assert {name: today.get(name) for name in released} == released


def test_a_released_boards_replies_mean_the_same(recorded):
    kinds = set()
    for text, meaning in recorded("replies").items():
        [(kind, fields)] = meaning.items()
        reply = protocol.parse_reply(bytes.fromhex(text))
        assert isinstance(reply, getattr(protocol, kind))
        assert {name: getattr(reply, name) for name in fields} == fields
        kinds.add(kind)
    assert kinds == {"Status", "Findings"}


@pytest.mark.since("0.3.0")
def test_a_released_board_is_outdated_only_once_its_display_changes(release, recorded):
    def is_outdated(display, build):
        with Device(display, board_for(display, build), warn=print) as device:
            assert device.flashed_digest == build["digest"]
            return device.is_outdated

    for name, build in recorded("builds").items():
        display = load(release / "displays" / name)
        assert not is_outdated(display, build), name
        assert is_outdated(replace(display, invert=("lat",)), build), name


@pytest.mark.since("0.3.0")
@pytest.mark.slow
def test_the_gateware_tells_the_build_that_a_released_host_expects(recorded, small):
    with Simulation(display := load(small)) as sim:
        build = Client(display, sim.port).read_build()
    assert {"system_khz": build.system_khz, "digest": build.digest} == recorded("builds")[small.name]


@pytest.mark.since("0.3.0")
def test_the_registers_keep_their_offsets_fields_and_codes(recorded):
    for wiring, macros in recorded("registers").items():
        today = behaviour.registers(wiring)
        assert {name: today.get(name) for name in macros} == macros, wiring


@pytest.mark.since("0.3.0")
@pytest.mark.slow
def test_a_program_for_the_released_c_sender_compiles_and_sends_the_same(release, recorded, tmp_path):
    for name, told in recorded("sender").items():
        assert sender.run(release / "displays" / name, tmp_path)[0] == told, name


@pytest.mark.since("0.3.0")
@pytest.mark.parametrize("name", ["small.toml", "spi.toml"])
@pytest.mark.slow(unless=["0.3.0-small.toml"])
def test_the_bytes_of_a_released_c_sender_give_the_same_light(release, recorded, name):
    flashed = recorded("flashed")[name]
    with Simulation(load(release / "displays" / name)) as sim:
        assert sender.play(flashed["writes"], sim) == flashed["light"]


@pytest.mark.since("0.3.0")
@pytest.mark.parametrize("kind", service.MESSAGES)
@pytest.mark.slow
def test_a_saved_message_and_known_faults_are_taken_up(release, recorded, kind, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    saved, config = recorded("messages")[kind], release / "displays/digits.toml"
    board = FakeBoard(load(config))
    board.levels = saved["told"]["levels"]
    with board.plugged_in() as port:
        for folder, text in saved["files"].items():
            (path := behaviour.state_file(port, folder)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        with service.serving(Program(), config, port) as (_, http_port):
            assert known_to(saved["told"], service.remembered(http_port)) == saved["told"]


def known_to(released, today):
    """A JSON value without the keys that have been added since the release."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: known_to(released[key], value) for key, value in today.items() if key in released}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return list(map(known_to, released, today))
    return today


def test_a_saved_brightness_picture_and_gbc_are_taken_up(recorded, small, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    state, board = recorded("state"), FakeBoard(load(small))
    board.levels = state["levels"]
    with board.plugged_in() as port:
        behaviour.state_file(port).parent.mkdir(parents=True)
        behaviour.state_file(port).write_text(json.dumps(state))
        with Device(small, port) as device:
            assert device.brightness == 40
            assert device.levels.tolist() == state["levels"]
            device.set_brightness(100)

    fresh = FakeBoard(board.display)
    with Device(small, fresh) as device:
        device.set_gbc([[100, 60]], high_threshold=True)
    assert board.requests[-1] == fresh.requests[-1]


@pytest.mark.since("0.3.0")  # its records hold every key of the earlier ones
@pytest.mark.slow
def test_reports_and_the_http_api_keep_their_routes_and_keys(recorded, small, tmp_path):
    released, today = recorded("reports"), behaviour.report_keys(small, tmp_path)
    assert released.keys() - today.keys() == set()
    assert [(name, key) for name, keys in released.items() for key in keys if key not in today[name]] == []


def test_each_release_kept_the_report_keys_of_the_one_before():
    reports = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*/reports.json"))]
    for old, new in pairwise(reports):
        assert [(name, key) for name, keys in old.items() for key in keys if key not in new[name]] == []


@pytest.mark.slow(unless=["0.2.0"])
def test_exported_verilog_keeps_its_ports(recorded):
    for name, ports in recorded("ports").items():
        today = behaviour.exported_ports(*name.split(": "))
        assert {port: today.get(port) for port in ports} == ports, name
        # A design that was written for the release would leave a new input floating.
        assert [port for port in today.keys() - ports.keys() if not today[port].startswith("output")] == [], (
            name
        )


@pytest.mark.since("0.2.0")
@pytest.mark.slow
def test_a_stored_show_plays_the_same_pictures_for_as_long(release, recorded, timeline):
    show = recorded("show")
    flash = b"\xff" * show["address"] + bytes.fromhex(show["bytes"])
    with Simulation(load(release / "displays/show.toml"), flash=flash) as sim:
        watcher = timeline(sim)
        sim.run(sum(show["seconds"]) + 0.001)
        pictures, starts_s = watcher.read()
    assert pictures == [*show["pictures"], show["pictures"][0]]
    assert np.diff(starts_s) == pytest.approx(show["seconds"], rel=0.02)


@pytest.mark.since("0.2.0")
@pytest.mark.slow
def test_the_released_chip_plug_in_passes_the_released_guides_test(released, tmp_path):
    example = released.home / "dmchain/examples/own_chip"
    shutil.copytree(example / "demo16", tmp_path / "demo16")
    (metadata := tmp_path / "demo16-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: demo16\nVersion: 1\n")
    with (metadata / "entry_points.txt").open("w") as file:
        for group, points in tomllib.loads((example / "pyproject.toml").read_text())["project"][
            "entry-points"
        ].items():
            print(f"[{group}]", *(f"{name} = {value}" for name, value in points.items()), sep="\n", file=file)

    [guide] = released.home.glob("dmchain/docs/**/own-chip.md")
    program = re.search(r"^## [\d. ]*Test.*?```python(.*?)```", guide.read_text("utf-8"), re.S | re.M)[1]
    lines = Program(tmp_path).python(program).splitlines()
    assert [line.partition(":")[0] for line in lines] == ["at once", "with the image"]
