"""The wheel holds the package and nothing else, and works away from the checkout.

installs.sh goes further, into fresh environments; it needs the network and some minutes.
"""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ["chips", "display", "protocol", "gateware", "host", "sim", "platforms", "cli"]
ROOT_FILES = [
    "__init__.py",
    "__main__.py",
    "cache.py",
    "pytest_plugin.py",
    "errors.py",
    "files.py",
    "py.typed",
    "registry.py",
    "toolchain.py",
    "units.py",
]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the unpacked wheel, built by way of an sdist from a checkout that has been used."""
    folder = tmp_path_factory.mktemp("wheel")
    source = folder / "a checkout"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "out"))
    for leftover in ("build/lib/dmchain/removed.py", "out/build/top.bin"):
        (source / leftover).parent.mkdir(parents=True, exist_ok=True)
        (source / leftover).touch()
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", folder, source], check=True)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files_under(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


def test_it_holds_every_source_file_under_one_name(installed):
    expected = {f"{folder}/{name}" for folder in FOLDERS for name in files_under(ROOT / folder)}
    assert files_under(installed / "dmchain") == expected | set(ROOT_FILES)
    (metadata,) = (path for path in installed.iterdir() if path.name != "dmchain")
    assert (metadata / "licenses" / "LICENSE").is_file()


@pytest.mark.slow
def test_it_simulates_and_exports_with_nothing_on_the_path(installed, tmp_path):
    def python(*args):
        environment = os.environ | {"PYTHONPATH": str(installed), "PATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, *args], cwd=tmp_path, env=environment, text=True)

    (tmp_path / "display.toml").write_text(
        '[chain]\nchip = "DM137"\nlength = 1\n[display]\nwidth = 4\nheight = 4\ncolors = "W"\n'
    )
    assert python("-c", "import dmchain; print(dmchain.__file__)").startswith(str(installed))
    python("-m", "dmchain", "simulate", "display.toml", "--out", "out")
    assert json.loads((tmp_path / "out" / "report.json").read_text())["engine"] == "amaranth"
    python("-m", "dmchain", "export", "display.toml", "--out", "core.v")
    assert "module dmchain(" in (tmp_path / "core.v").read_text()
