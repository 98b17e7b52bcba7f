"""Keeps the tests out of the user's own folders."""

import os
from pathlib import Path

import pytest

from dmchain import toolchain

# Compiled tools and benches take minutes to make, so they are kept between runs, but inside the checkout.
CACHE = Path(__file__).resolve().parent.parent / ".cache"

os.environ["DMCHAIN_CACHE_DIR"] = str(CACHE / "dmchain")
os.environ["YOWASP_CACHE_DIR"] = str(CACHE / "yowasp")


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
