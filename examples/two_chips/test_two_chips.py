"""Both displays in one simulation, each with its own models: `pytest examples/two_chips`."""

from amaranth import Module
from amaranth.sim import Simulator
from two_chips import DISPLAYS, TwoChips

from dmchain.display import Timing
from dmchain.sim import Panel, PanelModel


def test_each_kind_of_chip_gets_its_own_frame():
    m = Module()
    m.submodules.design = design = TwoChips([Timing(each, 50e6) for each in DISPLAYS], [None, None])
    m.submodules.face, m.submodules.bar = models = [PanelModel(Panel.of(each)) for each in DISPLAYS]
    for model, pins in zip(models, (design.pins0, design.pins1), strict=True):
        for name in pins.signature.members.keys() - {"dao", "dao_early"}:
            m.d.comb += getattr(model, name).eq(getattr(pins, name))
        m.d.comb += [pins.dao.eq(model.dao), pins.dao_early.eq(model.dao)]

    sim = Simulator(m)
    sim.add_clock(1 / 50e6)
    with models[0].monitor(sim, trace="traces") as face, models[1].monitor(sim) as bar:
        sim.run_until(120e-6)
    face.expect(levels=[n << 10 for n in range(48)])
    bar.expect(levels=[1] * 10 + [0] * 6)
    assert not face.violations and not bar.violations
