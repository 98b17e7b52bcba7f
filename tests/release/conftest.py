"""Each folder here that is named for a version holds what that release did, as record.py wrote it."""

import json
from functools import cache
from pathlib import Path

import pytest

from .programs import Program

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
assert RELEASES


def pytest_generate_tests(metafunc):
    """A test runs for every release, or with the mark `since` for that release and the later ones."""
    if "release" in metafunc.fixturenames:
        versions, since = (
            [folder.name for folder in RELEASES],
            metafunc.definition.get_closest_marker("since"),
        )
        first = versions.index(*since.args) if since else 0
        metafunc.parametrize("release", RELEASES[first:], ids=versions[first:])


@pytest.fixture
def recorded(release):
    return lambda name: json.loads((release / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def unpack(tmp_path_factory):
    return cache(lambda version: Program.released(version, tmp_path_factory.mktemp("release")))


@pytest.fixture
def released(release, unpack):
    """The release's own code, to run in another process."""
    return unpack(release.name)


@pytest.fixture
def small(release):
    """Two DM13Hs, for the tests that compile a bench."""
    return release / "displays/small.toml"
