"""The commands beside a running `serve`."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dmchain.display import load
from dmchain.host.service.faults import KnownFaults

from ...host.service.browser import until
from .rig import BLUE, CONFIG, FAULT, RED, levels_of, run, serving, shows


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


@pytest.mark.slow
def test_a_command_through_the_service_warns_of_a_changed_description():
    Path("changed.toml").write_text(CONFIG.replace("[chain]", '[chain]\ninvert = ["dai"]'))
    with serving():
        assert "has changed since the board was flashed" in run("brightness", "100", config="changed.toml")[2]
        assert "has changed" not in run("brightness", "100")[2]


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_play_takes_the_sign_from_the_senders_and_gives_it_back():
    with serving() as serve:
        shows(RED)
        line = [sys.executable, "-m", "dmchain", "play", "display.toml", "-", "--port", "port"]
        subprocess.run(line, input=bytes((0, 255, 0) * 5 * 30 + BLUE * 5), check=True, timeout=60)
        assert serve.get("levels")["levels"] == levels_of(BLUE)
        shows(RED)
        assert not serve.get("state")["playing"]
