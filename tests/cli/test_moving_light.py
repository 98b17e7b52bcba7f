"""The emulator's light under a scrolling text, whose frames come faster than it can look at them."""

import json
from contextlib import ExitStack
from pathlib import Path

import pytest

from dmchain.display import load
from dmchain.host.pictures import clips
from dmchain.host.pictures.levels import LevelMaker

from ..host.service.browser import until
from .service.rig import Program

SIGNS = {
    "DM634": '[chain]\nchip = "DM634"\nlength = 8\n[display]\nwidth = 16\nheight = 8\ncolors = "W"\n',
    "HUB75": '[chain]\nchip = "DM13A"\nlength = 2\ncount = 6\n[display]\nwidth = 32\nheight = 16\n'
    "depth = 11\nscan_rows = 8\nrow_enable = false\n"
    '[layout]\ncolor_by = "chain"\nbands = 2\ninterleave = true\n',
}


@pytest.mark.parametrize("sign", SIGNS)
@pytest.mark.slow
def test_the_light_moves_and_is_always_one_whole_frame(sign, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("display.toml").write_text(SIGNS[sign] + "[board]\nbaud = 12000000\n")
    display, text, seen = load("display.toml"), "Open until nine, every day", set()
    clip, maker = clips.from_text(text, display), LevelMaker(display)
    frames = {tuple(maker(clip.frame(step)).tolist()) for step in range(len(clip.durations_s))}

    def count():
        if (report := Path("live/report.json")).exists():
            seen.add(tuple(json.loads(report.read_text())["levels"]))
        return len(seen) > 8

    with ExitStack() as stack:
        Path("port").symlink_to(Program(stack, "emulate", "--out", "live", "--http-port", "0").first)
        serve = Program(stack, "serve", "--port", "port", "--no-ddp", "--no-sacn", "--no-artnet")
        assert serve.call("PUT", "/api/text", json.dumps({"text": text}))[0] == 200
        until(count, True)
        assert serve.get("state")["trouble"] is None
    assert seen <= frames
