"""Each kind of layout, against a map written out in full."""

import numpy as np
import pytest

from dmchain.chips import DM13H
from dmchain.display import Display, Layout, Panel, Panels
from dmchain.errors import InputError


def display(width, height, colors="W", length=1, **settings):
    return Display(chip=DM13H, length=length, width=width, height=height, colors=colors, **settings)


def outputs_of(display, color="W"):
    """The number of the output behind each pixel, as seen from the front."""
    grid = np.full((display.height, display.width), -1)
    for output in range(display.outputs):
        if (led := display.locate(output)) and led[2] == color:
            grid[led[1], led[0]] = output
    return grid.tolist()


def test_pixels_fill_the_outputs_in_reading_order_and_spares_have_no_led():
    plain = display(2, 2, "RGB")
    assert plain.pixel_map.tolist() == [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, -1, -1, -1, -1]
    assert [plain.locate(output) for output in (0, 5, 7, 12)] == [(0, 0, "R"), (1, 0, "B"), (0, 1, "G"), None]


@pytest.mark.parametrize(
    ("start", "direction", "serpentine", "expected"),
    [
        ("top-left", "rows", False, [[0, 1, 2], [3, 4, 5]]),
        ("top-right", "rows", False, [[2, 1, 0], [5, 4, 3]]),
        ("bottom-left", "rows", False, [[3, 4, 5], [0, 1, 2]]),
        ("bottom-right", "rows", False, [[5, 4, 3], [2, 1, 0]]),
        ("top-left", "rows", True, [[0, 1, 2], [5, 4, 3]]),
        ("bottom-right", "rows", True, [[3, 4, 5], [2, 1, 0]]),
        ("top-left", "columns", False, [[0, 2, 4], [1, 3, 5]]),
        ("top-left", "columns", True, [[0, 3, 4], [1, 2, 5]]),
        ("top-right", "columns", True, [[4, 3, 0], [5, 2, 1]]),
        ("bottom-left", "columns", True, [[1, 2, 5], [0, 3, 4]]),
    ],
)
def test_routes(start, direction, serpentine, expected):
    layout = Layout(start=start, direction=direction, serpentine=serpentine)
    assert outputs_of(display(3, 2, layout=layout)) == expected


def test_colour_order():
    assert display(2, 1, "GBR").pixel_map.tolist()[:7] == [1, 2, 0, 4, 5, 3, -1]


def test_rgbw_in_any_order():
    assert display(2, 1, "WRGB").pixel_map.tolist()[:9] == [3, 0, 1, 2, 7, 4, 5, 6, -1]


@pytest.mark.parametrize(
    ("unused", "red"),
    [((15,), [[0, 3, 6, 9, 12], [16, 19, 22, 25, 28]]), ((0,), [[1, 4, 7, 10, 13], [17, 20, 23, 26, 29]])],
)
def test_five_pixels_on_each_chip(unused, red):
    assert outputs_of(display(5, 2, "RGB", length=2, layout=Layout(unused=unused)), "R") == red


def test_a_chip_for_each_colour():
    sign = display(4, 2, "GRB", length=6, layout=Layout(color_by="chip", unused=tuple(range(4, 16))))
    assert outputs_of(sign, "G") == [[0, 1, 2, 3], [48, 49, 50, 51]]
    assert outputs_of(sign, "R") == [[16, 17, 18, 19], [64, 65, 66, 67]]
    assert outputs_of(sign, "B") == [[32, 33, 34, 35], [80, 81, 82, 83]]


def test_a_chain_for_each_colour():
    sign = display(
        4, 2, "RGB", length=2, count=3, layout=Layout(color_by="chain", unused=tuple(range(4, 16)))
    )
    assert outputs_of(sign, "R") == [[0, 1, 2, 3], [16, 17, 18, 19]]
    assert outputs_of(sign, "G") == [[32, 33, 34, 35], [48, 49, 50, 51]]
    assert outputs_of(sign, "B") == [[64, 65, 66, 67], [80, 81, 82, 83]]


def test_each_panel_begins_on_a_new_chip():
    assert outputs_of(display(4, 4, length=4, panels=Panels(width=2, height=2))) == [
        [0, 1, 16, 17],
        [2, 3, 18, 19],
        [32, 33, 48, 49],
        [34, 35, 50, 51],
    ]


def test_panels_with_spare_chips_from_another_corner():
    panels = Panels(width=2, height=1, chips=2, start="bottom-right", direction="columns")
    assert outputs_of(display(4, 2, length=8, panels=panels)) == [[96, 97, 32, 33], [64, 65, 0, 1]]


def test_serpentine_panels_hung_upside_down_on_the_way_back():
    panels = Panels(width=2, height=2, serpentine=True, rotate_return=180)
    assert outputs_of(display(4, 4, length=4, panels=panels, layout=Layout(serpentine=True))) == [
        [0, 1, 16, 17],
        [3, 2, 19, 18],
        [50, 51, 34, 35],
        [49, 48, 33, 32],
    ]


def test_panels_turn_clockwise_and_one_can_differ():
    panels = Panels(width=2, height=3, rotate=90, exceptions=(Panel(number=1, rotate=270),))
    assert outputs_of(display(4, 3, length=2, panels=panels)) == [
        [3, 0, 18, 21],
        [4, 1, 17, 20],
        [5, 2, 16, 19],
    ]


def test_one_panel_with_its_own_colour_order():
    panels = Panels(width=1, height=1, exceptions=(Panel(number=1, colors="BGR"),))
    sign = display(3, 1, "RGB", length=3, panels=panels)
    assert outputs_of(sign, "R") == [[0, 18, 32]]
    assert outputs_of(sign, "B") == [[2, 16, 34]]


def test_a_scanned_panel_keeps_its_chips_for_all_its_rows():
    layout = Layout(unused=tuple(range(2, 16)))
    wall = display(2, 4, count=2, scan_rows=2, layout=layout, panels=Panels(width=2, height=2))
    assert outputs_of(wall) == [[0, 1], [32, 33], [16, 17], [48, 49]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (dict(width=5, height=4, colors="RGB", length=3), "need 60 outputs, but the chips have 48"),
        (
            dict(width=4, height=4, layout=Layout(unused=(15,))),
            "need 16 outputs, but the chips have 15 in use",
        ),
        (dict(width=4, height=2, panels=Panels(width=3, height=2)), "do not tile"),
        (dict(width=4, height=2, panels=Panels(width=2, height=2)), "2 panels need 2 chips, but there are 1"),
        (dict(width=8, height=4, length=2, panels=Panels(width=8, height=4, chips=1)), "at least 2"),
        (dict(width=1, height=1, colors="RGB", length=4, layout=Layout(color_by="chip")), "multiple of 3"),
        (
            dict(width=1, height=1, panels=Panels(width=1, height=1, exceptions=(Panel(number=1),))),
            "no panel 1",
        ),
        (dict(width=1, height=1, layout=Layout(map=((0, 1, 0, "W"),))), "outside the display"),
        (dict(width=1, height=1, layout=Layout(map=((0, 0, 0, "W"),), serpentine=True)), "remove"),
    ],
)
def test_what_cannot_be_wired_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        display(**settings)
