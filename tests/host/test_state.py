"""The saved state, and calls that fail, against the gateware behind a named port."""

import json
import os
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dmchain.cli.sign._pending import reporting_pending
from dmchain.errors import DmchainError, InputError, InputWarning
from dmchain.host import Device, SilentDevice
from dmchain.host.device import state, store
from dmchain.host.service.relay import Inbox, Relay
from dmchain.host.service.remote import RemoteDevice, open_device
from dmchain.sim import Simulation

from ..fuzz.sign import Cable, display_for

WHITE, ONE = np.ones((1, 32)), np.eye(1, 32)


class Sign:
    """A simulated sign behind the link `by-id`, which leads to the node `tty0`."""

    def __init__(self, sim, folder):
        self.sim, self.folder, self.cable, self.warnings = sim, folder, Cable(sim), []
        self.link("by-id", "tty0")

    def link(self, name, node):
        (self.folder / node).touch()
        (self.folder / name).unlink(missing_ok=True)
        (self.folder / name).symlink_to(node)

    def open(self, name="by-id", **keys):
        self.sim.port.reset_input_buffer()
        return Device(replace(self.sim.display, **keys), self.folder / name, warn=self.warnings.append)

    def play(self, picture, percent, name="by-id"):
        with self.open(name) as device:
            device.show(picture)
            device.set_brightness(percent)

    @property
    def files(self):
        return list(self.folder.glob("dmchain/*.json"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_dir", lambda name: str(tmp_path / name))
    with ExitStack() as stack:

        def start(dims_by="levels", boot="dark"):
            sign = Sign(stack.enter_context(Simulation(display_for(dims_by, boot, tmp_path))), tmp_path)
            monkeypatch.setattr("dmchain.host.device.device.SerialPort", lambda *_: sign.cable)
            return sign

        yield start


@pytest.mark.slow
def test_a_saved_picture_replaces_the_boot_pattern_at_its_own_brightness(start):
    (sign := start("GBC", "test")).play(ONE, 40)
    sign.sim.power_cycle()
    sign.sim.reset()
    sign.sim.run(0.001)
    device = sign.open()
    assert (device.pending, device.picture) == (True, "own")
    device.keep_alive()
    assert (device.pending, device.picture, sign.sim.gbc) == (False, "known", [[25, 25]])
    assert sign.sim.measure().levels.tolist() == ONE[0].tolist()


@pytest.mark.slow
def test_the_state_follows_a_link_and_is_shared_with_its_node(start):
    (sign := start()).play(ONE, 30)
    assert sign.open("tty0").brightness == 30
    sign.play(WHITE, 20, "tty0")
    sign.link("by-id", "tty1")
    assert (sign.open().brightness, sign.open().levels.all()) == (20, True)


@pytest.mark.slow
def test_two_signs_that_exchange_their_nodes_keep_their_own_state(start):
    (sign := start()).link("second", "tty1")
    sign.play(ONE, 30)
    sign.play(ONE, 60, "second")
    sign.link("by-id", "tty1")
    sign.link("second", "tty0")
    assert (sign.open().brightness, sign.open("second").brightness) == (30, 60)


def test_a_link_that_moves_to_another_signs_node_keeps_its_brightness(start):
    (sign := start()).link("other", "tty1")
    sign.play(ONE, 20)
    sign.play(WHITE, 100, "tty1")
    sign.link("by-id", "tty1")
    assert (sign.open().brightness, sign.open().levels) == (20, None)


def test_what_a_release_saved_under_the_node_is_found_through_a_link(start):
    (sign := start()).play(ONE, 30, "tty0")
    saved = json.loads((file := sign.files[0]).read_text())
    file.write_text(json.dumps({key: saved[key] for key in ("percent", "levels", "gbc", "stamp")}))
    assert (sign.open().brightness, sign.open().levels[0]) == (30, 4095)


def test_a_killed_host_leaves_no_older_picture_behind(start):
    (sign := start()).play(WHITE, 100)
    sign.open().show(ONE)  # and never closed
    with sign.open() as device:
        device.set_brightness(50)
        assert (device.picture, device.levels, device.brightness_waits) == ("unknown", None, True)
        assert np.flatnonzero(sign.sim.measure().levels).tolist() == [0]
        device.show(ONE)
        assert not device.brightness_waits


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("percent", value) for value in (float("nan"), -1, 250, "40", None)),
        *(("levels", value) for value in ([70000] * 32, [2] * 32, [-1] * 32, [1], [1.5] * 32, [[1], 1])),
        *(("gbc", value) for value in ({"codes": 128}, {"codes": [1, 2, 3]}, {}, {"codes": 1, "x": 1}, 5)),
        ("links", 5),
    ],
)
def test_a_saved_value_that_is_not_valid_is_passed_over_with_a_warning(start, key, value):
    (sign := start("GBC", "test")).play(WHITE, 40, "tty0")
    (file := sign.files[0]).write_text(json.dumps(json.loads(file.read_text()) | {key: value}))
    with sign.open("tty0") as device:
        device.show(ONE)
    assert "is ignored" in sign.warnings[0]
    assert (device.brightness, sign.sim.gbc[0][0]) == ((100, 64) if key in ("percent", "links") else (40, 25))


def test_a_folder_that_cannot_be_written_stops_nothing_and_keeps_no_old_picture(start, monkeypatch):
    (sign := start()).play(WHITE, 100)

    def refuse(path):
        raise OSError("Read-only file system")

    monkeypatch.setattr(store, "replacing", refuse)
    sign.play(ONE, 50)
    assert len(sign.warnings) == 1 and "cannot save" in sign.warnings[0]
    assert sign.sim.measure().levels.tolist() == [2048] + [0] * 31
    assert sign.open().levels is None


def test_a_file_that_takes_no_write_at_all_keeps_no_old_picture(start):
    resource = pytest.importorskip("resource")
    (sign := start()).play(WHITE, 60)
    device, limits = sign.open(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        device.show(ONE)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (sign.open().brightness, sign.open().levels) == (60, None)


def test_a_picture_that_was_read_only_for_a_time_does_not_come_back(start, monkeypatch):
    (sign := start()).play(WHITE, 60)
    with monkeypatch.context() as patch:
        patch.setattr(state.StateFile, "write", lambda *_: None)
        sign.play(ONE, 60)
    for path in sign.files:  # as after a chmod, a minute after the last write
        os.utime(path, (0, path.stat().st_mtime - 60))
    with sign.open() as device:
        assert device.brightness == 60
        device.set_brightness(40)
    assert np.count_nonzero(sign.sim.measure().levels) == 1


@pytest.mark.slow
def test_gbc_codes_at_which_a_returning_show_would_pass_max_amps_are_refused(start):
    sim = start("GBC", "show").sim
    device = Device(replace(sim.display, timeout_s=60), sim.port, warn=print)
    with pytest.raises(InputError, match="max_amps only up to GBC code 64"):
        device.set_gbc([[10, 65]])
    device.set_gbc([[10, 64]])
    assert sim.gbc == [[10, 64]]


@pytest.mark.slow
def test_saved_codes_are_lowered_for_a_show_that_returns(start):
    with (sign := start("GBC", "show")).open() as device:
        device.set_gbc([[10, 127]])
    with sign.open(timeout_s=60) as device:
        device.show(ONE)
    assert sign.sim.gbc == [[10, 64]]


@pytest.mark.slow
def test_a_new_current_limit_reaches_the_picture_that_is_showing(start):
    (sign := start("GBC")).play(WHITE, 100)
    power = replace(sign.sim.display.power, max_amps=0.1)
    with sign.open(power=power) as device:
        device.keep_alive()
        assert device.levels.tolist() == sign.sim.measure().levels.tolist()
    assert 0.05 < sign.sim.measure().levels.sum() / 15 * 0.01 <= 0.1
    assert not sign.open(power=power).pending


def test_a_new_current_limit_is_warned_of_while_the_picture_is_not_known(start):
    (sign := start("GBC")).open().show(WHITE)  # and is killed
    assert "old limit" not in sign.open().notices
    device = sign.open(power=replace(sign.sim.display.power, max_amps=0.1))
    assert "may not keep to the present max_amps" in sign.warnings[-1]
    device.show(WHITE)
    assert "old limit" not in device.notices


@pytest.mark.parametrize("turn", [Device.keep_alive, lambda device: device.set_brightness(100)])
def test_saved_codes_keep_max_amps_over_another_users_picture(start, turn):
    with (sign := start("GBC")).open() as device:
        device.show(ONE)
        device.set_gbc(127)
    (other := Device(sign.sim.display, sign.sim.port)).show(WHITE)  # it saves nothing here
    other.close()
    turn(sign.open())
    assert (sign.sim.gbc, sign.sim.measure().levels.nonzero()[0].tolist()) == ([[127, 127]], [0])


def test_chips_that_an_earlier_program_put_to_sleep_are_not_tested(start, monkeypatch):
    with (sign := start("GBC")).open() as device:
        device.set_gbc(64, sleep=True)
    with sign.open() as device:
        assert "the sign is dark" in sign.warnings[0]
        with pytest.raises(InputError, match="put to sleep"):
            device.diagnose()
        (relay := Relay(device, Inbox(), print, monitor_s=1)).step()
        assert (relay.state()["trouble"], relay.state()["diagnosis"]) == (None, None)
        served = Relay(device, Inbox(), print)
        monkeypatch.setattr(RemoteDevice, "find", lambda *_, **__: SimpleNamespace(state=served.state()))
        with pytest.warns(InputWarning, match="the sign is dark"):
            open_device(device.display, "by-id")
        device.set_gbc(64)
        assert "asleep" not in device.notices and device.diagnose().method


def test_the_warning_of_a_dark_picture_goes_with_the_next_one_that_shines(start):
    device = start().open()
    device.show(ONE / 255)
    assert device.picture_trouble == "dark"
    device.show(ONE)
    assert device.picture_trouble is None


def test_a_service_sends_the_saved_brightness_over_another_users(start):
    (sign := start("GBC", "test")).play(WHITE, 40)
    Device(sign.sim.display, sign.sim.port).set_brightness(100)  # it saves nothing here
    sign.open().keep_alive()
    assert sign.sim.gbc == [[25, 25]]


@pytest.mark.parametrize("same_host", [True, False])
def test_a_change_that_fails_takes_effect_later_and_one_that_is_refused_never(start, same_host):
    (sign := start("GBC", "test")).play(WHITE, 60)
    device, sign.cable.broken = sign.open(), SilentDevice
    for amiss in (lambda: device.set_brightness(101), lambda: device.set_gbc(128), lambda: device.show([1])):
        with pytest.raises(InputError):
            amiss()
    assert (device.brightness, device.pending) == (60, False)
    with (
        pytest.raises(DmchainError, match=r"does not answer.*can still take effect"),
        reporting_pending(device),
    ):
        device.set_brightness(20)
    sign.cable.broken = None
    (device if same_host else sign.open()).diagnose()
    assert sign.sim.gbc == [[12, 12]]


def test_only_a_picture_changes_a_brightness_that_another_user_set(start):
    (sign := start("GBC", "test")).play(WHITE, 20)
    for file in sign.files:
        file.unlink()
    with sign.open() as device:
        device.diagnose()
    assert sign.sim.gbc == [[12, 12]] and "none is saved" in sign.warnings[0]
