"""[show] as a user meets it: in check, build, export and simulate."""

import hashlib
import itertools
import json
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs
from PIL import Image

from dmchain import platforms
from dmchain.cli import main
from dmchain.display import Show, load
from dmchain.errors import InputError
from dmchain.host.pictures.show import flash_image, show_frames
from dmchain.sim import preview

from ..host.content.test_formats import apng

EXAMPLE = Path(__file__).parents[2] / "examples" / "show"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command on a copy of the example, with some of its text replaced."""
    shutil.copytree(EXAMPLE, tmp_path / "sign")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def command(name, *options, change=("", "")):
        Path("sign/display.toml").write_text((EXAMPLE / "display.toml").read_text().replace(*change))
        with pytest.raises(SystemExit) as stop:
            main([name, "sign/display.toml", *options])
        return stop.value.code, *capsys.readouterr()

    return command


def test_check_says_how_much_is_used_and_how_much_fits(run):
    status, out, err = run("check", "--json", change=("seconds = 2", 'seconds = "1500 ms"'))
    show = json.loads(out)["show"]
    assert (status, err, show["frames"]) == (0, "", 17)
    assert show["seconds"] == pytest.approx(1.5 + 16 * 0.08)
    # A frame is 16 bytes and a hold 2, each with 8 around it; two labels and the end make 52.
    assert show["bytes"] == 17 * 34 + 52
    assert show["board_seconds"] == pytest.approx(2.78 * (2**24 - 0x22000) / 630)
    assert "17 frames, 3.3 s" in run("check")[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("icebreaker", "ice40_hx8k_b_evn"), "programmed into SRAM"),
        (("icebreaker", "tinyfpga_bx"), "bootloader"),
        (("border.png", "lost.png"), "lost.png"),
        (('"border.png", "arrows.gif"', ""), "at least one"),
        (('"border.png"', "3"), "one line of text"),
        (("files =", "# ="), "[show] needs files"),
        (("seconds = 2", "seconds = 0"), "from 0.001"),
    ],
)
def test_what_cannot_be_played_is_refused(run, change, words):
    for command in ["check"], ["build", "--out", "out"]:
        status, _, err = run(*command, change=change)
        assert status == 2 and words in err


def test_check_warns_of_a_show_that_is_not_played_or_too_quick(run):
    assert "set boot = 'show'" in run("check", change=('boot = "show"', ""))[2]
    assert "17 of the show's 17 frames" in run("check", change=("rext_ohms = 2900", "clock_mhz = 0.001"))[2]


def test_no_command_overwrites_a_file_of_the_show(run):
    status, _, err = run("check", "--picture", "sign/border.png")
    assert status == 2 and "would replace the input" in err


def test_equal_frames_merge_and_a_long_still_is_held_in_parts():
    display = replace(load(EXAMPLE / "display.toml"), show=Show(files=[EXAMPLE / "border.png"] * 4))
    (frame,) = frames = show_frames(display)
    assert frame.seconds == 20
    packets = [cobs.decode(part) for part in flash_image(display, frames)[0x22000:-32].split(b"\0") if part]
    assert [body[0] for body in packets] == [7, 7, 2, 6, 6]
    assert [int.from_bytes(body[1:3], "little") + 1 for body in packets[3:]] == [80_000 - 65_536, 65_536]


def test_a_show_too_large_is_refused_before_synthesis(tmp_path):
    board = replace(platforms.BOARDS["icebreaker"], flash_bytes=0x22000 + 315)
    with pytest.raises(InputError, match=r"enough for 2\.4 s, and is full in .*arrows"):
        platforms.build(load(EXAMPLE / "display.toml"), tmp_path, platform=board, step=pytest.fail)


@pytest.mark.parametrize(
    ("command", "board", "words"),
    [
        (["check"], "icebreaker", "16,637,952 bytes for it, enough for 27,197,025.0 s"),
        (["check"], "icesugar", "8,249,344 bytes for it, enough for 13,500,210.0 s"),
        (["build", "--out", "out"], "icebreaker", "is full in"),
        (["simulate", "--out", "out"], "icebreaker", "is full in"),
    ],
)
@pytest.mark.parametrize("colors", [[0], [0, 255]], ids=["equal", "blinking"])
def test_a_show_is_decoded_only_until_the_flash_is_full(run, command, board, words, colors):
    # Each frame takes 4,000 holds of 10 bytes. The damage in the last would be reported if it were reached.
    frames = [(0, [color] * 8, 0, 0) for color in itertools.islice(itertools.cycle(colors), 500)]
    Path("sign/arrows.gif").write_bytes(apng(*frames, (9, [0] * 4, 0, 0), delay=(65_535, 1)))
    Path("sign/border.png").write_bytes(Path("sign/arrows.gif").read_bytes())
    status, _, err = run(*command, change=("icebreaker", board))
    assert status == 2 and words in " ".join(err.split())


def test_a_show_may_fill_the_flash_to_its_last_byte():
    display = load(EXAMPLE / "display.toml")
    full = 0x22000 + 17 * 34 + 52
    assert len(flash_image(display, show_frames(display, flash_bytes=full))) == full
    with pytest.raises(InputError, match=r"full in .*arrows\.gif"):
        show_frames(display, flash_bytes=full - 1)


def test_a_picture_that_comes_again_shares_its_levels():
    display = load(EXAMPLE / "display.toml")
    frames = show_frames(replace(display, show=Show(files=display.show.files * 2)))
    assert [id(frame.levels) for frame in frames[:17]] == [id(frame.levels) for frame in frames[17:]]


@pytest.mark.slow
def test_new_pictures_need_no_new_placement(animated, built, tmp_path):
    display = animated[0]
    folder = shutil.copytree(built(display)[1], tmp_path / "out")
    before = (folder / "top.bin").read_bytes()
    Image.fromarray(np.full((1, 32), 255, np.uint8)).save(tmp_path / "white.png")
    report = platforms.build(
        replace(display, show=Show(files=tmp_path / "white.png")), folder, step=pytest.fail
    )
    after = (folder / "top.bin").read_bytes()
    assert after[:0x22000] == before[:0x22000] and len(after) == 0x22000 + 52 + 12 + 10
    assert json.loads((folder / "report.json").read_text())["bitstream_sha256"] == report.bitstream_sha256
    assert report.bitstream_sha256 == hashlib.sha256(after).hexdigest()


@pytest.mark.slow
def test_export_has_the_flash_pins():
    verilog = platforms.export(load(EXAMPLE / "display.toml"))
    assert all(f"output flash__{pin};" in verilog for pin in ("cs_n", "clk", "copi"))
    assert "input flash__cipo;" in verilog


@pytest.mark.slow
def test_simulate_plays_the_show_and_judges_its_light(run, monkeypatch):
    status, out, _ = run("simulate", "--out", "out", "--engine", "verilator")
    assert status == 0 and "as expected" in out
    assert json.loads(Path("out/report.json").read_text())["simulated_s"] < 0.01

    def with_a_wrong_frame(display, frames):
        return flash_image(display, [frames[0]._replace(levels=1 - frames[0].levels), *frames[1:]])

    monkeypatch.setattr(preview, "flash_image", with_a_wrong_frame)
    status, _, err = run("simulate", "--out", "out", "--engine", "verilator")
    assert status == 1 and "in frame 8 of the show" in err
