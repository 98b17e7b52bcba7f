"""A PWM chip of one's own runs on its own oscillator, and not on SiTI's."""

from contextlib import nullcontext
from dataclasses import replace

import pytest
from amaranth import Module, Signal

from dmchain.chips import CHIPS
from dmchain.display import Display
from dmchain.errors import InputWarning
from dmchain.platforms import export_models
from dmchain.sim import MODELS, Bench, Panel, Simulation


@pytest.fixture
def plug_in(monkeypatch):
    """Registers a DM631 whose oscillator is 3 to 6 MHz, and typically 4. Returns a display of three."""

    def register(**model):
        chip = replace(CHIPS["DM631"], name="SLOW", code=8, oscillator_mhz=(3, 4, 6))
        monkeypatch.setitem(CHIPS.data, "SLOW", chip)
        monkeypatch.setitem(MODELS.data, "SLOW", type("Slow", (MODELS["DM631"],), {"name": "SLOW", **model}))
        return Display(chip=chip, length=3, width=1, height=1, readback=False)

    return register


@pytest.mark.parametrize(
    ("model", "mhz"),
    [({}, 4), ({"oscillator_range_hz": (3.5e6, 5e6)}, 4), ({"oscillator_range_hz": (6e6, 8e6)}, 7)],
    ids=["inherits", "agrees", "overrules"],
)
def test_a_bench_runs_at_the_chips_typical_frequency(plug_in, model, mhz):
    plug_in(**model)
    pins = {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    with pytest.warns(InputWarning, match="runs at 7 MHz") if mhz == 7 else nullcontext():
        bench = Bench(Module(), Panel("SLOW"), clock_hz=8e6, pins=pins)
    with bench:
        assert bench.measure(1e-6).refresh_hz == pytest.approx(mhz * 1e6 / 4096)


@pytest.mark.slow
def test_a_simulation_spreads_the_chips_over_their_own_range(plug_in):
    with Simulation(plug_in(), engine="amaranth", oscillator_hz=None) as sim:
        first, *others = 1e3 / sim.circuit.count_ns
    assert first == pytest.approx(4, rel=1e-5)
    assert all(3 < mhz < 6 and mhz != first for mhz in others)


@pytest.mark.slow
def test_the_exported_models_have_it_too(plug_in):
    assert "OSCILLATOR_HZ = 4000000.0," in export_models(plug_in())
