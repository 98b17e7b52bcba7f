"""The features of `simulate` for long runs: its progress display, and --no-trace."""

import sys

import pytest
from click.testing import CliRunner

from dmchain.cli.bench import _progress, simulate
from dmchain.cli.bench._progress import RunProgress

TINY = '[chain]\nchip = "DM13A"\nlength = 1\n[display]\nwidth = 4\nheight = 4\ncolors = "W"\n'
TINY += "[board]\nbaud = 12000000\n"


def follow(marks):
    """A run of 1000 cycles, which has reached these cycles at these seconds."""
    now_s = 0
    progress = RunProgress(1000, lambda: now_s)
    with progress.step("Running"):
        for now_s, cycles in marks:  # noqa: B007
            progress.reach(cycles)


def test_a_log_gets_an_estimate_now_and_then(capsys):
    follow([(2, 10), (29, 190), (30, 200), (45, 300), (60, 750), (95, 1100)])
    assert capsys.readouterr().err.splitlines() == [
        "Running...",
        "  20%, about 0:02:00 left",
        "  75%, about 0:00:20 left",
        "  0:01:35 so far, which is longer than estimated",
    ]


@pytest.mark.parametrize(("seconds", "bar"), [(2, False), (5, True)])
def test_a_terminal_gets_a_bar_unless_the_run_is_short(capsys, monkeypatch, seconds, bar):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for name, value in {"TERM": "xterm", "TTY_COMPATIBLE": "1", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    follow([(seconds, 250)])
    shown = capsys.readouterr().err
    assert ("━" in shown, "25%, about 0:00:15 left" in shown) == (bar, bar)


@pytest.fixture
def run(tmp_path):
    """Simulates into a folder that holds an earlier run's trace."""
    (tmp_path / "display.toml").write_text(TINY)
    for name in "trace.vcd", "trace.gtkw":
        (tmp_path / name).write_text("earlier")
    line = [str(tmp_path / "display.toml"), "--out", str(tmp_path), "--engine", "amaranth", "--no-trace"]
    return lambda: CliRunner().invoke(simulate.command, line)


@pytest.mark.slow
def test_no_trace_leaves_no_trace_and_the_run_tells_its_progress(run, tmp_path, monkeypatch):
    monkeypatch.setattr(_progress, "_SHORT_S", 0)
    monkeypatch.setattr(_progress, "_LINE_EVERY_S", 0)
    result = run()
    assert result.exit_code == 0, result.output
    assert {path.name for path in tmp_path.iterdir()} == {"display.toml", "display.png", "report.json"}
    assert "Wrote display.png and report.json" in result.stdout
    assert "%, about" in result.stderr


@pytest.mark.slow
def test_an_interrupted_run_keeps_the_earlier_trace(run, tmp_path, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(RunProgress, "reach", interrupt)
    assert "Aborted" in run().output
    assert (tmp_path / "trace.vcd").read_text() == "earlier"
