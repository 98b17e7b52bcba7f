"""Bad requests, failing surroundings, a dead thread and a stalled board."""

import json
import signal
import socket
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path
from subprocess import PIPE

import pytest

from dmchain.host.service.relay import Inbox

from ...host.service.browser import until
from .rig import BLUE, RED, run, serving, shows


@pytest.mark.slow
def test_the_api_refuses_strangers_and_bad_bodies(emulator):
    for expected, words, call, headers in [
        (403, "Host", ("GET", "/"), {"Host": "sign.example"}),
        (403, "Origin", ("PUT", "/api/brightness", '{"percent": 1}'), {"Origin": "http://sign.example"}),
        (400, "not JSON", ("PUT", "/api/brightness", "{percent"), {}),
        (400, "not JSON", ("PUT", "/api/brightness", "[" * 4000), {}),
        (400, "no key but percent", ("PUT", "/api/brightness", '{"precent": 1}'), {}),
        (400, "a number", ("PUT", "/api/brightness", '{"percent": true}'), {}),
        (400, "100", ("PUT", "/api/brightness", '{"percent": 101}'), {}),
        (400, "percent", ("PUT", "/api/brightness", '{"percent": NaN}'), {}),
        (400, "percent", ("PUT", "/api/brightness", '{"percent": 1' + "0" * 400 + "}"), {}),
        (400, "not a method", ("POST", "/api/diagnose", '{"method": [1]}'), {}),
        (400, "send 15", ("PUT", "/api/frame", bytes(14)), {}),
        (400, "0 to 255", ("PUT", "/api/frame", b"\xff" * 60), {}),
        (413, "size", ("PUT", "/api/frame", bytes(62)), {}),
        (413, "size", ("POST", "/api/diagnose", " " * 5000), {}),
        (403, "Origin", ("PUT", "/api/text", '{"text": "Hi"}'), {"Origin": "http://sign.example"}),
        (403, "Origin", ("PUT", "/api/picture", b"BM"), {"Origin": "http://sign.example"}),
        (403, "Host", ("DELETE", "/api/message"), {"Host": "sign.example"}),
        (400, "no key but text", ("PUT", "/api/text", '{"text": "Hi", "font": "a.bdf"}'), {}),
        (400, "as strings", ("PUT", "/api/text", '{"text": 5}'), {}),
        (400, "as strings", ("PUT", "/api/text", '{"color": "red"}'), {}),
        (400, "not a colour", ("PUT", "/api/text", '{"text": "Hi", "color": "plaid"}'), {}),
        (400, "1 to 2000", ("PUT", "/api/text", json.dumps({"text": "\U0001f600" * 2001})), {}),
        (400, "U+D800 with no name); change the text", ("PUT", "/api/text", '{"text": "\\ud800"}'), {}),
        (400, "not a PNG", ("PUT", "/api/picture", "%!PS-Adobe-3.0 EPSF-3.0"), {}),
        (413, "16 MiB", ("PUT", "/api/picture", bytes(17 << 20)), {}),
        (400, "name an LED", ("PUT", "/api/led", '{"x": 0.5, "y": 0, "color": "R", "fault": null}'), {}),
        (400, "no pixel 5", ("PUT", "/api/led", '{"x": 5, "y": 0, "color": "R", "fault": null}'), {}),
        (400, "no colour", ("PUT", "/api/led", '{"x": 0, "y": 0, "color": "RG", "fault": null}'), {}),
        (400, "not a fault", ("PUT", "/api/led", '{"x": 0, "y": 0, "color": "R", "fault": "cut"}'), {}),
        (404, "Not Found", ("GET", "/api/nothing"), {}),
    ]:
        status, answer = emulator.call(*call, **headers)
        assert status == expected and words in answer["error"], call[:2]
    assert emulator.get("state")["brightness"] == 100


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.slow
def test_frames_go_on_with_a_full_log_an_unusable_state_folder_and_a_closed_terminal(monkeypatch):
    monkeypatch.setenv(
        "XDG_STATE_HOME", str(Path("display.toml").resolve())
    )  # a file: root may write anywhere
    with open("/dev/full", "w") as full, serving("--monitor", "0.2", stderr=full) as serve:
        serve.process.stdout.close()
        serve.process.send_signal(signal.SIGHUP)
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            wrong_universe = b"Art-Net\0\0\x50\0\x0e\0\0\x09\0\0\x02\xff\xff"
            udp.sendto(wrong_universe, ("127.0.0.1", serve.udp_port("Art-Net")))
        until(lambda: len(serve.get("faults")["faults"]), 1)
        assert serve.call("PUT", "/api/brightness", '{"percent": 75}')[0] == 200
        serve.color = BLUE
        shows(BLUE, 75)
        assert any("will not survive" in warning["words"] for warning in serve.get("state")["warnings"])
        serve.process.terminate()
        assert serve.process.wait() == 0


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.slow
def test_serve_exits_with_an_error_when_a_thread_dies(monkeypatch):
    def take(self, timeout_s):
        threading.Thread(target=lambda: 1 / 0).start()

    monkeypatch.setattr(Inbox, "take", take)
    status, _, err = run("serve", "--no-ddp", "--no-sacn", "--no-artnet")
    assert status == 1 and "error: a thread died of ZeroDivisionError" in err


@pytest.mark.slow
def test_a_closed_terminal_ends_play_as_ctrl_c_does():
    line = [sys.executable, "-m", "dmchain", "play", "display.toml", "-", "--port", "port"]
    as_without_nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(line, stdin=PIPE, stderr=PIPE, preexec_fn=as_without_nohup) as play:
        play.stdin.write(bytes((0, 90, 0) * 5))
        play.stdin.flush()
        shows((0, 90, 0))
        play.send_signal(signal.SIGHUP)
        assert play.wait(60) == 130


@pytest.mark.slow
def test_the_answer_and_the_light_agree_when_the_board_stalls(emulator):
    with serving() as serve:
        shows(RED)
        serve.stop_sending()
        serve.call("PUT", "/api/frame", bytes(BLUE * 5))  # the relay is now idle for half a second
        emulator.process.send_signal(signal.SIGSTOP)
        try:
            status, answer = serve.call("PUT", "/api/brightness", '{"percent": 20}')
        finally:
            emulator.process.send_signal(signal.SIGCONT)
        assert status == 503 and answer["pending"] == ("will take effect" in answer["error"])
        percent = 20 if answer["pending"] else 100
        until(lambda: [serve.get("state")[key] for key in ("trouble", "pending")], [None, False])
        assert serve.get("state")["brightness"] == percent
        shows(BLUE, percent)
