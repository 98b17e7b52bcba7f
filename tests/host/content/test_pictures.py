import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import ExifTags, Image

from dmchain.chips import DM634
from dmchain.display import Display, Layout
from dmchain.errors import InputError
from dmchain.host.pictures.patterns import PATTERNS, test_pattern
from dmchain.host.pictures.pictures import load_frames, load_still
from dmchain.host.pictures.render import render
from dmchain.host.pictures.scaling import fit

RED, GREEN, BLUE, BLACK = [255, 0, 0], [0, 255, 0], [0, 0, 255], [0, 0, 0]


def display(width, height, **settings):
    return Display(chip=DM634, length=4, width=width, height=height, **settings)


def pixels(picture):
    return np.rint(getattr(picture, "values", picture)).tolist()


def palette():
    picture = Image.new("P", (1, 1), 1)
    picture.putpalette([0, 0, 0, 10, 20, 30])
    return picture


@pytest.mark.parametrize(
    ("picture", "suffix", "options", "expected"),
    [
        (palette(), "png", {}, [10, 20, 30]),
        (palette(), "gif", {"transparency": 1, "optimize": False}, BLACK),
        (Image.new("1", (1, 1), 1), "bmp", {}, [255] * 3),
        (Image.new("L", (1, 1), 77), "png", {}, [77] * 3),
        (Image.new("I;16", (1, 1), 100 * 257), "png", {}, [100] * 3),
        (Image.new("I;16", (1, 1), 100 * 257), "pgm", {}, [100] * 3),
        (Image.new("I;16", (1, 1), 9000), "png", {"transparency": 9000}, BLACK),
        (Image.new("F", (1, 1), 0.2), "tiff", {}, [51] * 3),
        (Image.new("CMYK", (1, 1), (0, 255, 255, 0)), "tiff", {}, RED),
        (Image.new("RGBA", (1, 1), (255, 100, 0, 51)), "png", {}, [51, 20, 0]),
        (Image.new("LA", (1, 1), (255, 0)), "png", {}, BLACK),
    ],
)
def test_every_kind_of_picture_becomes_rgb_over_black(tmp_path, picture, suffix, options, expected):
    path = tmp_path / f"mon été.{suffix}"
    picture.save(path, **options)
    assert load_still(path, display(1, 1)).values.tolist() == [[expected]]


def test_exif_rotation_is_applied_once(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6  # to be turned a quarter clockwise
    Image.fromarray(np.uint8([[RED, GREEN]])).save(tmp_path / "photo.png", exif=exif)
    assert load_still(tmp_path / "photo.png", display(1, 2)).values.tolist() == [[RED], [GREEN]]


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("cover", [[GREEN, BLUE], [GREEN, BLUE]]),
        ("stretch", [[[186, 186, 0], [0, 0, 186]]] * 2),
        ("contain", [[[186, 186, 0], [0, 0, 186]], [BLACK, BLACK]]),
    ],
)
def test_fitting(how, expected):
    wide = Image.fromarray(np.uint8([[RED, GREEN, BLUE, BLACK]] * 2))
    assert pixels(fit(wide, display(2, 2, fit=how))) == expected


def test_an_animation_keeps_its_own_timing(tmp_path):
    first, *rest = (Image.new("RGB", (8, 8), color) for color in ("red", "lime", "blue"))
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest, duration=[40, 250, 0])
    frames = load_frames(tmp_path / "a.gif", display(1, 1))
    assert [(pixels(frame), seconds) for frame, seconds in frames] == [
        ([[RED]], 0.04),
        ([[GREEN]], 0.25),
        ([[BLUE]], 0.1),
    ]


def test_equal_frames_share_their_memory(tmp_path):
    first, *rest = (Image.new("RGB", (8, 8), color) for color in ["red", "blue"] * 10)
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest)
    frames = [frame for frame, _ in load_frames(tmp_path / "a.gif", display(1, 1))]
    assert [pixels(frame) for frame in frames] == [[[RED]], [[BLUE]]] * 10
    assert len({id(frame.values) for frame in frames}) == 2


def cut_off_png():
    whole = io.BytesIO()
    test_pattern("rainbow", 64, 64).save(whole, "png")
    return whole.getvalue()[:200]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "No such file"),
        (b"hello", "no format"),
        (cut_off_png(), "truncated"),
        (b"P5 9000 9000 255 ", "80 million pixels"),
        (b"P5 90000 90000 255 ", "80 million pixels"),
    ],
    ids=["missing", "text", "cut off", "large", "huge"],
)
def test_an_unreadable_picture_is_refused(tmp_path, content, words):
    if content:
        (tmp_path / "p.png").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_still(tmp_path / "p.png", display(1, 1))


@pytest.mark.parametrize("name", PATTERNS)
def test_patterns_come_in_any_size(name):
    for size in (1, 1), (3, 17):
        picture = test_pattern(name, *size)
        assert (picture.mode, picture.size) == ("RGB", size)


def test_the_walk_visits_each_pixel_in_reading_order():
    lit = [np.flatnonzero(test_pattern("walk", 2, 2, step / 8).convert("L")).tolist() for step in range(5)]
    assert lit == [[0], [1], [2], [3], [0]]


def test_rendering_follows_the_layout_and_marks_the_faulty_pixel():
    sign = display(2, 1, colors="GRB", layout=Layout(start="top-right"))
    levels = [65535, 0, 0, 0, 0, 65535] + [0] * 58
    plain = np.asarray(render(sign, levels))
    pitch = len(plain)
    assert plain[pitch // 2, pitch // 2 :: pitch].tolist() == [BLUE, GREEN]

    fault = SimpleNamespace(kind="open", chain=0, chip=0, output=1, row=None)
    changed = (np.asarray(render(sign, levels, [fault])) != plain).any(axis=(0, 2))
    assert changed.tolist() == [False] * pitch + [True] * pitch
