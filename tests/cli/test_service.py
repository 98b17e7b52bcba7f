"""A sign in service: one emulator, `serve` fed with DDP, and the commands and the page beside it."""

import io
import json
import re
import signal
import socket
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from subprocess import PIPE
from unittest import mock

import numpy as np
import pytest
from PIL import Image

from dmchain.cli import main
from dmchain.display import load
from dmchain.host.service.faults import KnownFaults, forget_faults
from dmchain.host.service.relay import Inbox

from ..host.service.browser import open_page, until
from . import test_running

CONFIG = test_running.CONFIG.format(chip="DM631", length=1)
FAULT = {"kind": "open", "chain": 0, "chip": 0, "output": 4, "row": 0, "x": 3, "y": 0, "color": "R"}
RED, BLUE = (255, 0, 0), (0, 0, 255)


def levels_of(rgb, percent=100):
    return [round(round(rgb[color] / 255 * 4095) * percent / 100) for color in (1, 0, 2)] * 5 + [0]


def shows(rgb, percent=100):
    report = Path("live/report.json")
    until(lambda: report.exists() and json.loads(report.read_text())["levels"], levels_of(rgb, percent))


def run(command, *args, config="display.toml", port="port"):
    """The exit status, output and remarks of a command."""
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        mock.patch("signal.signal"),
        pytest.raises(SystemExit) as end,
    ):
        main([command, config, *args, "--port", port])
    return end.value.code, out.getvalue(), err.getvalue()


class Program:
    """A command in a process of its own, with a page."""

    def __init__(self, stack, command, *args, config="display.toml", stderr=PIPE):
        line = [sys.executable, "-m", "dmchain", command, config, *args]
        self.process = stack.enter_context(subprocess.Popen(line, stdout=PIPE, stderr=stderr, text=True))
        stack.callback(self.process.terminate)
        self.first = self.process.stdout.readline().strip()
        assert self.first, self.process.stderr.read()
        second = re.fullmatch(r"The page is at (http://127.0.0.1:(\d+)/)\n", self.process.stdout.readline())
        self.url, self.http_port = second[1], int(second[2])

    def call(self, verb, path, body=None, **headers):
        with closing(HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as connection:
            connection.request(verb, path, body, headers)
            response = connection.getresponse()
            return response.status, json.load(response)

    def get(self, name):
        return self.call("GET", f"/api/{name}")[1]


class Serving(Program):
    def __init__(self, stack, *args, **options):
        any_ports = "--ddp-port=0", "--sacn-port=0", "--artnet-port=0"
        super().__init__(stack, "serve", "--port", "port", *any_ports, *args, **options)
        self.color = RED
        self._stopping = threading.Event()
        feeder = threading.Thread(target=self._feed)
        feeder.start()
        stack.callback(feeder.join)
        stack.callback(self._stopping.set)

    def udp_port(self, protocol):
        return int(re.search(rf"{protocol} on port (\d+)", self.first)[1])

    def _feed(self):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            while not self._stopping.wait(0.04):
                if color := self.color:
                    header = struct.pack(">BBBBIH", 0x41, 0, 0x0B, 1, 0, 15)
                    udp.sendto(header + bytes(color * 5), ("127.0.0.1", self.udp_port("DDP")))


@contextmanager
def serving(*args, **options):
    with ExitStack() as stack:
        yield Serving(stack, *args, **options)


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("service"))
        patch.setenv("XDG_STATE_HOME", str(folder / "state"))
        Path("display.toml").write_text(CONFIG)
        emulator = Program(stack, "emulate", "--out", "live", "--fault", "open:0:0:4", "--http-port", "0")
        Path("port").symlink_to(emulator.first)
        yield emulator


@pytest.fixture(autouse=True)
def full_brightness(emulator):
    assert run("brightness", "100")[0] == 0
    forget_faults("port")


def test_while_frames_go_on_diagnose_locates_a_fault_and_brightness_dims(emulator, monkeypatch):
    with serving("--monitor", "0.2") as serve:
        shows(RED)
        until(lambda: len(serve.get("faults")["faults"]), 1)
        # A client that heeded this would ask the emulator's page, which has no such path.
        monkeypatch.setenv("http_proxy", emulator.url)
        monkeypatch.setenv("no_proxy", "")
        status, out, _ = run("diagnose", "--json", port=emulator.first)
        assert (status, json.loads(out)["faults"]) == (1, [FAULT])
        assert run("brightness", "25") == (0, "Brightness 25%, by levels\n", "")
        shows(RED, 25)
        serve.color = BLUE
        shows(BLUE, 25)
        assert [(row["protocol"], row["address"]) for row in serve.get("state")["senders"]] == [
            ("DDP", "127.0.0.1")
        ]

        # The failed LED is unlit now, so the monitor cannot test it. That is not reported as a change.
        for _ in range(2):
            before = serve.get("state")["diagnosis"]["time"]
            until(lambda before=before: serve.get("state")["diagnosis"]["time"] != before, True)
        assert [fault["pixels"] for fault in serve.get("faults")["faults"]] == [[3]]
        known = serve.get("faults")["faults"]
        serve.process.terminate()
        # The first frame may come in the middle of a test.
        reports = re.findall(r"(\w+) faults? found by the (\S+)", serve.process.stdout.read())
        assert reports in ([("1", "monitor")], [("No", "monitor"), ("1", "monitor")])
        assert serve.process.wait() == 0
    assert not list(Path("state/dmchain/serving").iterdir())
    with serving() as serve:
        assert serve.get("faults")["faults"] == known


def test_a_fault_names_its_panel_in_the_log_the_api_and_diagnose_and_after_a_restart():
    Path("panels.toml").write_text(CONFIG + "[panels]\nwidth = 5\nheight = 1\n")
    with serving("--monitor", "60", config="panels.toml") as serve:
        _, out, _ = run("diagnose", "--json", config="panels.toml")
        assert json.loads(out)["faults"] == [FAULT | {"panel": 0}]
        (fault,) = serve.get("faults")["faults"]
        assert fault["panel"] == 0 and fault["words"].startswith("panel 0, chain 0, chip 0, OUT4")
        serve.process.terminate()
        assert re.search(r"color +panel\nopen .* R +0\n", serve.process.stdout.read())
    assert KnownFaults(load("panels.toml"), "port").to_json()["faults"] == [fault]


def test_commands_say_the_same_through_serve_as_without_and_a_killed_serve_misleads_nobody():
    Image.fromarray(np.random.default_rng(5).integers(100, 256, (3, 15, 3), np.uint8)).save("large.png")
    Image.new("RGB", (5, 1), (0, 0, 200)).save("blue.png")
    Path("longer.toml").write_text(CONFIG.replace("length = 1", "length = 2"))
    Path("steep.toml").write_text(CONFIG.replace("gamma = 1", "gamma = 3"))
    Image.new("RGB", (5, 1), (1, 1, 1)).save("faint.png")

    unsteady = "time", "return_delay_ns", "raw"  # the delay is measured to a clock cycle

    def transcript():
        return [
            run("play", "faint.png", config="steep.toml"),
            run("play", "large.png", "--restart"),
            run("diagnose", "--picture", "faults.png"),
            Path("faults.png").read_bytes(),
            json.loads(run("diagnose", "--method", "monitor", "--json")[1]) | dict.fromkeys(unsteady),
            run("brightness", "40"),
            run("play", "blue.png"),
            shows((0, 0, 200), 40),
            run("play", "blue.png", config="longer.toml"),
            run("brightness", "100"),
        ]

    with serving() as serve:
        serve.color = None
        through = transcript()
        (note,) = Path("state/dmchain/serving").glob("*.json")
        assert note.stat().st_mode & 0o077 == 0
        serve.process.send_signal(signal.SIGKILL)
    assert note.exists()
    assert transcript() == through
    assert "warning" in through[0][2] and through[2][0] == 1 and "length is 1 there" in through[8][2]
    assert not note.exists()


def test_play_takes_the_sign_from_the_senders_and_gives_it_back():
    with serving() as serve:
        shows(RED)
        line = [sys.executable, "-m", "dmchain", "play", "display.toml", "-", "--port", "port"]
        subprocess.run(line, input=bytes((0, 255, 0) * 5 * 30 + BLUE * 5), check=True, timeout=60)
        assert serve.get("levels")["levels"] == levels_of(BLUE)
        shows(RED)
        assert not serve.get("state")["playing"]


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
def test_serve_exits_with_an_error_when_a_thread_dies(monkeypatch):
    def take(self, timeout_s):
        threading.Thread(target=lambda: 1 / 0).start()

    monkeypatch.setattr(Inbox, "take", take)
    status, _, err = run("serve", "--no-ddp", "--no-sacn", "--no-artnet")
    assert status == 1 and "error: a thread died of ZeroDivisionError" in err


def test_a_closed_terminal_ends_play_as_ctrl_c_does():
    line = [sys.executable, "-m", "dmchain", "play", "display.toml", "-", "--port", "port"]
    as_without_nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(line, stdin=PIPE, stderr=PIPE, preexec_fn=as_without_nohup) as play:
        play.stdin.write(bytes((0, 90, 0) * 5))
        play.stdin.flush()
        shows((0, 90, 0))
        play.send_signal(signal.SIGHUP)
        assert play.wait(60) == 130


def test_the_answer_and_the_light_agree_when_the_board_stalls(emulator):
    with serving() as serve:
        shows(RED)
        serve.color = None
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


def test_the_page_shows_the_picture_and_the_fault_and_its_slider_dims(emulator):
    import sacn
    from playwright.sync_api import expect

    def pixels():
        data = page.evaluate("[...picture.getContext('2d').getImageData(0, 0, 5, 1).data]")
        return [tuple(data[start : start + 3]) for start in range(0, 20, 4)]

    with open_page() as page:
        complaints = []
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))

        # The emulator's page shows the light itself, in which the open LED is dark.
        run("play", "--pattern", "red")
        policy = page.goto(emulator.url).headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        until(pixels, [RED, RED, RED, (24, 24, 24), RED])
        page.get_by_label("Brightness").fill("50")
        shows(RED, 50)
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#verdict")).to_have_text("1 fault")

        page.locator("#sign").click(position={"x": 90, "y": 20})  # the second pixel
        page.locator("#led").get_by_label("Colour").select_option("R")
        page.get_by_role("button", name="Fail").click()
        until(lambda: [pixel == (24, 24, 24) for pixel in pixels()], [False, True, False, True, False])
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#faults li")).to_contain_text(["pixel 3, 0, R", "pixel 1, 0, R"])
        page.get_by_role("button", name="Mend pixel 1, 0, R").click()
        until(lambda: pixels()[1] == pixels()[0], True)
        page.get_by_role("button", name="Diagnose").click()
        expect(page.locator("#verdict")).to_have_text("1 fault")
        assert not complaints

        with serving() as serve:
            serve.color = BLUE
            page.goto(serve.url)
            expect(page.locator("#verdict")).to_have_text("Not tested yet")
            expect(page.locator("#percent")).to_have_text("50%")
            page.get_by_label("Brightness").press("End")
            shows(BLUE)
            until(pixels, [BLUE] * 5)
            until(lambda: emulator.get("state")["brightness"], 100)

            page.get_by_role("button", name="Diagnose").click()
            expect(page.locator("#faults li")).to_contain_text(
                ["chain 0, chip 0, OUT4 (pixel 3, 0, R): open LED"]
            )
            box = "path => (({x, y, width, height}) => [x, y, width, height])(path.getBBox())"
            assert page.locator("#marks .mark").evaluate(box) == [3, 0, 1, 1]

            name = "<img src=x onerror=alert(1)>" + "W" * 30
            packet = sacn.DataPacket(tuple(range(16)), name, 1, BLUE * 5)
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                udp.sendto(bytes(packet.getBytes()), ("127.0.0.1", serve.udp_port("sACN")))
            expect(page.locator("#senders")).to_contain_text(name)
            expect(page.locator("#emulator")).to_be_hidden()
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            assert not complaints
        expect(page.locator("#alarm")).to_contain_text("connection to dmchain is lost")
        expect(page.get_by_label("Brightness")).to_be_disabled()


def test_a_message_typed_on_a_phone_is_in_the_light_and_so_is_a_picture_file(emulator):
    from playwright.sync_api import expect

    def lit():
        return "".join(
            ".#"[level > 0] for level in json.loads(Path("live/report.json").read_text())["levels"]
        )

    letter = '[chain]\nchip = "DM631"\nlength = 1\n[display]\nwidth = 3\nheight = 5\ncolors = "W"\n'
    Path("letter.toml").write_text(letter)
    Image.new("RGB", (40, 30), BLUE).save("photo.png")
    with open_page() as page:
        words, note = page.get_by_label("Message"), page.locator("#message-note")
        with serving(config="letter.toml") as serve:
            serve.color = None
            page.goto(serve.url)
            words.fill("<b>Hi</b>")
            page.get_by_role("button", name="Show").click()
            expect(note).to_have_text("On the sign: “<b>Hi</b>”")
            words.fill("")
            words.press_sequentially("T")
            for key in "Tab", "Tab", "Enter":
                page.keyboard.press(key)
            until(lit, "###" + ".#." * 4 + ".")
            words.fill("\U0010fffd")
            page.get_by_role("button", name="Show").click()
            expect(page.get_by_role("alert")).to_contain_text("U+10FFFD")
            expect(note).to_have_text("On the sign: “T”")
            assert emulator.call("DELETE", "/api/message") == (200, {"message": None})  # passed on to serve
            until(lit, "." * 16)

        page.goto(emulator.url)
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Picture").click()
        chooser.value.set_files("photo.png")
        expect(note).to_have_text("On the sign: a picture")
        shows(BLUE)
        page.get_by_role("button", name="Clear").click()
        expect(note).to_have_text("No message.")
        shows((0, 0, 0))
