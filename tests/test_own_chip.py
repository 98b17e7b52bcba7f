"""examples/own_chip, installed as a user would install it, and plug-ins that have gone wrong."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from dmchain.chips import CHIPS
from dmchain.display import Display
from dmchain.errors import InputWarning

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
CONFIG = EXAMPLES / "own_chip" / "display.toml"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own_chip")
    # From a copy, as pip leaves a build folder in the source.
    source = shutil.copytree(CONFIG.parent, folder / "source")
    offline = "--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"
    pip = sys.executable, "-m", "pip", "install"
    subprocess.run([*pip, *offline, "--target", folder / "site", source], check=True)
    return folder / "site"


def python(site, *args, status=0):
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path}
    done = subprocess.run([sys.executable, *args], cwd=site, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def code_blocks(language):
    guide = (EXAMPLES.parent / "docs/guides/own-chip.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", guide, re.DOTALL)


def dmchain(site, *args, status=0):
    return python(site, "-m", "dmchain", *args, status=status)


@pytest.mark.slow
def test_check_knows_the_chip_only_once_it_is_installed(site, tmp_path):
    assert "DEMO16" in dmchain(site, "check", CONFIG).stdout
    assert "DEMO16" in dmchain(tmp_path, "check", CONFIG, status=2).stderr


@pytest.mark.slow
def test_simulate_writes_each_chips_gain_and_counts_the_chips(site, tmp_path):
    dmchain(site, "simulate", CONFIG, "--gbc=3,12", "--fault=open:0:1:5", "--diagnose", "--out", tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["gbc"], report["violations"], report["counted"]) == ([[3, 12]], [], [2])


@pytest.mark.slow
def test_build_makes_a_bitstream(site, tmp_path):
    dmchain(site, "build", CONFIG, "--out", tmp_path)
    assert bytes.fromhex("7eaa997e") in (tmp_path / "top.bin").read_bytes()[:64]  # an iCE40's preamble


@pytest.mark.slow
def test_the_docs_program_runs_as_written(site):
    program, printed = code_blocks("python")[-1], code_blocks("text")[-1]
    assert python(site, "-c", program).stdout == printed
    assert printed.count("open LED") == 2


def test_the_guides_excerpts_are_the_examples_code():
    def lines(text):
        return "\n".join(filter(None, (line.partition("  # ")[0].strip() for line in text.splitlines())))

    source = lines("".join(path.read_text() for path in sorted(CONFIG.parent.glob("demo16/*.py"))))
    *excerpts, _ = code_blocks("python")
    assert excerpts and [excerpt for excerpt in excerpts if lines(excerpt) not in source] == []


@pytest.mark.parametrize("first", ["demo16.chip", "demo16.model"])
@pytest.mark.slow
def test_its_modules_can_be_imported_before_dmchain(site, first):
    program = f"""
import {first}, demo16.chip, demo16.model
from dmchain.chips import CHIPS
from dmchain.sim import MODELS
assert CHIPS["DEMO16"] is demo16.chip.DEMO16 and MODELS["DEMO16"] is demo16.model.Demo16Model
"""
    assert python(site, "-c", program).stderr == ""


@pytest.mark.slow
def test_its_reading_is_known_before_its_model_is_asked_for(site):
    program = """
from dataclasses import replace
from dmchain.sim import Readings
print(replace(Readings(dm137_result="clock"), demo16_gain_acts="with the image"))
"""
    expected = "Readings(dm137_result='clock', demo16_gain_acts='with the image')\n"
    assert python(site, "-c", program).stdout == expected


def plug_in(folder, group, name, source):
    (folder / "wrong.py").write_text(source)
    (metadata := folder / "wrong-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: wrong\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[dmchain.{group}]\n{name} = wrong:THING\n")


BROKEN = "import a_missing_library"


@pytest.mark.parametrize(("source", "cause"), [(BROKEN, "a_missing_library"), ("THING = 5", "is no Chip")])
@pytest.mark.slow
def test_a_broken_chip_is_one_message_and_spoils_no_other(tmp_path, source, cause):
    plug_in(tmp_path, "chips", "DEMO16", source)
    (line,) = dmchain(tmp_path, "check", CONFIG, status=2).stderr.splitlines()
    assert cause in line and "wrong:THING" in line
    assert "DM13H" in dmchain(tmp_path, "check", EXAMPLES / "dm13h.toml").stdout


@pytest.mark.slow
def test_a_broken_model_is_one_message_and_spoils_no_other(site, tmp_path):
    plug_in(tmp_path, "models", "DEMO16", BROKEN)
    shutil.copytree(site / "demo16", tmp_path / "demo16")
    with (tmp_path / "wrong-1.dist-info" / "entry_points.txt").open("a") as points:
        points.write("[dmchain.chips]\nDEMO16 = demo16.chip:DEMO16\n")
    said = dmchain(tmp_path, "simulate", CONFIG, "--out", "out", status=2).stderr
    (line,) = (line for line in said.splitlines() if line.startswith(("error", "warning", "Traceback")))
    assert "a_missing_library" in line and "wrong:THING" in line
    program = "from dmchain.sim import MODELS, Panel; print(Panel('DM634').model.bits, *MODELS)"
    assert python(tmp_path, "-c", program).stdout.startswith("16 DM133 ")


@pytest.mark.parametrize(("group", "module"), [("chips", "chips"), ("models", "sim")])
@pytest.mark.slow(unless=["chips-chips"])
def test_a_plug_in_cannot_take_a_built_in_name(tmp_path, group, module):
    plug_in(tmp_path, group, "dm634", BROKEN)
    program = f"from dmchain.{module} import {group.upper()} as known; print(dict(known)['DM634'].bits)"
    done = python(tmp_path, "-c", program)
    (line,) = done.stderr.splitlines()
    assert (done.stdout, "the name DM634 is taken" in line) == ("16\n", True)


def test_a_plug_in_with_a_built_in_chips_code_draws_a_warning():
    with pytest.warns(InputWarning, match="8 to 15 are for plug-ins"):
        Display(chip=replace(CHIPS["DM137"], name="MINE", code=3), length=1, width=1, height=1)
