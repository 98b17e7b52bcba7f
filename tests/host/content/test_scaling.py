import numpy as np
import pytest
from PIL import ExifTags, Image, ImageOps

from dmchain.chips import DM634
from dmchain.display import Display, Layout
from dmchain.host.pictures.levels import to_levels
from dmchain.host.pictures.scaling import fit


def sign(width=4, height=4, **settings):
    return Display(chip=DM634, length=48, width=width, height=height, **settings)


@pytest.mark.parametrize("gamma", [1, 2.2, "cie"])
@pytest.mark.parametrize("colors", ["RGB", "W", "R"])
def test_fine_stripes_give_half_the_light(colors, gamma):
    stripes = np.tile(np.uint8([0, 255]), (64, 32))
    clear = np.dstack([np.full((64, 64, 3), 255, np.uint8), stripes])
    for picture in stripes, stripes.T, clear:
        levels = to_levels(sign(colors=colors, gamma=gamma), picture)
        assert levels[: 16 * len(colors)] == pytest.approx(65535 / 2, abs=1)


def test_a_mean_keeps_light_that_eight_bits_would_lose():
    picture = np.zeros((1000, 1000), np.uint8)  # several bands
    picture[::10, ::10] = 255
    assert to_levels(sign(1, 1, gamma=1), picture)[0] == 655  # 8 bits give 514 or 771


@pytest.mark.parametrize("gamma", [0.5, 2.2, 5, "cie"])
@pytest.mark.parametrize("colors", ["RGB", "W"])
def test_flat_colours_keep_their_levels_at_any_size(colors, gamma):
    display = sign(16, 16, gamma=gamma, colors=colors)
    small = np.random.default_rng(1).integers(0, 256, (16, 16, 3), np.uint8)
    large = small.repeat(7, 0).repeat(7, 1)
    assert np.array_equal(to_levels(display, large), to_levels(display, small))
    assert np.array_equal(fit(Image.fromarray(small), sign(112, 112, layout=one_led())).values, large)


def one_led():
    return Layout(map=((0, 0, 0, "R"),))


@pytest.mark.parametrize("how", ["cover", "contain", "stretch"])
@pytest.mark.parametrize("turn", range(1, 9))
def test_every_orientation_is_fitted_as_the_upright_picture_is(turn, how):
    picture = Image.fromarray(np.random.default_rng(2).integers(0, 256, (12, 24, 3), np.uint8))
    picture.getexif()[ExifTags.Base.Orientation] = turn
    picture.info["exif"] = picture.getexif().tobytes()
    display = sign(4, 6, fit=how)
    upright = fit(ImageOps.exif_transpose(picture), display).values
    assert fit(picture, display).values == pytest.approx(upright, abs=0.01)
