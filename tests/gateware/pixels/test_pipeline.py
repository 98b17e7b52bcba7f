"""The parts of the pixel pipeline, alone. The host's levels are the judge."""

import gc
import warnings
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
from amaranth.back import rtlil

from dmchain.display import Display, Layout, Power, load
from dmchain.errors import InputError
from dmchain.gateware import PixelController, WishboneController
from dmchain.gateware.lib.map_table import NO_ENTRY, MapTable
from dmchain.gateware.lib.scaler import Scaler
from dmchain.gateware.pixels.brightness import GbcWriter
from dmchain.gateware.pixels.raster import RasterDecoder
from dmchain.gateware.pixels.writer import PixelWriter, led_addresses
from dmchain.host.pictures.levels import to_levels

from ..parts.harness import chain, collector, idle, pulse, recorder, run, send
from .layouts import GAPS, random_display

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def never_elaborated():
    """Amaranth warns of a component that is made and not used."""
    yield
    with warnings.catch_warnings(action="ignore"):
        gc.collect()


def random_picture(display, seed=1):
    picture = np.random.default_rng(seed).integers(0, 256, (display.height, display.width, 3), np.uint8)
    picture[0, 0] = 255
    return picture


def written(display, picture, brightness=255, stall=0.5):
    """The levels that a PixelWriter stores, in output order, for pixels that come in random order."""
    writer, words = PixelWriter(display), []
    commands = [
        {"x": x, "y": y, "color": dict(zip("rgb", picture[y, x].tolist(), strict=True)), "draw": 1}
        for y, x in np.ndindex(picture.shape[:2])
    ]

    async def bench(ctx):
        ctx.set(writer.brightness, brightness)
        await send(ctx, writer.commands, [*Random(1).sample(commands, len(commands)), {"commit": 1}])
        assert ctx.get(writer.frames.commit)

    run(writer, bench, collector(writer.frames.words, words, stall))
    levels = np.zeros((display.scan_rows, display.count, 16 * display.length), int)
    for word in words:
        levels[word.address.row, word.address.chain, -1 - word.address.position] = word.data
    assert len(words) == (display.pixel_map >= 0).sum()
    return levels.ravel()


@pytest.mark.parametrize("seed", range(50))
@pytest.mark.slow
def test_the_stored_levels_are_the_hosts(seed):
    display = random_display(seed)
    picture = random_picture(display, seed)
    error = written(display, picture) - to_levels(display, picture)
    assert abs(error).max() <= (display.channels == "RGBW")


def test_a_commit_waits_for_the_last_pixel_and_then_for_the_swap():
    writer, commits = PixelWriter(Display(chip="DM631", length=1, width=1, height=1, colors="W")), []
    frames = writer.frames

    async def draw(ctx):
        await send(ctx, writer.commands, [{"draw": 1, "commit": 1}] * 2)

    async def bench(ctx):
        await idle(ctx, 100)
        assert ctx.get(frames.words.valid) and not commits
        await pulse(ctx, frames.words.ready)
        await ctx.tick().until(frames.commit)
        ctx.set(frames.waiting, 1)
        ctx.set(frames.words.ready, 1)
        await idle(ctx, 100)
        assert len(commits) == 1
        ctx.set(frames.waiting, 0)
        await idle(ctx, 5)
        assert len(commits) == 2

    run(writer, bench, draw, recorder(frames.commit, frames.commit, commits))


def test_white_is_subtracted_before_an_on_off_level_is_rounded():
    display = Display(chip="DM13A", length=1, width=4, height=1, colors="RGBW", gamma=1)
    picture = np.array([[(180, 230, 80), (90, 240, 100), (255, 150, 140), (0, 200, 0)]])
    assert written(display, picture).tolist() == [0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("brightness", [0, 1, 100, 254, 255])
@pytest.mark.parametrize("colors", ["RGB", "W"])
def test_brightness_scales_sixteen_bit_levels_to_within_a_step(colors, brightness):
    display = Display(chip="DM634", length=1, width=5, height=1, colors=colors)
    picture = random_picture(display)
    error = written(display, picture, brightness) - to_levels(display, picture) * (brightness / 255)
    assert abs(error).max() < (1 if 0 < brightness < 255 else 1e-9)


@pytest.mark.parametrize("brightness", [13, 255])
def test_dither_keeps_the_light_and_hue_of_four_by_four_pixels(brightness):
    display = Display(chip="DM13H", length=3, width=4, height=4, depth=6, dither=True)
    levels = written(display, np.full((4, 4, 3), (255, 100, 0)), brightness).reshape(16, 3)
    light = 63 * brightness / 255 * np.array([1, (100 / 255) ** 2.2, 0])
    assert levels.mean(axis=0) == pytest.approx(light, abs=1 / 16)
    assert (np.ptp(levels, axis=0) <= (brightness < 255, 1, 0)).all()


@pytest.mark.parametrize("size", [(9, 7), (1, 1), None])
@pytest.mark.slow
def test_dither_at_full_brightness_is_the_hosts(size):
    display = GAPS["staggered"]
    if size:
        display = Display(chip="DM13H", length=12, width=size[0], height=size[1], depth=5, dither=True)
    picture = random_picture(display)
    assert written(display, picture).tolist() == to_levels(display, picture).tolist()


def test_the_scaler_rounds_by_its_offset_and_keeps_each_tag():
    scaler, random, results = Scaler(10, tag=4), Random(1), []
    operands = [
        {"value": random.getrandbits(10), "offset": random.getrandbits(8), "tag": n} for n in range(16)
    ]

    async def bench(ctx):
        ctx.set(scaler.factor, 0xB5)
        await send(ctx, scaler.input, operands)
        await ctx.tick().until(scaler.idle)

    run(scaler, bench, collector(scaler.output, results, stall=0.9))
    assert [(r.value, r.tag) for r in results] == [
        (o["value"] * 0xB5 + o["offset"] >> 8, o["tag"]) for o in operands
    ]


def test_a_map_table_gives_every_entry_and_gap_three_cycles_later():
    entries = np.random.default_rng(1).integers(NO_ENTRY, 7, (5, 11))
    table = MapTable(entries, ("y", "x"), 3)

    async def bench(ctx):
        for y, x in np.ndindex(8, 16):
            ctx.set(table.index, {"y": y, "x": x})
            await idle(ctx, 3)
            assert (ctx.get(table.entry) if ctx.get(table.hit) else NO_ENTRY) == (
                entries[y, x] if y < 5 and x < 11 else NO_ENTRY
            )

    run(table, bench)


@pytest.mark.usefixtures("never_elaborated")
@pytest.mark.parametrize(
    "display",
    [
        *(load(EXAMPLES / f"{name}.toml") for name in ("hub75", "hub75-outdoor", "hub12", "wall")),
        Display(
            chip="DM631",
            length=1000,
            width=100,
            height=50,
            layout=Layout(direction="columns", serpentine=True),
        ),
    ],
    ids=["hub75", "outdoor", "hub12", "wall", "serpentine columns"],
)
@pytest.mark.slow(unless=["outdoor", "hub12"])
def test_a_regular_layout_takes_far_less_than_a_table_of_its_leds(display):
    addresses, _ = led_addresses(display)
    width = int(addresses.max()).bit_length()
    assert MapTable(addresses, "yxs", width)._split.bits < addresses.size * width / 8


def raster(lines, value=0):
    """A frame whose lines have these lengths. Green holds `value`."""
    return [
        {"r": x, "g": value, "b": y, "first": x == y == 0, "last": x == length - 1}
        for y, length in enumerate(lines)
        for x in range(length)
    ]


@pytest.mark.parametrize(
    "spoilt",
    [
        raster([3, 3])[:-1],
        raster([3]),
        raster([2, 3]),
        raster([3, 2, 1]),
        raster([4, 3, 3]),
        raster([3, 7]),
        raster([3, 3])[1:],
        raster([3, 3, 3])[3:],
    ],
    ids=[
        "a pixel short",
        "a line short",
        "short line",
        "short last line",
        "long line",
        "long last line",
        "no first",
        "joined late",
    ],
)
def test_a_frame_of_the_wrong_shape_is_not_committed_and_the_next_is_right(spoilt):
    decoder, commands = RasterDecoder(Display(chip="DM631", length=2, width=3, height=2)), []

    async def bench(ctx):
        await send(ctx, decoder.pixels, raster([3, 3, 3], 1) + spoilt + raster([3, 3], 2))
        await idle(ctx, 20)

    run(decoder, bench, collector(decoder.commands, commands))
    assert [command.color.g for command in commands if command.commit] == [1, 2]
    whole = [(x, y, x, y) for y in range(2) for x in range(3)]
    assert [(c.x, c.y, c.color.r, c.color.b) for c in commands if c.color.g] == whole * 2


@pytest.mark.parametrize(("brightness", "code"), [(255, None), (128, 32), (1, 0), (0, 0)])
def test_gbc_is_written_only_when_the_dimmed_code_changes(brightness, code):
    # The current is (code + 1) / 128, from code 64.
    writer, words = GbcWriter(chain("DM13H", 2), dims=True, writable=False), []

    async def bench(ctx):
        ctx.set(writer.brightness, brightness)
        await idle(ctx, 100)
        assert ctx.get(writer.settled) and len(words) == 2 * (code is not None)

    run(writer, bench, collector(writer.settings.words, words))
    assert set(words) == (set() if code is None else {code << 3 | 0b100})


SIGN = Display(chip="DM631", length=1, width=4, height=1)
SCATTERED = tuple(
    (int(n), *divmod(place, 96), "W") for place, n in enumerate(np.random.default_rng(1).permutation(9216))
)


@pytest.mark.usefixtures("never_elaborated")
@pytest.mark.parametrize("controller", [PixelController, WishboneController])
@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("calibration", {"calibration": (0.5,) * 16}),
        ("max_amps", {"power": Power(max_amps=0.2, led_ma=dict.fromkeys("RGB", 20))}),
        ("boot", {"boot": "test"}),
        ("timeout_s", {"timeout_s": 1}),
        ("map", {"length": 576, "width": 96, "height": 96, "colors": "W", "layout": Layout(map=SCATTERED)}),
        ("width and height", {"width": 2000, "height": 2000, "layout": Layout(map=((0, 0, 0, "R"),))}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow(unless=["calibration--WishboneController", "boot--WishboneController"])
def test_a_key_that_the_gateware_cannot_honour_is_refused_by_name(controller, key, change):
    with pytest.raises(InputError, match=key):
        controller(replace(SIGN, **change))


@pytest.mark.usefixtures("never_elaborated")
@pytest.mark.slow
def test_a_current_limit_that_full_white_keeps_is_honoured():
    assert PixelController(replace(SIGN, power=Power(max_amps=0.24, led_ma=dict.fromkeys("RGB", 20)))).pixels


@pytest.mark.slow
def test_a_pixel_controller_is_the_same_gateware_at_any_baud():
    display = load(Path(__file__).parents[3] / "examples/hub75.toml")
    designs = [PixelController(replace(display, baud=baud)) for baud in (115_200, 3_000_000, 12_000_000)]
    assert len({rtlil.convert(design, emit_src=False) for design in designs}) == 1
