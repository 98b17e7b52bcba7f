"""Picture files written byte by byte, because Pillow writes only well-formed ones."""

import itertools
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageCms

from dmchain.chips import DM634
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.pictures.levels import to_levels
from dmchain.host.pictures.pictures import load_frames, load_still

SIGN = Display(chip=DM634, length=1, width=2, height=1)
D50 = struct.pack(">3i", 63190, 65536, 54061)


def icc(kind, space, connection, tags):
    tags = {b"wtpt": b"XYZ \0\0\0\0" + D50, **tags}
    start, table, data = 132 + 12 * len(tags), b"", b""
    for name, body in tags.items():
        table += name + struct.pack(">2I", start + len(data), len(body))
        data += body + bytes(-len(body) % 4)
    head = struct.pack(">I4xI", start + len(data), 0x02100000) + kind + space + connection
    head += bytes(12) + b"acsp" + bytes(28) + D50
    return head.ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + data


LINEAR = b"curv" + bytes(8)
PRIMARIES = {b"r": (28578, 14581, 912), b"g": (25241, 46981, 6362), b"b": (9376, 3972, 46799)}


def screen(curve, order=b"rgb"):
    """A profile with this tone curve, and sRGB's primaries in this order."""
    colorants = (b"XYZ \0\0\0\0" + struct.pack(">3i", *PRIMARIES[bytes([name])]) for name in order)
    tags = dict(zip((b"rXYZ", b"gXYZ", b"bXYZ"), colorants, strict=True))
    return icc(b"mntr", b"RGB ", b"XYZ ", tags | {name + b"TRC": curve for name in PRIMARIES})


LINEAR_RGB = screen(LINEAR)
LINEAR_GREY = icc(b"mntr", b"GRAY", b"XYZ ", {b"kTRC": LINEAR})
# A CMYK profile in which any full ink prints black, and half of one gives L* = 50.
INKS = b"mft1\0\0\0\0\4\3\2\0" + (np.eye(3) * 65536).astype(">i4").tobytes() + bytes(range(256)) * 4
INKS += bytes([255, 128, 128] + [0, 128, 128] * 15) + bytes(range(256)) * 3
PRESS = icc(b"prtr", b"CMYK", b"Lab ", {b"A2B0": INKS, b"A2B1": INKS})
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize(
    ("mode", "color", "profile", "expected"),
    [
        ("RGB", (128, 128, 128), LINEAR_RGB, [188] * 3),  # half the light, in sRGB
        ("RGBA", (128, 128, 128, 128), LINEAR_RGB, [94] * 3),
        ("L", 128, LINEAR_GREY, [188] * 3),
        ("LA", (128, 255), LINEAR_GREY, [188] * 3),
        ("I;16", 128 * 257, LINEAR_GREY, [188] * 3),
        ("CMYK", (128, 0, 0, 0), PRESS, [118] * 3),
        ("RGB", (9, 128, 200), SRGB, [9, 128, 200]),
        ("RGB", (9, 128, 200), LINEAR_GREY, [9, 128, 200]),
        ("RGB", (9, 128, 200), LINEAR_RGB[:150], [9, 128, 200]),
        ("RGB", (9, 128, 200), LINEAR_RGB.replace(b"RGB ", b"\xff\xfe\0\1"), [9, 128, 200]),
        ("RGB", (9, 128, 200), b"rubbish", [9, 128, 200]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_profile_is_honoured_unless_it_is_unusable(tmp_path, mode, color, profile, expected):
    Image.new(mode, (4, 2), color).save(tmp_path / "p.tiff", icc_profile=profile)
    assert load_still(tmp_path / "p.tiff", SIGN).values[0, 0] == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
@pytest.mark.parametrize(
    ("tags", "size"),
    [
        (b"rubbish", (2, 1)),
        (b"II*\0\xff\xff\xff\x7f", (2, 1)),
        # A valid orientation, beside a resolution that is text.
        (b"II*\0" + struct.pack("<IHHHIIHHI4sI", 8, 2, 274, 3, 1, 6, 282, 2, 4, b"abc", 0), (1, 2)),
        # And beside a resolution of one byte, with its unit.
        (
            b"II*\0"
            + struct.pack("<IH" + "HHII" * 3 + "I", 8, 3, 274, 3, 1, 6, 282, 1, 1, 72, 296, 3, 1, 2, 0),
            (1, 2),
        ),
    ],
)
def test_damaged_exif_data_do_not_refuse_a_picture(tmp_path, suffix, tags, size):
    Image.new("RGB", (2, 1), "white").save(tmp_path / f"p.{suffix}", exif=b"Exif\0\0" + tags)
    # Only a picture that is turned the right way fills a display of this shape.
    sign = Display(chip=DM634, length=1, width=size[0], height=size[1], fit="contain")
    assert load_still(tmp_path / f"p.{suffix}", sign).values.min() > 250


@pytest.mark.parametrize(
    ("kind", "numbers", "expected"),
    [
        ("<u4", [2**32 // 5, 2**32 - 1], [51, 255]),
        ("<i4", [2**31 // 5, 2**31 - 1], [51, 255]),
        ("<i4", [-9, 2**31 // 5], [0, 51]),
        ("<i4", [51 * 257, 65535], [51, 255]),
        ("<u4", [51, 255], [51, 255]),
        ("<i2", [-9, 32767], [0, 255]),
    ],
)
def test_integer_tiffs_are_scaled_to_their_white(tmp_path, kind, numbers, expected):
    data = np.array(numbers, kind)
    tags = {256: 2, 257: 1, 258: 8 * data.itemsize, 262: 1, 273: 8, 279: data.nbytes, 339: 1 + ("i" in kind)}
    directory = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    head = b"II*\0" + struct.pack("<I", 8 + data.nbytes) + data.tobytes() + struct.pack("<H", len(tags))
    (tmp_path / "p.tif").write_bytes(head + directory + bytes(4))
    assert load_still(tmp_path / "p.tif", SIGN).values[0, :, 0].tolist() == expected


def apng(*frames, still=None, delay=(5, 0)):
    """Two pixels wide. Each frame is (x, RGBA pixels, disposal, blend)."""
    chunks = [(b"IHDR", struct.pack(">2I5B", 2, 1, 8, 6, 0, 0, 0))]
    chunks += [(b"acTL", struct.pack(">2I", len(frames), 0))]
    chunks += [(b"IDAT", zlib.compress(bytes([0, *still])))] if still else []
    order = itertools.count()
    for number, (x, pixels, *how) in enumerate(frames):
        chunks += [(b"fcTL", struct.pack(">5I2H2B", next(order), len(pixels) // 4, 1, x, 0, *delay, *how))]
        data = zlib.compress(bytes([0, *pixels]))
        chunks += [(b"fdAT", next(order).to_bytes(4) + data) if number or still else (b"IDAT", data)]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
        for kind, body in [*chunks, (b"IEND", b"")]
    )


@pytest.mark.parametrize("still", [None, [255] * 8])
@pytest.mark.parametrize(("blend", "drawn"), [(0, [51, 0, 0]), (1, [51, 0, 204])])
@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_every_apng_disposal_and_blend(tmp_path, disposal, blend, drawn, still):
    blue = [0, 0, 255]
    frames = (0, [*blue, 255] * 2, 0, 0), (1, [255, 0, 0, 51], disposal, blend), (0, [0] * 8, 0, 1)
    (tmp_path / "a.png").write_bytes(apng(*frames, still=still))
    left = [drawn, [0, 0, 0], blue][disposal]
    assert [(frame.values[0].tolist(), s) for frame, s in load_frames(tmp_path / "a.png", SIGN)] == [
        ([blue, second], 0.05) for second in (blue, drawn, left)
    ]


def test_an_apng_frame_outside_the_picture_is_refused(tmp_path):
    (tmp_path / "a.png").write_bytes(apng((0, [9] * 8, 0, 0), (2, [9] * 4, 0, 0)))
    with pytest.raises(InputError, match="outside"):
        load_frames(tmp_path / "a.png", SIGN)


DEEP = Display(chip=DM634, length=1, width=3, height=1, gamma=1)
DEEP_VALUES = np.array([[1000, 1100, 1150], [1, 65_534, 0], [65_535, 256, 255]])


def deep_png(color_type, samples, profile=None):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    # The filter subtracts the pixel to the left, byte by byte.
    pixels = np.asarray(samples, ">u2").reshape(len(samples), -1).view(np.uint8)
    line = b"\1" + np.diff(pixels, axis=0, prepend=np.uint8(0)).tobytes()
    head = struct.pack(">2I5B", len(samples), 1, 16, color_type, 0, 0, 0)
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", head)
        + (chunk(b"iCCP", b"p\0\0" + zlib.compress(profile)) if profile else b"")
        + chunk(b"IDAT", zlib.compress(line))
        + chunk(b"IEND", b"")
    )


def deep_tiff(order, compression):
    data = DEEP_VALUES.astype(f"{order}u2").tobytes()
    data = zlib.compress(data) if compression == 8 else data
    tags = {256: 3, 257: 1, 258: 16, 259: compression, 262: 2, 273: 122, 277: 3, 278: 1, 279: len(data)}
    entries = b"".join(struct.pack(f"{order}2HIH2x", tag, 3, 1, value) for tag, value in tags.items())
    return (
        (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, 9) + entries + bytes(4) + data
    )


@pytest.mark.parametrize(
    ("file", "levels"),
    [
        (deep_png(0, DEEP_VALUES[0]), DEEP_VALUES[0].repeat(3)),
        (deep_png(2, DEEP_VALUES), DEEP_VALUES),
        (deep_png(2, DEEP_VALUES.repeat(2, axis=0)), DEEP_VALUES),
        (deep_png(6, np.c_[DEEP_VALUES, [13_107, 65_535, 0]]), DEEP_VALUES * [[0.2], [1], [0]]),
        (deep_png(4, np.c_[DEEP_VALUES[0], [13_107, 65_535, 0]]), np.repeat([200, 1100, 0], 3)),
        *((deep_tiff(order, compression), DEEP_VALUES) for order in "<>" for compression in (1, 8)),
        (b"P6 3 1 65535\n" + DEEP_VALUES.astype(">u2").tobytes(), DEEP_VALUES),
    ],
    ids=["grey", "rgb", "scaled", "rgba", "la", "tiff-le", "tiff-le-zip", "tiff-be", "tiff-be-zip", "ppm"],
)
def test_a_16_bit_picture_reaches_a_16_bit_chip_whole(tmp_path, file, levels):
    (tmp_path / "deep").write_bytes(file)
    display = replace(DEEP, fit="stretch")
    for picture in load_still(tmp_path / "deep", display), load_frames(tmp_path / "deep", display)[0][0]:
        assert to_levels(display, picture)[:9].tolist() == np.ravel(levels).tolist()


def tiff_levels(tmp_path, order, tags, *strips):
    """The levels from a TIFF of 3x1 pixels. Each tag has a list of 16-bit numbers."""
    sizes = [len(strip) for strip in strips]
    tags = {256: [3], 257: [1], 273: np.cumsum([8, *sizes[:-1]]), 278: [1], 279: sizes} | tags
    body, entries = b"".join(strips).ljust(100, b"\0"), b""
    for tag, numbers in sorted(tags.items()):
        packed = np.array(numbers, f"{order}u2").tobytes()
        place = packed if len(packed) <= 4 else struct.pack(f"{order}I", 8 + len(body))
        entries += struct.pack(f"{order}2HI4s", tag, 3, len(numbers), place)
        body += packed
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    (tmp_path / "p.tif").write_bytes(head + body + struct.pack(f"{order}H", len(tags)) + entries + bytes(4))
    return to_levels(DEEP, load_still(tmp_path / "p.tif", DEEP))[:9].tolist()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compression", [1, 8])
@pytest.mark.parametrize(("kind", "scale"), [("f4", 1 / 65_535), ("i2", 0.5), ("i4", 32_768)])
def test_floats_and_signed_tiffs_are_read_in_either_byte_order(tmp_path, order, compression, kind, scale):
    numbers = (np.array([1000, 1100, 40_000]) * scale).astype(order + kind)
    data = zlib.compress(numbers.tobytes()) if compression == 8 else numbers.tobytes()
    tags = {258: [8 * numbers.itemsize], 259: [compression], 262: [1], 339: [2 + ("f" in kind)]}
    assert tiff_levels(tmp_path, order, tags, data)[::3] == pytest.approx([1000, 1100, 40_000], abs=1)


@pytest.mark.parametrize("order", "<>")
def test_a_tiff_with_a_plane_for_each_colour_keeps_its_16_bits(tmp_path, order):
    planes = [plane.astype(f"{order}u2").tobytes() for plane in DEEP_VALUES.T]
    tags = {258: [16] * 3, 262: [2], 277: [3], 284: [2]}
    assert tiff_levels(tmp_path, order, tags, *planes) == DEEP_VALUES.ravel().tolist()


def test_a_tiff_whose_zero_is_white_is_no_negative(tmp_path):
    data = np.array([0, 65_000, 65_535], "<u2").tobytes()
    assert tiff_levels(tmp_path, "<", {258: [16], 262: [0]}, data)[::3] == [65_535, 535, 0]


def test_a_float_just_above_white_does_not_darken_the_rest(tmp_path):
    data = np.array([0.2, 1.001, 0], "<f4").tobytes()
    assert tiff_levels(tmp_path, "<", {258: [32], 262: [1], 339: [3]}, data)[::3] == [13_107, 65_535, 0]


def parametric(kind, *numbers):
    return struct.pack(f">4s4xH2x{len(numbers)}i", b"para", kind, *(round(n * 65536) for n in numbers))


@pytest.mark.parametrize(
    ("curve", "light"),
    [
        (LINEAR, lambda x: x),
        (struct.pack(">4s4xIH", b"curv", 1, 0x180), lambda x: x**1.5),
        (struct.pack(">4s4xI3H", b"curv", 3, 0, 13_107, 65_535), lambda x: 0.4 * x),
        (parametric(0, 1.25), lambda x: x**1.25),
        (parametric(1, 1, 1 + 1 / 64, -1 / 64), lambda x: max(0, x + (x - 1) / 64)),
        (parametric(3, 2, 1, 0, 0.25, 0.25), lambda x: x / 4),
    ],
    ids=["linear", "gamma", "table", "para-0", "para-1", "para-3"],
)
def test_a_16_bit_picture_keeps_its_precision_through_a_profile(tmp_path, curve, light):
    def in_srgb(value):
        share = light(value / 65_535)
        return 65_535 * (12.92 * share if share <= 0.0031308 else 1.055 * share ** (1 / 2.4) - 0.055)

    def levels(*file):
        (tmp_path / "deep.png").write_bytes(deep_png(*file))
        return to_levels(DEEP, load_still(tmp_path / "deep.png", DEEP))[:9].reshape(3, 3)

    expected = np.array([in_srgb(value) for value in DEEP_VALUES[0]])
    grey = icc(b"mntr", b"GRAY", b"XYZ ", {b"kTRC": curve})
    assert levels(0, DEEP_VALUES[0], grey)[:, 0] == pytest.approx(expected, abs=1)
    # The file's red is sRGB's green, its green is blue, and its blue is red.
    colors = levels(2, [DEEP_VALUES[0]] * 3, screen(curve, b"gbr"))
    assert colors[0] == pytest.approx(np.roll(expected, 1), abs=2)


def test_a_profile_whose_curve_means_something_else_is_applied_at_8_bits(tmp_path):
    lightness = icc(b"mntr", b"GRAY", b"Lab ", {b"kTRC": LINEAR})  # L* = 50 is 119 in sRGB
    (tmp_path / "deep.png").write_bytes(deep_png(0, [32_768] * 3, lightness))
    assert load_still(tmp_path / "deep.png", DEEP).values == pytest.approx(119, abs=1)


def test_floats_keep_their_precision_and_those_of_8_bits_give_the_same_levels():
    assert to_levels(DEEP, DEEP_VALUES[None] / 65_535)[:9].tolist() == DEEP_VALUES.ravel().tolist()
    display, values = replace(DEEP, gamma=2.2, colors="W"), DEEP_VALUES[None] % 256
    assert to_levels(display, (values / 255).astype("f4")).tolist() == to_levels(display, values).tolist()


def gif(*frames):
    """A white GIF of 2x1. A frame is its x, its colours (None is clear), and its disposal."""
    data = b"GIF89a" + struct.pack("<2H3B", 2, 1, 0x81, 0, 0) + b"\xff\xff\xff\xff\0\0\0\xff\0\0\0\xff"
    for x, colors, disposal in frames:
        codes = [code for color in colors for code in (4, color or 0)] + [5]  # a clear code before each pixel
        pixels = sum(code << 3 * n for n, code in enumerate(codes)).to_bytes(2, "little")
        data += b"!\xf9\x04" + struct.pack("<BHBB", disposal << 2 | (None in colors), 5, 0, 0)
        data += b"," + struct.pack("<4HB", x, 0, len(colors), 1, 0) + b"\x02\x02" + pixels + b"\0"
    return data + b";"


@pytest.mark.parametrize(
    ("frames", "shown"),
    [
        ([(0, [1, 2], 2), (0, [None, 3], 0)], ["RG", "-B"]),
        ([(0, [1, 2], 1), (1, [3], 2), (0, [2], 0), (1, [1], 0)], ["RG", "RB", "G-", "GR"]),
        ([(0, [1, 2], 1), (0, [3, 3], 3), (0, [None, 1], 1)], ["RG", "BB", "RR"]),
        ([(1, [1], 3), (0, [2], 0)], ["-R", "G-"]),
    ],
)
def test_a_gif_is_disposed_of_to_a_transparent_background(tmp_path, frames, shown):
    (tmp_path / "a.gif").write_bytes(gif(*frames))
    colors = {"R": [255, 0, 0], "G": [0, 255, 0], "B": [0, 0, 255], "-": [0, 0, 0]}
    expected = [[colors[name] for name in frame] for frame in shown]
    assert [frame.values[0].tolist() for frame, _ in load_frames(tmp_path / "a.gif", SIGN)] == expected
    assert load_still(tmp_path / "a.gif", SIGN).values[0].tolist() == expected[0]


def test_a_gif_frame_with_its_own_palette_of_greys_keeps_them(tmp_path):
    ramp = Image.fromarray(np.arange(256, dtype=np.uint8)[None])
    Image.new("RGB", ramp.size, "red").save(tmp_path / "a.gif", save_all=True, append_images=[ramp])
    (_, _), (frame, _) = load_frames(tmp_path / "a.gif", replace(SIGN, length=48, width=256))
    assert frame.values[0, :, 0].tolist() == list(range(256))


@pytest.mark.parametrize("start", [b"\0\0\0\x18ftypisom", b"\x1a\x45\xdf\xa3", b"RIFF\0\0\0\0AVI "])
def test_a_video_is_refused_with_the_command_that_plays_it(tmp_path, start):
    (tmp_path / "a film").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=r"ffmpeg .* -i 'file:.*a film' -vf scale=2:1:.* \| dmchain play"):
        load_frames(tmp_path / "a film", SIGN)


def test_an_apngs_fallback_image_is_skipped_by_both_loaders(tmp_path):
    red, green, blue = (Image.new("RGB", (4, 4), color) for color in ("red", "lime", "blue"))
    red.save(tmp_path / "a.png", save_all=True, default_image=True, append_images=[green, blue])
    firsts = load_still(tmp_path / "a.png", SIGN), load_frames(tmp_path / "a.png", SIGN)[0][0]
    assert [first.values[0, 0].tolist() for first in firsts] == [[0, 255, 0]] * 2


def test_a_webps_frames_of_10_ms_last_as_long_as_in_a_browser(tmp_path):
    red, *others = (Image.new("RGB", (4, 4), color) for color in ("red", "lime", "blue"))
    red.save(tmp_path / "a.webp", save_all=True, append_images=others, duration=[10, 11, 5])
    assert [seconds for _, seconds in load_frames(tmp_path / "a.webp", SIGN)] == [0.1, 0.011, 0.1]
