"""What all the datasheets say alike."""

import pytest

from dmchain.chips import CHIPS
from dmchain.errors import InputError
from dmchain.sim import MODELS, Panel, Readings


@pytest.mark.parametrize("chip", MODELS)
@pytest.mark.slow(unless=["DM133", "DM13A"])
def test_the_first_bit_ends_in_the_msb_of_the_far_chips_out15(hand, chip):
    bench, bits = hand(chip, 2), MODELS[chip].bits
    bench.show(1 << 32 * bits - 1, 32 * bits)
    assert bench.latched.tolist() == [0] * 31 + [2 ** (bits - 1)]
    assert not bench.violations


@pytest.mark.parametrize("chip", MODELS)
def test_dao_gives_the_data_back_one_chain_later(hand, chip):
    bench, bits = hand(chip, 2), 32 * MODELS[chip].bits
    bench.shift(0xC0FFEE42 << bits - 32, bits)
    assert bench.shift(0, 32) == 0xC0FFEE42


@pytest.mark.parametrize(
    ("chip", "edge"),
    [(chip, edge) for chip in MODELS for edge in MODELS[chip].dao_ns],
)
@pytest.mark.slow(unless=["DM13A-rising", "FM6126A-rising"])
def test_dao_changes_on_the_edge_that_is_strapped(hand, chip, edge):
    bench, bits = hand(chip, 2, dao_edge=edge, engine="amaranth"), 32 * MODELS[chip].bits
    bench.shift(1 << bits - 2, bits - 1)
    bench.edges("C.")
    assert bench.pin("dao") == (edge == "rising")
    bench.edges("c.")
    assert bench.pin("dao") == 1


@pytest.mark.parametrize(
    ("chip", "level"), [("DM133", 1), ("DM631", 1), ("DM633", 1), ("DM634", 1), ("DM137", 0), ("DM13H", 0)]
)
def test_only_a_level_latch_follows_the_register_while_lat_is_high(hand, chip, level):
    bench = hand(chip, readings=Readings(dm13h_command_shifts=True))
    bench.move(dai=1)
    bench.edges("LCc.")
    assert bench.latched[0] == level
    bench.edges("l.")
    assert bench.latched[0] == level


@pytest.mark.parametrize("chip", ["DM133", "DM137", "DM13A", "DM13H"])
def test_en_high_turns_the_outputs_off_and_keeps_the_image(hand, chip):
    bench = hand(chip)
    bench.show(0xA55A)
    bench.move(en_n=1)
    bench.edges(".")
    assert bench.out == 0
    bench.move(en_n=0)
    bench.edges(".")
    assert bench.out == 0xA55A


@pytest.mark.parametrize("chip", MODELS)
@pytest.mark.slow(unless=["DM631", "DM633"])
def test_a_seed_gives_each_chip_its_own_garbage_at_each_power_up(hand, chip):
    assert not hand(chip, 2).latched.any()
    bench = hand(chip, 2, seed=1)
    first = bench.latched.tolist()
    assert first[:16] != first[16:]
    assert hand(chip, 2, seed=1).latched.tolist() == first
    bench.power_cycle()
    assert bench.latched.tolist() != first


def test_a_cut_starves_the_chips_after_it_until_it_is_mended(hand):
    bench = hand("DM13H", 2)
    bench.inject("cut:0:0")
    bench.show(0xFFFF_1234, 32)
    assert bench.shift(0xFFFF_FFFF, 32) == 0
    assert bench.outputs == [[0x1234, 0]]
    bench.clear("cut:0:0")
    bench.show(0xFFFF_1234, 32)
    bench.edges(".")
    assert bench.outputs == [[0x1234, 0xFFFF]]


@pytest.mark.parametrize("chip", ["DM13A", "DM13H"])
def test_a_chip_with_no_strap_for_the_dao_edge_names_those_with_one(chip):
    with pytest.raises(InputError, match="DM133, DM137, DM631, DM633, DM634"):
        Panel(chip, dao_edge="falling")


def test_every_chip_has_a_model_and_every_model_a_chip():
    assert set(MODELS) == set(CHIPS)


def test_a_chip_without_a_model_is_refused():
    with pytest.raises(InputError, match="no model of 'DM134'; use one of DM133"):
        Panel("DM134")


@pytest.mark.parametrize(
    ("chip", "own"),
    [
        ("DM133", {"en_n": 0, "datasel": 1, "sense": 0}),
        ("DM137", {"en_n": 0, "os": 0}),
        ("DM13A", {"en_n": 0}),
        ("DM633", {"gck": 0}),
    ],
)
def test_a_design_drives_neither_straps_nor_outputs(chip, own):
    panel = Panel(chip)
    assert {pin: panel.idle(pin) for pin in panel.inputs} == {"clk": 0, "lat": 0, "dai": 0} | own
