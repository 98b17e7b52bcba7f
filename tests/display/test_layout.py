"""Each kind of layout, against a map written out in full."""

import numpy as np
import pytest

from dmchain.chips import DM13H
from dmchain.display import Display, Layout, Panel, Panels
from dmchain.errors import InputError


def display(width, height, colors="W", length=1, **keys):
    return Display(chip=DM13H, length=length, width=width, height=height, colors=colors, **keys)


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
    ("keys", "expected"),
    [
        (dict(width=3, height=2), [[0, 1, 2], [16, 17, 18]]),
        (dict(width=2, height=4), [[0, 1], [2, 3], [16, 17], [18, 19]]),
        (dict(width=2, height=3, layout=Layout(direction="columns")), [[0, 16], [1, 17], [2, 18]]),
        (dict(width=3, height=2, layout=Layout(serpentine=True, unused=(0,))), [[1, 2, 3], [19, 18, 17]]),
        (dict(width=2, height=2, count=3), [[0, 1], [48, 49]]),
        (
            dict(width=2, height=2, colors="GW", length=2, layout=Layout(color_by="chip")),
            [[16, 17], [48, 49]],
        ),
        (
            dict(width=4, height=2, length=2, panels=Panels(width=2, height=2)),
            [[0, 1, 16, 17], [32, 33, 48, 49]],
        ),
    ],
)
def test_each_scanned_row_takes_its_share_from_its_own_first_output(keys, expected):
    assert outputs_of(display(scan_rows=2, **keys)) == expected


def test_lines_that_cannot_be_shared_out_run_on_from_row_to_row():
    assert outputs_of(display(6, 3, scan_rows=2))[2] == [12, 13, 14, 15, 16, 17]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (dict(interleave=True), [[0, 1, 2, 3], [32, 33, 34, 35], [4, 5, 6, 7], [36, 37, 38, 39]]),
        (dict(fold=2), [[0, 1, 4, 5], [2, 3, 6, 7], [32, 33, 36, 37], [34, 35, 38, 39]]),
        (dict(bands=2), [[0, 1, 2, 3], [32, 33, 34, 35], [16, 17, 18, 19], [48, 49, 50, 51]]),
        (
            dict(interleave=True, fold=2, fold_reversed=True),
            [[2, 3, 6, 7], [34, 35, 38, 39], [0, 1, 4, 5], [32, 33, 36, 37]],
        ),
        (
            dict(interleave=True, fold=2, serpentine=True),
            [[0, 1, 4, 5], [32, 33, 36, 37], [3, 2, 7, 6], [35, 34, 39, 38]],
        ),
    ],
)
def test_bands_interleaving_and_folds(keys, expected):
    assert outputs_of(display(4, 4, count=2, scan_rows=2, layout=Layout(**keys))) == expected


def test_panels_with_bands_fill_one_set_of_chains_and_then_the_next():
    sign = display(4, 2, length=2, count=4, layout=Layout(bands=2), panels=Panels(width=1, height=2))
    assert outputs_of(sign) == [[0, 16, 64, 80], [32, 48, 96, 112]]


TILED = """
[chain]
chip = "DM13H"
{}
[display]
colors = "W"
{}
[layout]
map = "map.csv"
[panels]
{}
"""


def test_a_panels_map_is_tiled_along_the_route_and_turned(from_files):
    panels = "width = 1\nheight = 3\nrotate = 90\nserpentine = true\nrotate_return = 270"
    toml = TILED.format("length = 4\ncount = 2", "width = 2\nheight = 6", panels)
    sign = from_files(toml, map="chip,output,x,y\n0,5,0,0\n1,0,1,0\n0,2,2,0\n")
    assert outputs_of(sign) == [[5, 37], [16, 48], [2, 34], [98, 66], [112, 80], [101, 69]]


def test_a_map_over_two_chains_and_rows_is_tiled_along_both(from_files):
    size = "width = 2\nheight = 2\nscan_rows = 2"
    toml = TILED.format("length = 4\ncount = 2", size, "width = 1\nheight = 2\nchips = 4")
    sign = from_files(toml, map="row,chain,chip,output,x,y\n0,1,0,3,0,0\n1,0,0,7,0,1\n")
    assert outputs_of(sign) == [[67, 99], [135, 167]]


def test_a_mapped_panel_can_have_its_own_colour_order():
    layout = Layout(map=((4, 0, 0, "R"), (9, 0, 0, "G")))
    panels = Panels(width=1, height=1, exceptions=(Panel(number=1, colors="GR"),))
    assert outputs_of(display(2, 1, "RG", length=2, layout=layout, panels=panels), "R") == [[4, 25]]


ONE_LED = Layout(map=((0, 0, 0, "W"),))
ON_ITS_SIDE = Panels(width=2, height=1, exceptions=(Panel(number=1, rotate=90),))


@pytest.mark.parametrize(
    ("keys", "words"),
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
        (dict(width=2, height=1, layout=ONE_LED, panels=Panels(width=1, height=1)), "2 panels need 2 chips"),
        (dict(width=4, height=1, length=2, layout=ONE_LED, panels=ON_ITS_SIDE), "panel 1 is rotated to 1x2"),
        (dict(width=2, height=3, scan_rows=2, layout=Layout(interleave=True)), "height a multiple of 2"),
        (dict(width=6, height=2, layout=Layout(fold=4)), "does not divide lines of 6"),
        (dict(width=2, height=2, count=3, layout=Layout(bands=2)), "count that is a multiple of 2"),
    ],
)
def test_what_cannot_be_wired_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        display(**keys)
