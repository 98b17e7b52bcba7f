"""`build`, `flash` and `export`, as a user runs them. A script stands in for the programmer."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dmchain import platforms, toolchain
from dmchain.display import Display, load
from dmchain.errors import InputError
from dmchain.platforms.export.verilog import export_warnings

CONFIG = """
[chain]
chip = "DM634"
length = 4
[display]
width = 64
height = 1
colors = "W"
[board]
name = "icebreaker"
baud = 12000000
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in a folder that holds display.toml, with only that folder on PATH."""
    monkeypatch.chdir(tmp_path)
    Path("display.toml").write_text(CONFIG)

    def run(command, *args):
        environment = {name: value for name, value in os.environ.items() if name != "ICEPROG"}
        arguments = [sys.executable, "-m", "dmchain", command, "display.toml", *args]
        result = subprocess.run(arguments, env=environment | {"PATH": str(tmp_path)}, capture_output=True)
        return result.returncode, result.stdout.decode(), result.stderr.decode()

    return run


@pytest.fixture
def out(run, built):
    """A folder with display.toml already built, which saves each test the tools' time."""
    return shutil.copytree(built(load("display.toml"))[1], Path("out"))


def install_iceprog(code):
    Path("iceprog").write_text(f"#!{sys.executable}\nimport shutil, sys\n{code}\n")
    Path("iceprog").chmod(0o755)


@pytest.mark.slow
def test_build_prints_the_pins_and_the_figures(run, out):
    status, text, _ = run("build", "--out", out)
    assert status == 0
    assert text.startswith((out / "pins.txt").read_text())
    assert f"logic cells {json.loads((out / 'report.json').read_text())['logic_cells']}," in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name = "icebreaker"', "", "no board is named"),
        ("length = 4", "length = 1000\ncount = 8", "it would fit with length = "),
    ],
)
@pytest.mark.slow
def test_build_refuses_in_one_line_and_writes_nothing(run, old, new, message):
    Path("display.toml").write_text(CONFIG.replace(old, new))
    status, _, error = run("build", "--out", "out")
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not Path("out").exists()


@pytest.mark.slow
def test_flash_hands_the_bitstream_to_the_programmer(run, out):
    install_iceprog("shutil.copy(sys.argv[1], 'flashed.bin')")
    assert run("flash", "--out", out)[0] == 0
    assert Path("flashed.bin").read_bytes() == (out / "top.bin").read_bytes()


@pytest.mark.slow
def test_flash_names_what_to_install(run, out):
    status, _, error = run("flash", "--out", out)
    assert status == 2
    assert re.search(r"cannot find the programmer iceprog; install .*fpga-icestorm", error)


@pytest.mark.slow
def test_flash_passes_on_the_programmers_failure(run, out):
    install_iceprog("sys.exit(2)")
    status, _, error = run("flash", "--out", out)
    assert status == 1
    assert "iceprog failed with status 2; check that the icebreaker is plugged in" in error


@pytest.mark.parametrize(("link", "port"), [("--link", "rx"), ("--no-link", "levels__words__payload")])
@pytest.mark.slow
def test_export_is_plain_verilog_that_names_no_path(run, link, port):
    assert run("export", "--out", "core.v", link, "--name", "sign", "--system-mhz", "48")[0] == 0
    verilog = Path("core.v").read_text()
    assert "clk must run at 48000000 Hz, for a shift clock of 24000000 Hz" in verilog
    assert not re.search(r"\bSB_|\.py\b|/\w+/", verilog)

    script = "read_verilog core.v; hierarchy -check -top sign; synth_ice40 -json core.json"
    toolchain.run("yosys", ["-p", script], ".")
    module = json.loads(Path("core.json").read_text())["modules"]["sign"]
    assert {"clk", "rst", "pins__dai", port} < set(module["ports"])
    # Yosys 0.71 spreads the undefined bits of a partly filled block into the program beside them.
    blocks = [cell for name, cell in module["cells"].items() if "RAM40" in cell["type"] and ".rom" in name]
    assert blocks
    assert not any("x" in value for block in blocks for value in block["parameters"].values())


@pytest.mark.parametrize(
    ("interface", "port", "name"),
    [("wishbone", "wb__cyc", "DMCHAIN_COMMIT"), ("link", "rx", "dmchain_show")],
)
@pytest.mark.slow
def test_export_writes_an_interface_with_its_header(run, interface, port, name):
    assert run("export", "--interface", interface, "--out", "core.v", "--header", "core.h")[0] == 0
    assert f"input {port};" in Path("core.v").read_text()
    assert name in Path("core.h").read_text()


@pytest.mark.slow
def test_export_without_the_link_warns_of_each_key_that_needs_it(run):
    Path("display.toml").write_text(CONFIG + 'boot = "test"\ntimeout_s = 5\n')
    status, _, error = run("export", "--no-link", "--out", "core.v")
    assert (status, re.findall(r"warning: (\w+).* needs the link", error)) == (0, ["boot", "timeout_s"])
    assert export_warnings(load("display.toml"), "link") == []


@pytest.mark.parametrize(
    "options",
    [
        ["--name=a(); endmodule"],
        ["--system-mhz=nan"],
        ["--system-mhz=0"],
        ["--models", "--no-link"],
        ["--interface=pixels", "--header=core.h"],
    ],
)
@pytest.mark.slow
def test_export_refuses_a_bad_option_and_keeps_the_earlier_file(run, options):
    Path("core.v").write_text("earlier")
    status, _, error = run("export", "--out", "core.v", *options)
    assert (status, error.count("\n")) == (2, 1)
    assert Path("core.v").read_text() == "earlier"


@pytest.mark.slow
def test_the_longest_counters_meet_timing(built):
    display = Display(
        chip="DM634",
        length=4,
        width=1,
        height=1,
        board="icebreaker",
        baud=115_200,
        clock_mhz=0.5,
        timeout_s=3600,
        boot="test",
    )
    report, _ = built(display)
    assert report.fmax_hz > report.system_hz > 49e6


@pytest.mark.slow
def test_without_the_link_the_baud_rate_does_not_matter(chain):
    display = chain("DM137", 1, None, baud=12_000_000)
    assert "module dmchain(" in platforms.export(display, link=False, system_hz=12e6)
    with pytest.raises(InputError, match="baud"):
        platforms.export(display, system_hz=12e6)
