"""`dmchain gbc`, on a port of its own and through `serve`."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from dmchain.display import load
from dmchain.sim import Simulation

from .service.rig import Program, run

CONFIG = '[chain]\nchip = "DM13H"\nlength = [2, 1]\n[display]\nwidth = 16\nheight = 3\ncolors = "W"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    Path("display.toml").write_text(CONFIG)


def set_codes_and_sleep():
    orders = ["40"], ["7", "--chip", "0:1"], ["--sleep"]
    assert [run("gbc", *words)[1] for words in orders] == [
        "GBC 40 40; 40\n",
        "GBC 40 7; 40\n",
        "GBC 40 7; 40, asleep\n",
    ]
    assert [run("gbc", *words)[0] for words in (["7", "--chip", "1:1"], ["999"], ["--chip", "0:0"])] == [
        2
    ] * 3


@pytest.mark.slow
def test_one_chips_code_and_the_sleep_reach_the_chips(monkeypatch):
    with Simulation(load("display.toml")) as sim:
        monkeypatch.setattr("dmchain.host.device.device.SerialPort", lambda name, baud: sim.port)
        set_codes_and_sleep()
        assert (sim.gbc, sim.status("sleep")) == ([[40, 7], [40]], [[1, 1], [1]])


@pytest.mark.slow
def test_it_works_through_serve():
    with ExitStack() as stack:
        Path("port").symlink_to(Program(stack, "emulate", "--out", "live", "--http-port", "0").first)
        Program(stack, "serve", "--port", "port", "--no-ddp", "--no-sacn", "--no-artnet")
        set_codes_and_sleep()
