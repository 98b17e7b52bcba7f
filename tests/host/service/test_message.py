"""Messages: uploads, and the relay's rules for them, against a simulation behind a named port."""

import io
import json
import os
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from dmchain.display import Display, Layout
from dmchain.errors import DmchainError, InputError
from dmchain.host import Device, Unplugged
from dmchain.host.device.state import StateFile
from dmchain.host.device.store import Store
from dmchain.host.service import relay as relay_module
from dmchain.host.service import upload
from dmchain.host.service.faults import KnownFaults
from dmchain.host.service.message import Message, MessagePlayer
from dmchain.host.service.relay import Inbox, Relay
from dmchain.host.service.remote import Pending
from dmchain.sim import Simulation

from .test_relay import asking

DISPLAY = Display(chip="DM631", length=1, width=5, height=1, colors="GRB", gamma=1)
RED, BLUE, DARK = [0, 4095, 0] * 5 + [0], [0, 0, 4095] * 5 + [0], [0] * 16
LONG = {"text": "Open until nine"}


def picture_file(*colors, kind="GIF", size=(5, 1)):
    first, *others = (Image.new("RGB", size, color) for color in colors)
    first.save(file := io.BytesIO(), kind, save_all=bool(others), append_images=others, duration=20)
    return file.getvalue()


@pytest.fixture(scope="module")
def red():
    return Message.of(picture_file("red"), DISPLAY)


@pytest.fixture
def sim(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    with Simulation(DISPLAY) as sim:
        monkeypatch.setattr(sim.port, "close", lambda: None, raising=False)
        monkeypatch.setattr("dmchain.host.device.device.SerialPort", lambda name, baud: sim.port)
        yield sim


@contextmanager
def serving(sim, port="port"):
    def light():
        asking(relay, relay.use, Device.keep_alive)
        return list(sim.measure().levels)

    inbox, warn = Inbox(), print
    with Device(DISPLAY, port, warn=warn) as device:
        keepers = {
            "known": KnownFaults(DISPLAY, port, warn),
            "player": MessagePlayer(DISPLAY, port, warn),
        }
        relay = Relay(device, inbox, print, **keepers)
        yield SimpleNamespace(
            relay=relay,
            device=device,
            inbox=inbox,
            light=light,
            put=lambda message: asking(relay, relay.put_message, message),
            message=lambda: relay.state()["message"],
            warnings=lambda: [warning["words"] for warning in relay.state()["warnings"]],
        )


@pytest.mark.slow
def test_a_message_outlasts_a_restart_and_a_power_cut_until_it_is_cleared(sim, red):
    with serving(sim) as serve:
        serve.put(red)
        before = serve.message()
    sim.reset()
    with serving(sim) as serve:
        assert (serve.light(), serve.message()) == (RED, before) and before["kind"] == "picture"
        serve.put(None)
        assert (serve.light(), serve.message()) == (DARK, None)
    with serving(sim) as serve:
        assert (serve.light(), serve.message()) == (DARK, None)
    assert not Store("port", "messages").path().exists()


@pytest.mark.parametrize("by", ["sender", "play", "play while stopped"])
@pytest.mark.slow
def test_any_later_frame_ends_a_message_for_good(sim, by):
    blue = np.broadcast_to(np.uint8([0, 0, 255]), (1, 5, 3))
    with serving(sim) as serve:
        serve.put(Message.of(LONG, DISPLAY))
        if by == "sender":
            serve.inbox.put(blue)
        elif by == "play":
            asking(serve.relay, serve.relay.play, blue, True)
        if by != "play while stopped":
            assert (serve.light(), serve.message()) == (BLUE, None)
            assert StateFile(DISPLAY, "port").read().source is None  # even if `serve` were killed now
    if by == "play while stopped":
        with Device(DISPLAY, "port") as device:
            device.show(blue)
    with serving(sim) as serve:
        assert (serve.light(), serve.message()) == (BLUE, None)
        serve.put(None)  # whoever lit it
        assert serve.light() == DARK


@pytest.mark.slow
def test_a_warning_stands_whenever_nothing_is_lit_and_only_then(sim, red):
    logo = io.BytesIO()
    Image.new("RGBA", (5, 1), (0, 0, 0, 128)).save(logo, "PNG")
    black = [Message.of(each, DISPLAY) for each in (logo.getvalue(), LONG | {"color": "black"})]
    with serving(sim) as serve:
        for message in black[0], red, black[1], None, black[0], Message.of(LONG, DISPLAY):
            serve.put(message)
            is_dark = any(message is each for each in black)
            assert ["The sign is dark" in words for words in serve.warnings()] == [True] * is_dark
        for percent in 0, 50:
            asking(
                serve.relay, serve.relay.use, lambda device, percent=percent: device.set_brightness(percent)
            )
            assert ["brightness of 0%" in words for words in serve.warnings()] == [True] * (not percent)
        for value in 1e-5, 1, 1e-5, 0:  # a sender's frames, of which a black one is meant
            asking(serve.relay, serve.relay.play, np.full((1, 5), value, float), True)
            assert len(serve.warnings()) == (value == 1e-5)


@pytest.mark.slow
def test_a_message_is_found_again_through_a_link_to_the_same_port(sim, red, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "port").touch(), (tmp_path / "by-id").symlink_to("port")
    with serving(sim) as serve:
        serve.put(Message.of(LONG, DISPLAY))
    with serving(sim, "by-id") as serve:
        assert serve.message()["text"] == LONG["text"]


def test_on_digits_a_last_space_moves_nothing_and_too_many_digits_get_a_note():
    digits = Display(
        chip="DM631", length=2, width=16, height=5, colors="W", layout=Layout(segments="abcdefg.")
    )
    plain, spaced, long = (Message.of({"text": text}, digits) for text in ("1.59", "1.59 ", "123.59"))
    assert np.array_equal(plain.light, spaced.light) and not spaced.clip.warnings
    assert long.moves and long.clip.warnings == ["the text needs more than 4 digits, so it scrolls"]


@pytest.mark.slow
def test_a_frame_that_was_held_back_does_not_replace_a_later_message(sim, red, monkeypatch):
    monkeypatch.setattr(relay_module, "HOLD_S", 600)
    with serving(sim) as serve:
        asking(serve.relay, serve.relay.play, np.zeros((1, 5)), True)
        serve.inbox.put(np.ones((1, 5)))
        serve.put(red)
        assert serve.light() == RED and not serve.relay.state()["playing"]


@pytest.mark.slow
def test_long_text_scrolls_beside_a_diagnosis_and_writes_nothing(sim, monkeypatch):
    with serving(sim) as serve:
        serve.put(Message.of(LONG, DISPLAY))
        monkeypatch.setattr(StateFile, "write", lambda *_: pytest.fail("a frame was saved"))
        monkeypatch.setattr(MessagePlayer, "save", lambda *_: pytest.fail("the message was saved"))
        seen = set()
        while len(seen) < 3:
            assert asking(serve.relay, serve.relay.diagnose, None).leds_tested == 15
            seen.add(serve.device.levels.tobytes())
        assert serve.message().items() >= (LONG | {"moves": True}).items()
        monkeypatch.setattr(StateFile, "write", lambda *_: None)


@pytest.mark.slow
def test_a_message_to_a_lost_board_is_pending_or_has_no_effect(sim, red, monkeypatch):
    def unplugged(*args):
        raise Unplugged("lost the connection")

    with serving(sim) as serve:
        with monkeypatch.context() as patch:
            patch.setattr(sim.port, "write", unplugged)
            patch.setattr(serve.device, "keep_alive", lambda: None)  # so that the request meets the loss
            with pytest.raises(Pending):
                serve.put(red)
            with pytest.raises(DmchainError) as failure:
                serve.put(None)
            assert not isinstance(failure.value, Pending) and serve.relay.state()["pending"]
        assert serve.light() == RED and serve.message()


@pytest.mark.parametrize("damage", [{"text": {"text": 5}}, {"text": LONG | {"font": "x"}}, {"since": "noon"}])
@pytest.mark.slow
def test_a_damaged_message_is_a_warning_until_the_next(sim, red, damage):
    with serving(sim) as serve:
        serve.put(Message.of(LONG, DISPLAY))
    path = Store("port", "messages").path()
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with serving(sim) as serve:
        assert serve.message() is None and "send it again" in serve.warnings()[0]
        serve.put(red)
        assert serve.warnings() == []


@pytest.mark.slow
def test_an_unusable_state_folder_is_outlasted_and_its_warnings_go_with_it(sim, red, tmp_path, monkeypatch):
    monkeypatch.setattr(relay_module, "_SAVE_RETRY_S", 0)
    (tmp_path / "state").touch()  # a file: root may write in any folder
    with serving(sim) as serve:
        serve.put(red)
        asking(serve.relay, serve.relay.diagnose, None)
        assert serve.light() == RED and len(serve.warnings()) == 3
        (tmp_path / "state").unlink()
        serve.relay.step()
        assert serve.warnings() == []
    with serving(sim) as serve:
        assert serve.message() and serve.relay.state()["diagnosis"]
    monkeypatch.setattr(os, "access", lambda *_: False)  # a later picture could not have been recorded
    with serving(sim) as serve:
        assert serve.message() is None


@pytest.mark.slow
def test_an_animation_keeps_its_frames_and_their_times():
    clip = upload.decode(picture_file("red", "blue", size=(50, 10)), DISPLAY)
    assert clip.durations_s == (0.02, 0.02)
    assert [clip.frame(n).values.tolist() for n in (0, 1)] == [[[[255, 0, 0]] * 5], [[[0, 0, 255]] * 5]]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (picture_file(*["red", "blue"] * 501, size=(1, 1)), "more than 1000 frames"),
        (b"GIF89a\xff\x27\xff\x27" + picture_file("red")[10:], "the picture is over the limit of 80 million"),
        (picture_file("red", kind="PNG")[:45], "cannot read the picture: "),
    ],
    ids=["frames", "pixels", "cut"],
)
@pytest.mark.slow
def test_a_picture_past_a_limit_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        upload.decode(data, DISPLAY)


def test_a_decoder_is_stopped_at_its_time_limit(monkeypatch):
    monkeypatch.setattr(upload, "TIME_LIMIT_S", 0.001)
    with pytest.raises(InputError, match=r"more than 0\.001 s"):
        upload.decode(picture_file("red"), DISPLAY)
