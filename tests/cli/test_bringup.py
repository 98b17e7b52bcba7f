"""`dmchain bringup` against `dmchain emulate`, through a serial port."""

import io
import json
from pathlib import Path

import pytest

from dmchain.cli import dmchain
from dmchain.display import load
from dmchain.errors import InputError

from ..release.board import FakeBoard
from .test_running import CONFIG, bench  # noqa: F401


def report():
    return json.loads(Path("out/report.json").read_text())


@pytest.mark.slow
def test_it_passes_and_leaves_the_brightness_as_it_was(bench):  # noqa: F811
    bench.emulate("--fault", "open:0:0:4", chip="DM133")
    bench.run("brightness", "20")
    dimmed = [[6]]  # a fifth of the power-on code, 31

    assert "passed  walk, one LED out" in bench.run("bringup", "--out", "out", "--yes")
    assert report()["chains"][0]["counted"] == 1 and report()["description"]["chip"] == "DM133"
    assert report()["diagnoses"][-1]["raw"]["open"] == ["0" * 4 + "1" + "0" * 11]
    bench.expect(gbc=dimmed, levels=[0] * 16, violations=[])


def test_typed_answers_the_end_of_input_and_a_missing_port(bench, monkeypatch, capsys):  # noqa: F811
    def run(port, typed):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        return dmchain.main(["bringup", "a.toml", "--port", port, "--out", "out"], standalone_mode=False)

    Path("a.toml").write_text(CONFIG.format(chip="DM631", length="1\nreadback = false"))
    board = FakeBoard(load("a.toml"))
    vars(board).update(name="a.toml", close=lambda: None)
    with monkeypatch.context() as patch:
        patch.setattr("dmchain.host.device.device.SerialPort", lambda *_: board)
        assert run("board", "what\nG\r\nred\nbl\n") == 1
        assert 'Set [display] colors = "RGB"' in capsys.readouterr().out
        with pytest.raises(InputError, match="input ended"):
            run("board", "red\n")
    with pytest.raises(InputError, match="there is no port"):
        run("missing", "")
    assert [entry["answer"] for entry in report()["answers"]] == ["red", None]
