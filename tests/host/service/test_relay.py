"""Tests of the relay against a simulation."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from dmchain.display import Display, Monitor, load
from dmchain.errors import DmchainError
from dmchain.host import Device, Unplugged
from dmchain.host.service.relay import Inbox, Relay
from dmchain.host.service.remote import Pending
from dmchain.protocol.build import digest
from dmchain.sim import Simulation

CONFIG = '[chain]\nchip = "DM631"\nlength = 1\n[display]\nwidth = 5\nheight = 1\ncolors = "GRB"\ngamma = 1\n'


@pytest.fixture
def display(tmp_path):
    (tmp_path / "display.toml").write_text(CONFIG)
    return load(tmp_path / "display.toml")


class Flood(Inbox):
    """A sender that always has a frame ready."""

    def take(self, timeout_s):
        return np.full((1, 5, 3), 255, np.uint8)


def asking(relay, call, *args):
    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(call, *args)
        while not answer.done():
            relay.step()
        return answer.result()


@pytest.mark.slow
def test_frames_are_sent_while_the_monitor_runs_and_only_a_change_is_reported(display):
    with Simulation(display) as sim, Device(display, sim.port) as device:
        reports = []
        relay = Relay(device, Flood(), print, monitor_s=0, report=reports.append)
        relay.step()
        assert relay.shown > 1  # a step alone sends one
        relay.step()
        sim.inject("open:0:0:4")
        relay.step()
        relay.step()
    assert [[fault.output for fault in report.faults] for report in reports] == [[], [4]]


@pytest.mark.slow
def test_the_monitor_reports_a_black_picture_as_untested_and_only_once(display):
    with Simulation(display) as sim, Device(display, sim.port) as device:
        relay = Relay(device, Inbox(), print, monitor_s=0, report=(reports := []).append)
        for grey in 0, 1, 0:
            device.show(np.full((1, 5), grey, float))
            relay.step()
    assert [(report.method, report.faults) for report in reports] == [(None, []), ("monitor", [])]


@pytest.mark.slow
def test_a_lost_board_is_told_to_those_who_ask_and_so_is_the_end(display, monkeypatch):
    def unplugged(*args, **options):
        raise Unplugged("lost the connection")

    with Simulation(display) as sim, Device(display, sim.port) as device:
        with Relay(device, Inbox(), (said := []).append) as relay:
            with monkeypatch.context() as patch:
                patch.setattr(device, "keep_alive", unplugged)
                patch.setattr(device, "reconnect", unplugged)
                relay.step()
                assert relay.state()["trouble"] == "lost the connection"
                with pytest.raises(Unplugged):
                    asking(relay, relay.diagnose, None)
            asking(relay, relay.use, lambda device: device.set_brightness(30))
            assert (relay.state()["trouble"], relay.state()["brightness"]) == (None, 30)
            assert said == ["lost the connection (trying again)", "reconnected"]
        with pytest.raises(DmchainError, match="has stopped"):
            relay.diagnose(None)


@pytest.mark.slow
def test_a_failed_request_has_no_effect_unless_it_is_pending(display, monkeypatch):
    def unplugged(*args):
        raise Unplugged("lost the connection")

    def dim(percent):
        with pytest.raises(DmchainError) as failure:
            asking(relay, relay.use, lambda device: device.set_brightness(percent))
        return isinstance(failure.value, Pending)

    with Simulation(display) as sim, Device(display, sim.port) as device:
        relay = Relay(device, Inbox(), print)
        asking(relay, relay.play, np.ones((1, 5)), True)
        with monkeypatch.context() as patch:
            patch.setattr(sim.port, "write", unplugged)
            patch.setattr(device, "keep_alive", lambda: None)  # so that the request meets the loss first
            assert dim(60) and not dim(10)
            assert relay.state()["pending"]
        relay.step()
        assert [relay.state()[key] for key in ("brightness", "pending", "trouble")] == [60, False, None]
        assert list(sim.measure().levels) == [round(0.6 * 4095)] * 15 + [0]


@pytest.mark.slow
def test_an_outdated_bitstream_is_a_warning_until_the_board_is_flashed_again(display, monkeypatch):
    log = []
    with (
        Simulation(display) as sim,
        Device(replace(display, invert=("lat",)), sim.port, warn=log.append) as device,
    ):
        relay = Relay(device, Flood(), print)

        def after_flashing(**keys):
            """The host's digest moves in place of the board's, which spares a second circuit."""
            monkeypatch.setattr(
                "dmchain.host.device.device.digest", lambda _: digest(replace(display, **keys))
            )
            relay.step()
            sim.reset()
            for _ in range(3):
                relay.step()
            return [warning["words"] for warning in relay.state()["warnings"]]

        assert (
            relay.state()["warnings"][0]["words"] == log[0]
            and "has changed since the board was flashed" in log[0]
        )
        assert after_flashing() == []
        assert after_flashing(invert=("clk",)) == log[1:] == log[:1]


@pytest.mark.slow
def test_a_senders_frame_that_waited_does_not_come_back_over_a_later_one(display, monkeypatch):
    monkeypatch.setattr("dmchain.host.service.relay.HOLD_S", 0)
    with Simulation(display) as sim, Device(display, sim.port) as device:
        relay = Relay(device, inbox := Inbox(), print)
        relay._held_until_s = math.inf  # as after an earlier frame from the API
        inbox.put(np.zeros((1, 5)))
        asking(relay, relay.play, np.ones((1, 5)), True)
        relay.step()
        assert device.levels.any() and not relay.shown


@pytest.mark.slow
def test_the_state_has_the_brightness_that_was_reached_and_never_calls_a_darkened_sign_lit():
    watch = Monitor(every_s=1e-4, when_hot="dark")
    display, log = Display(chip="DM13H", length=1, width=4, height=4, colors="W", monitor=watch), []
    with Simulation(display) as sim, Device(display, sim.port) as device:
        relay = Relay(device, Inbox(), log.append)
        asking(relay, relay.play, np.ones((4, 4)), True)
        asking(relay, relay.use, lambda device: device.set_brightness(1))
        assert relay.state()["reached"] == pytest.approx(100 / 65) and relay.light().all()
        sim.inject("hot:0:0"), sim.run(0.001), asking(relay, relay.use, Device.keep_alive), relay.step()
        assert relay.state()["monitor"] == {"fault": False, "hot": True, "darkened": True}
        assert "too hot" in relay.state()["warnings"][0]["words"] and not relay.light().any()
        assert log[-1] == "Monitor: fault is low, hot is high. The sign is dark until its chips have cooled."
