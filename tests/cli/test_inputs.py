"""What all commands do with their files, their flags' units and a short time-out."""

import json
import re
import signal
from pathlib import Path

import pytest
from PIL import Image

from dmchain.cli import main
from dmchain.display import load
from dmchain.sim import Simulation
from dmchain.sim.engines import choose_engine

TOML = '[chain]\nchip = "DM631"\nlength = 1\n[display]\nwidth = 4\nheight = 1\n'
SLOW_LINK = TOML + "[board]\nbaud = 115200\ntimeout_s = "


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Path("display.toml").write_text(TOML)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, capsys.readouterr().err

    return run


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        "export display.toml --out display.toml",
        "export display.toml --out new/../display.toml",
        "export display.toml --out soft.png",
        "check display.toml --picture soft.png",
        "export soft.png --out display.toml",
        "export display.toml --out hard/report.json",
        "export mapped.toml --out pins.txt",
        "export mapped.toml --out gains.csv",
        "simulate display.toml display.png --out .",
        "simulate display.toml --out hard",
        "replay display.toml timeline.txt --out .",
        "emulate display.toml --out hard",
        "build mapped.toml --out .",
        "flash mapped.toml --out .",
        "bringup display.toml --port absent --out hard",
        "diagnose display.toml --port absent --picture soft.png",
    ],
)
def test_no_command_replaces_its_input(run, line):
    Path("mapped.toml").write_text(TOML + 'calibration = "gains.csv"\n[layout]\nmap = "pins.txt"')
    Path("pins.txt").write_text("chip,output,x,y,color\n0,5,0,0,R\n")
    Path("gains.csv").write_text("chip,output,gain\n0,5,0.5\n")
    Path("timeline.txt").write_text("a capture")
    Image.new("RGB", (4, 1)).save("display.png")
    Path("soft.png").symlink_to("display.toml")
    Path("hard").mkdir()
    Path("hard/report.json").hardlink_to("display.toml")
    before = contents()
    status, errors = run(line)
    assert status == 2
    assert re.fullmatch("error: .*would replace the input.*\n", errors)
    assert contents() == before


def test_flags_take_units_and_init_may_replace_its_target(run):
    assert run("init --chip DM631 --vcc 3V3 --width 5px --force")[0] == 0
    assert (load("display.toml").vcc, load("display.toml").width) == (3.3, 5)
    status, errors = run("simulate display.toml --out out --row-on-ns 2MHz")
    assert status == 2
    assert "unit 'MHz'" in errors


def test_a_time_out_that_the_link_cannot_feed_is_named_with_one_that_it_can(run):
    Path("display.toml").write_text(SLOW_LINK + "1 ms")
    status, errors = run("simulate display.toml --out out")
    cure = re.search(r"set timeout_s = (\S+)", errors)
    assert status == 2
    assert cure[0] in run("check display.toml")[1]
    Path("display.toml").write_text(SLOW_LINK + str(0.9 * float(cure[1])))
    assert "too short for a frame" in run("check display.toml")[1]
    Path("display.toml").write_text(SLOW_LINK + cure[1])
    assert "timeout_s" not in run("check display.toml")[1]


@pytest.mark.slow
def test_the_bench_keeps_a_display_with_a_short_time_out_lit(run, monkeypatch):
    Path("display.toml").write_text(TOML + "[board]\ntimeout_s = 0.2 ms")
    simulate = f"simulate display.toml --out out --engine {choose_engine('auto', 1)}"  # one compile for both
    assert run(f"{simulate} --diagnose")[0] == 0
    assert any(json.loads(Path("out/report.json").read_text())["levels"])
    monkeypatch.setattr(Simulation, "keep_alive", lambda self: None)
    assert run(simulate)[0] == 1


def test_the_command_for_a_video_names_the_display_and_the_port_that_were_given(run):
    Path("display.toml").rename("sign.toml")
    Path("film.mkv").write_bytes(b"\x1a\x45\xdf\xa3" + bytes(100))
    status, errors = run("play sign.toml film.mkv --port COM7")
    assert status == 2
    assert errors.endswith(" - | dmchain play sign.toml - --port COM7\n")
