"""One emulator for each test file, at full brightness and with no known fault as each test begins."""

from contextlib import ExitStack
from pathlib import Path

import pytest

from dmchain.host.device.store import Store

from .rig import CONFIG, Program, run


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("service"))
        patch.setenv("XDG_STATE_HOME", str(folder / "state"))
        Path("display.toml").write_text(CONFIG)
        emulator = Program(stack, "emulate", "--out", "live", "--fault", "open:0:0:4", "--http-port", "0")
        Path("port").symlink_to(emulator.first)
        yield emulator


@pytest.fixture(autouse=True)
def full_brightness(emulator):
    assert run("brightness", "100")[0] == 0
    Store("port", "faults").delete()
