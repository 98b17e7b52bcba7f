"""The installed command against `dmchain emulate`, through a serial port, as against a board."""

import json
import os
import re
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack, closing
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
from click.testing import CliRunner
from ledfx_senders.ddp import DDPSender
from PIL import Image

from dmchain.cli import dmchain
from dmchain.host import Device

DMCHAIN = Path(sysconfig.get_path("scripts"), "dmchain")
# Wired from the right and in GRB order, so that a layout applied twice, or not at all, shows.
CONFIG = """
[chain]
chip = "{chip}"
length = {length}
[display]
width = 5
height = 1
colors = "GRB"
gamma = 1
[layout]
start = "top-right"
"""
PICTURES = np.random.default_rng(3).integers(0, 256, (3, 1, 5, 3), np.uint8)


def levels_of(picture, percent=100, top=4095):
    values = [int(pixel[color]) for pixel in picture[0, ::-1] for color in (1, 0, 2)]
    return [round(round(value / 255 * top) * percent / 100) for value in values] + [0]


class Bench:
    """A folder with a display.toml, in which `port` leads to the latest emulator."""

    def __init__(self, stack):
        self.stack = stack

    def spawn(self, *args):
        process = self.stack.enter_context(
            subprocess.Popen([DMCHAIN, *args], stdout=PIPE, stderr=PIPE, text=True)
        )
        self.stack.callback(process.terminate)
        return process

    def emulate(self, *options, chip="DM631", link="uart"):
        Path("display.toml").write_text(CONFIG.format(chip=chip, length=1) + f"[board]\nlink = '{link}'\n")
        Path("live/report.json").unlink(missing_ok=True)
        emulator = self.spawn("emulate", "display.toml", "--out", "live", *options)
        Path("port").unlink(missing_ok=True)
        Path("port").symlink_to(emulator.stdout.readline().strip())
        return emulator

    def run(self, command, *args, status=0, config="display.toml", stdin=b""):
        line = [DMCHAIN, command, config, *args, "--port", "port"]
        done = subprocess.run(line, input=stdin, capture_output=True, timeout=120)
        assert done.returncode == status, done.stderr.decode()
        return (done.stdout if status < 2 and done.stdout else done.stderr).decode()

    def expect(self, **expected):
        """Wait for the emulator's report to say this."""
        report, deadline = {}, time.monotonic() + 60
        while {key: report.get(key) for key in expected} != expected and time.monotonic() < deadline:
            time.sleep(0.02)
            if Path("live/report.json").exists():
                report = json.loads(Path("live/report.json").read_text())
        assert {key: report.get(key) for key in expected} == expected


@pytest.fixture
def bench(tmp_path, monkeypatch):
    (folder := tmp_path / "enseigne d'été").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    first, *rest = map(Image.fromarray, PICTURES)
    first.save("still.png")
    first.save("animation.png", save_all=True, append_images=rest, duration=50)
    with ExitStack() as stack:
        yield Bench(stack)


@pytest.mark.slow
def test_a_still_stays_and_is_dimmed_and_an_animation_keeps_the_brightness(bench):
    emulator = bench.emulate()
    bench.run("play", "still.png")
    bench.expect(levels=levels_of(PICTURES[0]))
    bench.run("brightness", "25")
    bench.expect(levels=levels_of(PICTURES[0], 25))
    bench.run("play", "animation.png")
    bench.expect(levels=levels_of(PICTURES[-1], 25))

    # The brightness follows the link to the next device.
    emulator.terminate()
    emulator.wait()
    bench.emulate()
    bench.run("play", "still.png")
    bench.expect(levels=levels_of(PICTURES[0], 25))


@pytest.mark.slow
def test_gbc_dims_without_touching_the_levels(bench):
    bench.emulate(chip="DM634")
    bench.run("play", "still.png")
    assert "by GBC" in bench.run("brightness", "50%")
    bench.expect(levels=levels_of(PICTURES[0], top=65535), gbc=[[47]])


@pytest.mark.slow
def test_raw_video_a_pattern_and_text(bench):
    bench.emulate()
    bench.run("play", "-", "--size", "10x2", stdin=PICTURES.repeat(2, 1).repeat(2, 2).tobytes() * 500)
    bench.expect(levels=levels_of(PICTURES[-1]))
    bench.run("play", "--pattern", "blue", "--restart")
    bench.expect(levels=[0, 0, 4095] * 5 + [0])
    bench.run("play", "--text", "Hello", "--scroll", "--speed", "100")
    bench.expect(levels=[0] * 16)

    Image.new("RGB", (1, 1), "white").save("dot.png")
    bench.run("play", "dot.png", "--fit", "contain")
    bench.expect(levels=[0] * 6 + [4095] * 3 + [0] * 7)


@pytest.mark.slow
def test_diagnose_locates_a_fault_and_leaves_the_picture(bench):
    bench.emulate("--fault", "open:0:0:4")
    bench.run("play", "--pattern", "red")
    fault = {"kind": "open", "chain": 0, "chip": 0, "output": 4, "row": 0, "x": 3, "y": 0, "color": "R"}
    assert json.loads(bench.run("diagnose", "--json", status=1))["faults"] == [fault]
    table = bench.run("diagnose", "--picture", "faults.png", status=1).splitlines()
    assert dict(zip(table[1].split(), table[2].split(), strict=True)) == {k: str(v) for k, v in fault.items()}
    with Image.open("faults.png") as drawn:
        centres = np.asarray(drawn)[drawn.height // 2, drawn.height // 2 :: drawn.height].tolist()
    assert [centre == [255, 0, 0] for centre in centres] == [True, True, True, False, True]

    watcher = bench.spawn("diagnose", "display.toml", "--port", "port", "--watch", "--json")
    report = json.loads(watcher.stdout.readline())
    watcher.terminate()
    assert (report["method"], report["faults"], watcher.wait()) == ("monitor", [fault], 1)


@pytest.mark.slow
def test_an_emulator_with_spi_takes_the_commands_after_one_that_was_killed(bench):
    bench.emulate("--fault", "open:0:0:4", link="spi")
    Path("port").write_bytes(b"00" * 900 + b"\n0006011b")  # a read that nobody takes, and half of a packet
    bench.run("play", "still.png")
    assert [fault["output"] for fault in json.loads(bench.run("diagnose", "--json", status=1))["faults"]] == [
        4
    ]
    bench.expect(levels=levels_of(PICTURES[0]))
    assert "passed  length" in bench.run("bringup", "--out", "out", "--yes")
    Path("uart.toml").write_text(CONFIG.format(chip="DM631", length=1))
    assert "link = 'uart'" in bench.run("play", "still.png", config="uart.toml", status=1)
    bench.emulate()
    Path("spi.toml").write_text(Path("uart.toml").read_text() + "[board]\nlink = 'spi'")
    assert "link = 'spi'" in bench.run("play", "still.png", config="spi.toml", status=1)


@pytest.mark.slow
def test_a_sound_display_exits_0_and_a_busy_or_mismatched_one_says_so(bench):
    bench.emulate()
    assert bench.run("diagnose").startswith("No faults")
    assert bench.run("diagnose", "--method", "monitor").startswith("Nothing was tested")
    with Device("display.toml", "port"):
        assert "port is busy" in bench.run("diagnose", status=2)
    Path("other.toml").write_text(CONFIG.format(chip="DM631", length=2))
    assert "length is 1 there and 2 here" in bench.run("play", "still.png", config="other.toml", status=2)


@pytest.mark.parametrize(
    ("line", "option"),
    [
        ("play display.toml --port absent --pattern red --port=other", "--port"),
        ("play --text a display.toml --port absent --text b", "--text"),
        ("brightness display.toml 5 --port a --port b", "--port"),
        ("simulate display.toml --out a --fault open:0:0:0 --fault open:0:0:1 --out b", "--out"),
        ("init --chip DM13A --width 8 --width 16", "--width"),
    ],
)
def test_an_option_with_two_values_is_refused(line, option):
    result = CliRunner().invoke(dmchain, line.split())
    assert result.exit_code == 2 and f"{option} was given as" in result.output


def test_an_option_may_repeat_its_value():
    assert "absent.toml" in str(
        CliRunner().invoke(dmchain, "diagnose absent.toml --port a --port a").exception
    )


@pytest.mark.slow
def test_a_silent_device_says_so(bench):
    Path("display.toml").write_text(CONFIG.format(chip="DM631", length=1))
    ends = os.openpty()
    for end in ends:
        bench.stack.callback(os.close, end)
    Path("port").symlink_to(os.ttyname(ends[1]))
    assert "does not answer" in bench.run("play", "still.png", status=1)


@pytest.mark.parametrize(("chip", "link"), [("DM631", "uart"), ("DM634", "uart"), ("DM631", "spi")])
@pytest.mark.slow
def test_serve_shows_frames_counts_junk_and_survives_an_unplug(bench, chip, link):
    def expect(picture):
        if chip == "DM631":
            bench.expect(levels=levels_of(picture, 50))
        else:
            bench.expect(levels=levels_of(picture, top=65535), gbc=[[47]])

    emulator = bench.emulate(chip=chip, link=link)
    bench.run("brightness", "50")
    server = bench.spawn(
        "serve", "display.toml", "--port", "port", "--ddp-port=0", "--sacn-port=0", "--artnet-port=0"
    )
    address, port = re.match(r"Listening on (\S+): DDP on port (\d+)", server.stdout.readline()).groups()
    assert address == "127.0.0.1"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.sendto(b"junk", (address, int(port)))
    sender = bench.stack.enter_context(closing(DDPSender(15, destination=address, port=int(port))))
    sender.send(PICTURES[0][0])
    expect(PICTURES[0])

    emulator.terminate()
    assert "lost the connection" in server.stderr.readline()
    emulator.wait()
    bench.emulate(chip=chip, link=link)
    expect(PICTURES[0])
    sender.send(PICTURES[1][0])
    expect(PICTURES[1])

    server.terminate()
    assert "DDP: 3 packets, 1 malformed, 0 ignored, 2 frames" in server.stdout.read()
    assert server.wait() == 0


@pytest.mark.slow
def test_the_manuals_python_runs(bench):
    bench.emulate()
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    for program in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        subprocess.run([sys.executable, "-c", program, "port"], check=True)
    bench.expect(levels=[0, 2048, 0] * 5 + [0])
