import pytest

from dmchain.display import Display


@pytest.fixture(scope="session")
def chain():
    """A factory for displays that have chains but no real picture, which does not matter here."""

    def make(chip="DM634", length=4, board="icebreaker", **settings):
        outputs = 16 * length, settings.get("count", 1) * settings.get("scan_rows", 1)
        picture = {"width": outputs[0], "height": outputs[1], "colors": "W"}
        return Display(chip=chip, length=length, board=board, **picture, **settings)

    return make
