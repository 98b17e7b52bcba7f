"""Run the tests that sample a large space on all of it: every output, reading, delay and moment of reset.

python benchmarks/exhaustive.py [pytest's arguments]
"""

import sys

import pytest


class Exhaustive:
    """A pytest plug-in that keeps only the tests with the `exhaustive` fixture, and makes it true."""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "exhaustive" in metafunc.fixturenames:
            metafunc.parametrize("exhaustive", [True], ids=[pytest.HIDDEN_PARAM])

    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        items[:] = [item for item in items if "exhaustive" in item.fixturenames]


if __name__ == "__main__":
    sys.exit(pytest.main(sys.argv[1:], plugins=[Exhaustive()]))
