"""`simulate`, and how `emulate` starts and stops."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dmchain.cli import main
from dmchain.errors import DmchainError
from dmchain.host.client import Client
from dmchain.sim import Simulation
from dmchain.sim.engines import choose_engine

PICTURE = np.random.default_rng(1).integers(0, 256, (2, 5, 3), np.uint8)
RESULTS = ["display.png", "report.json", "trace.gtkw", "trace.vcd"]


@pytest.fixture
def simulate(capsys, monkeypatch, tmp_path):
    """Simulates PICTURE on two chips, and returns the exit status, the report and the errors.

    Most tests share the DM13H display, which repays a compile that one run alone would not.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Image.fromarray(PICTURE).save("picture.png")

    def run(chip, *args, more="", picture="picture.png"):
        text = f'[chain]\nchip = "{chip}"\nlength = 2\n[display]\nwidth = 5\nheight = 2\n{more}'
        Path("display.toml").write_text(text)
        args += "--engine", choose_engine("auto", 2) if chip == "DM13H" else "auto"
        with pytest.raises(SystemExit) as stop:
            main(["simulate", "display.toml", *filter(None, [picture]), "--out", "out", *args])
        report = Path("out/report.json")
        return stop.value.code, report.exists() and json.loads(report.read_text()), capsys.readouterr().err

    return run


def levels_of(top):
    return [round((int(value) / 255) ** 2.2 * top) for value in PICTURE.flat] + [0, 0]


def test_a_picture_is_shown_on_a_board_and_its_trace_replays(simulate):
    status, report, errors = simulate("DM631", "--trace-chips", "all", more='[board]\nname = "icebreaker"')
    assert (status, report["levels"], report["violations"], report["faults"]) == (0, levels_of(4095), [], [])
    assert (report["gbc"], report["pwm_clock"]) == (None, "internal")
    assert report["refresh_hz"] == pytest.approx(18e6 / 4096)
    assert 20e6 < report["clock_hz"] < 21.2e6
    assert f"Engine: {report['engine']}" in errors
    assert sorted(path.name for path in Path("out").iterdir()) == RESULTS
    assert {"pins.clk", "decoded.command", "chip1.out15"} <= set(Path("out/trace.gtkw").read_text().split())

    with pytest.raises(SystemExit, match="0"):
        main(["replay", "display.toml", "out/trace.vcd", "--out", "again"])
    replayed = json.loads(Path("again/report.json").read_text())
    assert replayed["levels"] == levels_of(4095)
    assert replayed["clock_hz"] == pytest.approx(report["clock_hz"], rel=1e-4)


@pytest.mark.slow
def test_injected_faults_are_found_marked_and_no_failure(simulate):
    simulate("DM13H", picture=None)
    unmarked = Image.open("out/display.png").tobytes()
    faults = ["--fault", "gnd:0:1:2", "--fault", "hot:0:0"]
    status, report, _ = simulate(
        "DM13H", "--gbc", "0b1001011,5", "--method", "real-time", *faults, picture=None
    )
    assert (status, report["gbc"], report["currents"]) == (0, [[75, 5]], [pytest.approx([76 / 128, 6 / 128])])
    nowhere = dict.fromkeys(["output", "row", "x", "y", "color"])
    assert report["faults"] == [
        {"kind": "hot", "chain": 0, "chip": 0, **nowhere},
        {"kind": "gnd", "chain": 0, "chip": 1, "output": 2, "row": 0, "x": 1, "y": 1, "color": "R"},
    ]
    assert Image.open("out/display.png").tobytes() != unmarked


@pytest.mark.parametrize(("fault", "lit"), [("cut:0:0", slice(0, 16)), ("shutdown:0:0", slice(16, 32))])
@pytest.mark.slow
def test_a_chip_that_a_fault_darkens_is_expected_to_be_dark(simulate, fault, lit):
    status, report, _ = simulate(
        "DM13H", "--fault", fault, "--fault", "open:0:0:1", "--gbc", "9", "--diagnose"
    )
    expected = [0] * 32
    expected[lit] = levels_of(1)[lit]
    assert (status, report["levels"]) == (0, expected)
    assert [found["kind"] for found in report["faults"]] == [fault.split(":")[0]]


@pytest.mark.slow
def test_a_fault_that_another_hides_is_not_counted_as_missed(simulate):
    status, report, _ = simulate("DM137", "--fault", "shutdown:0:0", "--fault", "open:0:0:1", "--diagnose")
    assert (status, [(found["kind"], found["chip"]) for found in report["faults"]]) == (0, [("hot", None)])


def tampered(monkeypatch, owner, name, change):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda self, *args: change(lambda *given: original(self, *given), *args))


@pytest.mark.parametrize(
    ("owner", "name", "change", "words"),
    [
        (Client, "send_levels", lambda send, levels: send(levels ^ (np.arange(32) == 7)), "output 7"),
        (Client, "set_gbc", lambda send, codes: send(codes + 1), "GBC"),
        (Simulation, "inject", lambda inject, spec: None, "missed the fault short:0:1:3:0"),
        (Simulation, "inject", lambda inject, spec: (inject(spec), inject("open:0:0:0")), "false fault"),
    ],
)
@pytest.mark.slow
def test_it_fails_if_the_result_is_not_what_was_asked_for(simulate, monkeypatch, owner, name, change, words):
    tampered(monkeypatch, owner, name, change)
    status, report, errors = simulate("DM13H", "--gbc", "9", "--fault", "short:0:1:3", "--diagnose")
    assert (status, len(report["problems"])) == (1, 1)
    assert words in errors.splitlines()[-1]


@pytest.mark.slow
def test_it_fails_if_a_pin_rule_is_broken(simulate, monkeypatch):
    monkeypatch.setattr("dmchain.sim.models.DM13HModel.clock_mhz", lambda **_: 20)
    status, report, errors = simulate("DM13H")
    assert (status, report["levels"]) == (1, levels_of(1))
    first = report["violations"][0]
    assert (first["rule"], first["measured_ns"], first["required_ns"]) == ("clock-period", 40, 50)
    assert "clock-period" in errors


@pytest.mark.parametrize(
    ("chip", "args", "words"),
    [
        ("DM631", ["--gbc", "5"], "DM133, DM13H, DM633 and DM634"),
        ("DM133", ["--gbc", "64"], "0 to 63"),
        ("DM634", ["--gbc", "half"], "0 to 127"),
        ("DM634", ["--gbc", "1,2,3"], "give one, or 2"),
        ("DM631", ["--fault", "hot:0:0"], "DM133, DM137, DM13H, DM633, DM634"),
        ("DM634", ["--fault", "open:0:2:0"], "chip 2"),
        ("DM634", ["--method", "smart"], "DM137 and DM13H"),
        ("DM631", ["--fault", "short:0:0:0", "--diagnose"], "DM133, DM137, DM13H, DM633 and DM634"),
        ("DM133", ["--fault", "short:0:0:0", "--diagnose"], "short_sense = true"),
        ("DM137", ["--fault", "gnd:0:0:0", "--diagnose"], "for DM13H"),
        ("DM634", ["--trace-chips", "0:2"], "use 0:0 to 0:1"),
        ("DM634", ["--trace-chips", "1"], "CHAIN:CHIP"),
        ("DM634", ["--trace-chips", "all", "--no-trace"], "not both"),
        ("DM634", ["--trace-format", "fst", "--no-trace"], "not both"),
        ("DM634", ["--pattern", "ramp"], "not both"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_anything_is_written(simulate, chip, args, words):
    status, _, errors = simulate(chip, *args)
    assert (status, len(errors.splitlines()), Path("out").exists()) == (2, 1, False)
    assert words in errors


@pytest.mark.slow
def test_text_that_fits_stands_in_its_colour(simulate):
    Path("bar.bdf").write_text(
        "STARTFONT 2.1\nFONTBOUNDINGBOX 1 2 0 0\nSTARTCHAR I\nENCODING 73\nBBX 1 2 0 0\nBITMAP\n80\n80"
    )
    status, report, _ = simulate("DM13H", "--text", "I", "--color", "navy", "--font", "bar.bdf", picture=None)
    assert (status, np.flatnonzero(report["levels"]).tolist()) == (0, [8, 23])


@pytest.mark.slow
def test_a_picture_that_lights_nothing_is_warned_of(simulate):
    Image.new("RGB", (5, 2), "#005a00").save("dim.png")
    status, _, errors = simulate("DM13H", picture="dim.png")
    assert (status, errors.count("threshold = 90")) == (0, 1)


@pytest.mark.slow
def test_the_picture_dims_with_gbc(simulate):
    brightest = []
    for args in (), ("--gbc", "12"):
        simulate("DM13H", *args)
        brightest.append(np.asarray(Image.open("out/display.png")).max())
    assert brightest == [255, round(255 * (13 / 65) ** (1 / 2.2))]


def test_an_unreadable_picture_is_refused(simulate):
    status, _, errors = simulate("DM634", picture="display.toml")
    assert (status, len(errors.splitlines())) == (2, 1)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (DmchainError, 1)])
@pytest.mark.parametrize("where", ["dmchain.sim.Simulation.measure", "dmchain.sim.report.render"])
@pytest.mark.slow
def test_a_run_that_is_cut_short_leaves_the_earlier_results(simulate, monkeypatch, where, error, status):
    def stop(*args):
        raise error

    simulate("DM13H")
    before = contents("out")
    monkeypatch.setattr(where, stop)
    assert simulate("DM13H", "--gbc", "1")[0] == status
    assert contents("out") == before


@pytest.mark.slow
def test_a_file_that_does_not_fit_is_named_and_all_the_earlier_results_stay(simulate, size_limit, capsys):
    def replay(status):
        with pytest.raises(SystemExit, match=status):
            main(["replay", "display.toml", "out/trace.vcd", "--out", "again", "--engine", "amaranth"])

    simulate("DM13H")
    before = contents("out")
    with size_limit(len(before["trace.vcd"]) // 2):
        status, _, errors = simulate("DM13H", "--gbc", "1")
    assert (status, contents("out")) == (2, before)
    assert "trace.vcd: File too large" in errors.splitlines()[-1]

    replay("0")
    sizes = {name: len(data) for name, data in contents("again").items()}
    for name in sizes:
        Path("again", name).write_text("earlier")
    with size_limit(max(sizes.values()) - 1):
        replay("2")
    assert set(contents("again").values()) == {b"earlier"}
    assert f"{max(sizes, key=sizes.get)}: File too large" in capsys.readouterr().err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_emulate_names_its_port_reports_a_dark_display_and_stops_cleanly(tmp_path, stop):
    (tmp_path / "display.toml").write_text(
        '[chain]\nchip = "DM13H"\nlength = 2\n[display]\nwidth = 5\nheight = 2'
    )
    command = [sys.executable, "-m", "dmchain", "emulate", "display.toml", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert Path(process.stdout.readline().strip()).is_char_device()
            while process.poll() is None and not (tmp_path / "out/report.json").exists():
                time.sleep(0.02)
        finally:
            process.send_signal(stop)
    assert process.returncode == 0
    assert json.loads((tmp_path / "out/report.json").read_text())["levels"] == [0] * 32
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == RESULTS[:2]
