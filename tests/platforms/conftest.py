from functools import cache

import pytest
from filelock import FileLock

from dmchain import platforms
from dmchain.display import Display
from dmchain.toolchain import cache_dir


@pytest.fixture(scope="session")
def chain():
    """Makes a display that is all chain: here the picture does not matter."""

    def make(chip="DM634", length=4, board="icebreaker", **settings):
        outputs = 16 * length, settings.get("count", 1) * settings.get("scan_rows", 1)
        picture = {"width": outputs[0], "height": outputs[1], "colors": "W"}
        return Display(chip=chip, length=length, board=board, **picture, **settings)

    return make


@pytest.fixture(scope="session")
def built():
    """Builds a display once for all tests and workers; returns the report and the folder."""

    @cache
    def build(display):
        folder = cache_dir() / "test-builds"
        folder.mkdir(exist_ok=True)
        name = f"{display.board}-{display.chip.name}-{display.count}x{display.length}x{display.scan_rows}"
        name += f"-{display.baud}" + "-show" * (display.boot == "show")
        with FileLock(folder / f"{name}.lock"):
            return platforms.build(display, folder / name), folder / name

    return build
