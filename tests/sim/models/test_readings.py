import dataclasses
import pickle
from copy import copy

import pytest
from amaranth import Module
from amaranth.sim import Simulator

from dmchain.errors import InputError
from dmchain.sim import MODELS, Readings
from dmchain.sim.models import ChipModel, Unsettled
from dmchain.sim.models import readings as module


@pytest.mark.parametrize(
    ("chip", "count"),
    [("DM133", 2), ("DM137", 4), ("DM13A", 2), ("dm13h", 4), ("DM631", 1), ("DM633", 2), ("DM634", 2)],
)
def test_every_combination_is_listed_once_from_the_default_on(chip, count):
    every = Readings.every(chip)
    assert (len(every), len(set(every)), every[0]) == (count, count, Readings())


@pytest.mark.parametrize(
    "bad", [{"dm137_result": "never"}, {"dm13h_thermal_bits": (0, 0, 1)}, {"dm13h_thermal_bits": (0, 1, 10)}]
)
def test_a_reading_that_is_not_offered_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Readings(**bad)


def test_a_misspelt_point_is_refused():
    with pytest.raises(TypeError, match="dm137_result"):
        Readings(dm137_results="clock")


def test_it_is_a_frozen_dataclass():
    readings = dataclasses.replace(Readings(dm137_result="clock"), dm13a_latch="edge")
    assert readings == Readings(dm13a_latch="edge", dm137_result="clock") != Readings()
    expected = {"dm137_result": "clock", "dm13a_latch": "edge", "dm133_nominal_code": 64}
    assert dataclasses.asdict(readings).items() >= expected.items()
    assert pickle.loads(pickle.dumps(readings)) == readings
    with pytest.raises(dataclasses.FrozenInstanceError):
        readings.dm137_result = "latch"


def test_the_fields_are_the_built_in_points_with_their_first_choices():
    built_in = [model for model in MODELS.values() if model.__module__.startswith("dmchain.")]
    declared = {point.name: point.choices[0] for model in built_in for point in model.unsettled}
    assert {field.name: field.default for field in dataclasses.fields(Readings)} == declared


@pytest.fixture
def own_points(monkeypatch):
    """The points that a test declares are forgotten after it."""
    for name in "_points", "_packed", "_with_all_points":
        monkeypatch.setattr(module, name, copy(getattr(module, name)))


@pytest.mark.usefixtures("own_points")
def test_a_point_that_is_not_crossed_still_gets_each_of_its_choices():
    class Later(ChipModel):
        unsettled = (
            Unsettled("later_edge", ("rise", "fall")),
            Unsettled("later_bit", (5, 6, 7), crossed=False),
        )

    listed = [(readings.later_edge, readings.later_bit) for readings in Readings.every("LATER")]
    assert listed == [("rise", 5), ("fall", 6), ("rise", 7)]


@pytest.mark.usefixtures("own_points")
def test_a_later_models_point_is_a_field_like_any_other():
    earlier = Readings(dm137_result="clock")

    class Later(ChipModel):
        unsettled = (Unsettled("later_edge", ("rise", "fall")),)

    assert earlier.later_edge == "rise" and {earlier} == {Readings(dm137_result="clock")}
    chosen = dataclasses.replace(dataclasses.replace(earlier, later_edge="fall"), dm13a_latch="edge")
    assert isinstance(chosen, Readings) and chosen != dataclasses.replace(chosen, later_edge="rise")
    assert repr(chosen) == "Readings(dm137_result='clock', dm13a_latch='edge', later_edge='fall')"
    assert dataclasses.asdict(chosen)["later_edge"] == "fall"
    assert pickle.loads(pickle.dumps(chosen)) == chosen
    with pytest.raises(dataclasses.FrozenInstanceError):
        chosen.later_edge = "rise"
    with pytest.raises(InputError, match="later_edge is 'both'"):
        Readings(later_edge="both")


def test_released_points_keep_their_bits():
    assert Readings(dm133_nominal_code=31).pack() == 0b0_0010_0001_0000_0_0_0
    chosen = Readings(
        dm137_result="clock",
        dm13h_smart_end_shifts=True,
        dm13h_thermal_bits=(9, 4, 7),
        dm634_mode_resets_gbc=True,
    )
    assert chosen.pack() == 0b1_0111_0100_1001_1_0_1


@pytest.mark.parametrize("chip", MODELS)
def test_one_packed_value_serves_every_model(chip):
    points = [point for model in MODELS.values() for point in model.unsettled]
    last = Readings(**{point.name: point.choices[-1] for point in points})
    m = Module()
    m.submodules.left_alone, m.submodules.driven = left_alone, driven = MODELS[chip](), MODELS[chip]()
    m.d.comb += driven.readings.eq(last.pack())

    async def look(context):
        for point in filter(lambda point: point.wired, driven.unsettled):
            assert context.get(left_alone.reads(point, point.choices[0]))
            assert context.get(driven.reads(point, point.choices[-1]))

    simulator = Simulator(m)
    simulator.add_testbench(look)
    simulator.run()


def test_a_model_cannot_take_over_anothers_point():
    with pytest.raises(InputError, match="two models declare the reading dm137_result"):

        class Rival(ChipModel):
            unsettled = (Unsettled("dm137_result", (1, 2)),)
