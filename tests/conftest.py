"""Shared fixtures, the `slow` mark, and cache folders that keep the tests out of the user's own."""

import gc
import os
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
from filelock import FileLock
from PIL import Image

from dmchain import platforms, toolchain
from dmchain.display import Display, Show

# Compiled tools and benches take minutes to make, so they are kept between runs, but inside the checkout.
CACHE = Path(__file__).resolve().parent.parent / ".cache"

os.environ["DMCHAIN_CACHE_DIR"] = str(CACHE / "dmchain")
os.environ["YOWASP_CACHE_DIR"] = str(CACHE / "yowasp")
# The tests start hundreds of Pythons. None should compile dmchain anew, or spin up threads for BLAS.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(50_000)  # elaborating a design makes many objects, and little garbage


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With `slow(unless=[patterns])`, the cases whose ids match stay quick. This runs before `-m`."""
    for item in items:
        for mark in [mark for mark in item.own_markers if mark.name == "slow"]:
            if any(fnmatchcase(item.callspec.id, pattern) for pattern in mark.kwargs.get("unless", ())):
                item.own_markers.remove(mark)


@pytest.fixture
def exhaustive():
    """False: a test samples its large space. benchmarks/exhaustive.py runs these tests on all of it."""
    return False


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Yosys's first start is long: get it over before the workers begin, and their time-outs with them."""
    toolchain.warm_up("yosys")


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory):
    """The host remembers each display's brightness and picture there."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


class Timeline:
    """An instrument for a display of depth 1: every picture that lit, however briefly, and from when."""

    def __init__(self, sim):
        self._circuit, self._masks, self._seen = sim.circuit, [0] * sim.panel.chips, {0.0: 0}
        sim.circuit.attach(self)

    def watch(self, batch):
        chips, (times, states) = batch.states
        for chip, time, state in zip(chips.tolist(), times.tolist(), states.tolist(), strict=True):
            self._masks[chip] = state & 0xFFFF
            self._seen[time * batch.unit_ns / 1e9] = sum(mask << 16 * n for n, mask in enumerate(self._masks))

    def read(self):
        """The pictures after the first darkness, as numbers whose bit n is output n; and when each began."""
        self._circuit.flush()
        changes = [new for old, new in pairwise(self._seen.items()) if old[1] != new[1]]
        return [picture for _, picture in changes], [time for time, _ in changes]


@pytest.fixture(scope="session")
def timeline():
    return Timeline


@pytest.fixture(scope="session")
def built():
    """Builds a display once for all tests and workers; returns the report and the folder."""

    @cache
    def build(display):
        folder = toolchain.cache_dir() / "test-builds"
        folder.mkdir(exist_ok=True)
        name = f"{display.board}-{display.chip.name}-{display.count}x{display.length}x{display.scan_rows}"
        name += f"-{display.baud}" + "-show" * (display.boot == "show")
        name += "-spi" * (display.link == "spi") + "-values" * bool(display.frame_bits)
        with FileLock(folder / f"{name}.lock"):
            return platforms.build(display, folder / name), folder / name

    return build


@pytest.fixture(scope="session")
def animated(tmp_path_factory):
    """A line of 32 LEDs that plays an APNG from its flash; and that file's pictures and their seconds."""
    pictures, durations_ms = [0x0000_FF01, 0xFFFF_FFFF, 0x8001_00A5, 0x1234_0000], [2, 1, 4, 3]
    images = [Image.frombytes("L", (32, 1), bytes(255 * (p >> n & 1) for n in range(32))) for p in pictures]
    path = tmp_path_factory.mktemp("show") / "animation.png"
    images[0].save(path, save_all=True, append_images=images[1:], duration=durations_ms)
    board = {"board": "icebreaker", "baud": 12_000_000, "boot": "show", "timeout_s": 0.004}
    display = Display(chip="DM137", length=2, width=32, height=1, colors="W", show=Show(files=path), **board)
    return display, pictures, [ms / 1000 for ms in durations_ms]


@pytest.fixture
def size_limit():
    """Within ``with size_limit(n):`` no file can grow past n bytes, as under `ulimit -f`."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limit(most):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limit
