import numpy as np
import pytest
from PIL import Image

from dmchain.chips import DM13H, DM631, DM634
from dmchain.display import Display, Layout, Power
from dmchain.errors import InputError
from dmchain.host.pictures.levels import to_levels

RAMP = np.arange(256, dtype=np.uint8).reshape(16, 16)


def strip(width, **settings):
    return Display(**{"chip": DM631, "length": 1, "width": width, "height": 1, "gamma": 1, **settings})


@pytest.mark.parametrize(
    ("chip", "depth", "gamma"), [(DM634, 16, 2.2), (DM631, 12, 1), (DM13H, 1, 2.2), (DM13H, 10, 2.8)]
)
def test_every_value_follows_the_gamma_curve(chip, depth, gamma):
    display = Display(chip=chip, length=16, width=16, height=16, colors="W", depth=depth, gamma=gamma)
    assert to_levels(display, RAMP).tolist() == [
        round((v / 255) ** gamma * (2**depth - 1)) for v in range(256)
    ]


def test_cie_lightness():
    # L* = 4, 20, 40, 60 and 100 are these shares of white's luminance.
    levels = to_levels(strip(5, chip=DM634, colors="W", gamma="cie"), [[10, 51, 102, 153, 255]])
    assert levels[:5] / 65535 == pytest.approx([0.00434, 0.02989, 0.11251, 0.28123, 1], abs=2e-5)


def test_layout_and_colour_order_are_applied_and_spares_stay_off():
    display = strip(2, colors="BGR", layout=Layout(start="top-right"))
    assert to_levels(display, [[[255, 0, 0], [0, 17, 255]]]).tolist() == [4095, 273, 0, 0, 0, 4095] + [0] * 10


def test_a_single_colour_shows_luminance():
    assert to_levels(strip(1, colors="R", chip=DM13H, depth=8), [[[0, 255, 0]]])[0] == round(0.587 * 255)


def test_white_takes_over_the_common_light():
    assert to_levels(strip(1, colors="RGBW", gamma=2), [[[255, 102, 51]]])[:4].tolist() == [3931, 491, 0, 164]


def test_four_planes_are_rgbw_or_else_rgba():
    pixel = [[[255, 0, 255, 0]]]
    assert to_levels(strip(1, colors="RGBW"), pixel)[:4].tolist() == [4095, 0, 4095, 0]
    assert to_levels(strip(1), pixel)[:3].tolist() == [0, 0, 0]


def test_white_balance_and_calibration_scale_light():
    display = strip(1, white_balance={"G": 0.8, "B": 0.4}, calibration=(0.2, 1, 0.5) + (1,) * 13)
    assert to_levels(display, Image.new("RGB", (1, 1), "white"))[:3].tolist() == [819, 3276, 819]


def test_the_current_limit_dims_only_pictures_that_pass_it():
    display = strip(4, power=Power(led_ma={"R": 20, "G": 20, "B": 10}, max_amps=0.09))
    assert to_levels(display, Image.new("RGB", (4, 1), "red"))[:3].tolist() == [4095, 0, 0]  # 80 mA
    assert to_levels(display, Image.new("RGB", (4, 1), "white"))[:12].tolist() == [4095 * 90 // 200] * 12


def test_scanned_rows_share_the_current():
    power = Power(led_ma={"W": 20}, max_amps=0.08)
    display = strip(32, chip=DM13H, depth=8, colors="W", scan_rows=2, power=power)
    assert set(to_levels(display, np.ones((1, 32), bool))) == {255 // 4}


@pytest.mark.parametrize(
    "array",
    [np.zeros(3), np.zeros((1, 1, 2)), np.zeros((0, 4)), [[256]], [[-1]], [[2.0]], [[np.nan]], [["a"]]],
)
def test_an_array_that_is_no_picture_is_refused(array):
    with pytest.raises(InputError):
        to_levels(strip(1), array)
