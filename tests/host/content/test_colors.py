import numpy as np
import pytest

from dmchain.chips import DM13H
from dmchain.display import Display, Layout
from dmchain.host.pictures import clips
from dmchain.host.pictures.levels import LevelMaker, to_levels
from dmchain.host.pictures.patterns import PATTERNS

SIGNS = ["R", "G", "B", "W", "RG", "GB", "RW", "RGB", "RGBW"]


def sign(colors, **settings):
    return Display(chip=DM13H, length=16, width=8, height=8, colors=colors, **settings)


@pytest.mark.parametrize("led", "RGB")
def test_a_single_colour_shows_its_own_as_it_shows_grey(led):
    display = sign(led, depth=8)
    for value in 255, 140:
        own = [value * (color == led) for color in "RGB"]
        expected = round(255 * (value / 255) ** 2.2)
        assert to_levels(display, [[own]])[0] == to_levels(display, [[value]])[0] == expected


def test_a_white_sign_shows_luminance():
    assert to_levels(sign("W", depth=8, gamma=1), [[[255, 0, 0]]])[0] == 76


@pytest.mark.parametrize(("threshold", "first"), [(None, 187), (128, 128), (1, 1), (255, 255)])
def test_the_threshold_is_the_least_value_that_lights(threshold, first):
    display = sign("G", threshold=threshold)
    assert [to_levels(display, [[value]])[0] for value in (first - 1, first)] == [0, 1]


def test_the_threshold_leaves_grey_levels_alone():
    assert to_levels(sign("G", threshold=128, depth=8, gamma=1), [[40]])[0] == 40


@pytest.mark.parametrize("depth", [1, 8])
@pytest.mark.parametrize("colors", SIGNS)
def test_text_and_patterns_in_any_colour_can_be_seen(colors, depth):
    display = sign(colors, depth=depth)
    maker = LevelMaker(display)
    for color in (255, 191, 0), (0, 0, 255), (0, 128, 0), (255, 0, 0), (3, 2, 1):
        assert maker(clips.from_text("T", display, color).frame(0)).any(), color
    for name in PATTERNS:
        assert maker(clips.from_pattern(name, display).frame(0)).any() == (name != "black"), name


@pytest.mark.parametrize(
    ("display", "picture", "cure"),
    [
        (sign("RGB"), [[[100, 0, 0]]], "threshold = 100"),
        (sign("RGB", depth=4), [[30]], "lower gamma or raise depth"),
        (sign("RG", depth=8), [[[0, 0, 255]]], "own colour"),
        (sign("R"), [[[0, 0, 255]]], "own colour"),
        (sign("R", depth=4, white_balance={"R": 0.01}), [[255]], "white_balance"),
        (sign("R", layout=Layout(map=((0, 0, 0, "R"),))), [[0, 255]], "no LED"),
    ],
)
def test_a_picture_that_lights_nothing_gets_one_warning_with_its_cure(display, picture, cure):
    warnings = []
    maker = LevelMaker(display, warnings.append)
    maker([[0]])
    assert not warnings
    maker(picture)
    maker(picture)
    assert len(warnings) == 1
    assert cure in warnings[0]


def test_a_picture_that_lights_one_led_gets_no_warning():
    assert LevelMaker(sign("R"), pytest.fail)(np.pad([[255]], (0, 7), constant_values=20)).sum() == 1
