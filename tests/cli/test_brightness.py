"""What `brightness` says, beside the simulated light."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

from dmchain.cli import dmchain
from dmchain.display import load
from dmchain.host import Device
from dmchain.sim import Simulation


@pytest.fixture
def dim(tmp_path, monkeypatch):
    """Dim a white line of 16 LEDs. Returns the command's result, and the light in percent of what it was."""

    def dim(chip, percent, keys=""):
        text = f"[chain]\nchip='{chip}'\nlength=1\n[display]\nwidth=16\nheight=1\ncolors='W'\n{keys}"
        (config := tmp_path / "display.toml").write_text(text)
        with Simulation(load(config)) as sim:
            device = Device(config, sim.port)
            monkeypatch.setattr("dmchain.cli.sign.brightness.open_device", lambda *_: device)

            def light():
                seen = sim.measure()
                return seen.light.mean() * seen.refresh_hz * np.mean(sim.currents)

            device.show(np.ones((1, 16)))
            full = light()
            result = CliRunner().invoke(dmchain, ["brightness", str(config), str(percent), "--port", "any"])
            return result, 100 * light() / full

    return dim


@pytest.mark.parametrize(
    ("chip", "percent", "printed"),
    [("DM634", 0.1, 0.1), ("DM13H", 0.1, 1.54), ("DM137", 0.1, 0.381), ("DM631", 0.1, 0.107)],
)
@pytest.mark.slow
def test_the_light_that_was_reached_is_printed(dim, chip, percent, printed):
    result, light = dim(chip, percent)
    assert float(re.findall(r"([\d.]+)%", result.stdout)[0]) == printed == pytest.approx(light, rel=0.03)
    assert "greys" not in result.stderr or chip == "DM631"


@pytest.mark.parametrize(("percent", "warns"), [(2, True), (50, False)])
@pytest.mark.slow(unless=["50-False"])
def test_few_greys_are_warned_of_with_the_cures(dim, percent, warns):
    result, _ = dim("DM13A", percent, "depth=8")
    assert bool(re.search("only 6 are left at 2%.* dither .* depth ", result.stderr)) == warns
    assert bool(result.stderr) == warns
