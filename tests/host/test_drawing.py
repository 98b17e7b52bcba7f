import numpy as np
import pytest

from dmchain.display import Display, Layout
from dmchain.host.pictures import drawing
from dmchain.host.pictures.render import render


@pytest.fixture
def written(monkeypatch):
    """Draw a display, and return its labels line by line, as they are placed in the drawing."""

    def written(display):
        lines = {}
        monkeypatch.setattr(
            drawing._Canvas,
            "write",
            lambda _, x, y, words, ink="": lines.setdefault(y, []).append((x, words)),
        )
        drawing.draw_wiring(display)
        found = [[words for _, words in sorted(lines[y])] for y in sorted(lines)]
        return [line for line in found if ":" in line[0] and "chip" not in line[0]]

    return written


def test_each_pixel_is_labelled_where_it_lies(written):
    layout = Layout(serpentine=True, unused=tuple(range(4, 16)))
    sign = Display(chip="DM13H", length=2, width=3, height=2, colors="W", layout=layout)
    assert written(sign) == [["0:0", "0:1", "0:2"], ["1:1", "1:0", "0:3"]]


def test_colour_row_and_chain_are_given_where_there_are_several(written):
    layout = Layout(map=((5, 0, 0, "G"), (50, 0, 0, "R"), (51, 0, 0, "R")))
    sign = Display(chip="DM13H", length=1, count=2, scan_rows=2, width=1, height=1, layout=layout)
    assert written(sign) == [["G r0 c0 0:5"], ["R r1 c1 0:2+"]]


def test_a_border_runs_between_chips_and_not_within_one():
    picture = np.asarray(drawing.draw_wiring(Display(chip="DM13H", length=3, width=8, height=6, colors="W")))
    is_border = (picture.max(axis=2) == 0).sum(axis=1) > 200
    assert (np.diff(is_border.astype(int)) == 1).sum() == 4


def test_pictures_of_a_sparse_map_stay_small():
    layout = Layout(map=((0, 0, 0, "W"), (1, 3999, 999, "W")))
    sign = Display(chip="DM13H", length=1, width=4000, height=1000, colors="W", layout=layout)
    assert max(drawing.draw_wiring(sign).size) < 400
    shown = render(sign, [0, 1] + [0] * 14)
    assert shown.size == (8000, 2000)
    assert [shown.getpixel(at) for at in ((0, 0), (9, 9), (7999, 1999))] == [(24,) * 3, (0,) * 3, (255,) * 3]


def test_a_large_display_is_cut_to_the_limits(monkeypatch):
    monkeypatch.setattr(drawing, "_MAX_CELLS", 256)
    monkeypatch.setattr(drawing, "MAX_AREA", 256 * 24 * 24)
    picture = drawing.draw_wiring(Display(chip="DM13H", length=256, width=64, height=64, colors="W"))
    assert all(16 * 24 < side < 16 * 24 + 120 for side in picture.size)
