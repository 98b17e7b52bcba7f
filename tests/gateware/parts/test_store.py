"""The double buffer, the address counter, the settings store, the gamma table and the test pattern."""

from itertools import product
from random import Random

import pytest
from amaranth.lib import wiring

from dmchain.gateware.core.store.buffers import DoubleBuffer
from dmchain.gateware.core.store.gamma import GammaTable
from dmchain.gateware.core.store.ports import AddressCounter, Geometry
from dmchain.gateware.core.store.settings import SettingsStore
from dmchain.gateware.link.pattern import PatternGenerator
from dmchain.gateware.link.show import ShowDimmer
from dmchain.gateware.pixels.initializer import BankInitializer

from .harness import SinglePortMemory, chain, clocked, collector, idle, pulse, run, send

SHAPE = Geometry(words=3, lanes=2, rows=3, word_bits=5, lane_bits=2)
LINE = Geometry(words=16, lanes=1, rows=1, word_bits=1, lane_bits=1)


def addresses(shape):
    """(row, chain, position) in output order."""
    return list(product(range(shape.rows), range(shape.lanes), reversed(range(shape.words))))


def random_frame(shape, seed):
    random = Random(seed)
    return [random.getrandbits(shape.word_bits) for _ in addresses(shape)]


async def write_shuffled(ctx, buffer, frame):
    words = [
        {"address": {"row": row, "chain": lane, "position": position}, "data": word}
        for (row, lane, position), word in zip(addresses(SHAPE), frame, strict=True)
    ]
    await send(ctx, buffer.write.words, Random(frame[0]).sample(words, len(words)))


async def read_back(ctx, buffer, shape=SHAPE):
    frame = []
    await ctx.tick().until(buffer.beat.advance)
    ctx.set(buffer.read, 1)
    for row, lane, position in addresses(shape):
        frame.append(0)
        for plane in range(shape.word_bits):
            for port, value in (buffer.row, row), (buffer.position, position), (buffer.plane, plane):
                ctx.set(port, value)
            await ctx.tick().until(buffer.beat.advance)
            frame[-1] |= (ctx.get(buffer.bits) >> lane & 1) << plane
    return frame


@pytest.mark.parametrize("divider", [1, 3])
@pytest.mark.slow
def test_words_written_in_random_order_are_read_only_after_their_commit_and_swap(divider):
    buffer, first, second = (
        DoubleBuffer(SHAPE, SinglePortMemory),
        random_frame(SHAPE, 1),
        random_frame(SHAPE, 2),
    )

    async def bench(ctx):
        shown = [0] * len(first)
        for frame in first, second, first[::-1]:
            await write_shuffled(ctx, buffer, frame)
            await pulse(ctx, buffer.swap)
            await pulse(ctx, buffer.write.commit)
            assert ctx.get(buffer.write.waiting)
            assert await read_back(ctx, buffer) == shown
            await pulse(ctx, buffer.swap)
            assert not ctx.get(buffer.write.waiting)
            assert await read_back(ctx, buffer) == (shown := frame)

    run(clocked(buffer, divider), bench)


def test_a_committed_bank_takes_no_word_and_no_second_commit():
    buffer = DoubleBuffer(SHAPE, SinglePortMemory)

    async def bench(ctx):
        await pulse(ctx, buffer.write.commit)
        ctx.set(buffer.write.words.valid, 1)
        for _ in range(20):
            assert not ctx.get(buffer.write.words.ready)
            await ctx.tick()
        ctx.set(buffer.write.commit, 1)
        await pulse(ctx, buffer.swap)
        assert not ctx.get(buffer.write.waiting)

    run(clocked(buffer), bench)


def test_words_read_as_the_default_unless_a_committed_bank_is_in_use():
    buffer, frame = DoubleBuffer(SHAPE, SinglePortMemory, default=0b10110), random_frame(SHAPE, 3)
    default = [0b10110] * len(frame)

    async def bench(ctx):
        assert (ctx.get(buffer.valid), await read_back(ctx, buffer)) == (0, default)
        await write_shuffled(ctx, buffer, frame)
        await pulse(ctx, buffer.write.commit)
        ctx.set(buffer.blank, 1)
        await pulse(ctx, buffer.swap)
        assert (ctx.get(buffer.valid), await read_back(ctx, buffer)) == (1, frame)
        ctx.set(buffer.use_default, 1)
        assert await read_back(ctx, buffer) == default
        ctx.set(buffer.use_default, 0)
        await pulse(ctx, buffer.swap)
        assert (ctx.get(buffer.valid), await read_back(ctx, buffer)) == (0, default)
        ctx.set(buffer.read, 0)
        await idle(ctx, 2)
        assert ctx.get(buffer.bits) == 0

    run(clocked(buffer), bench)


@pytest.mark.parametrize("retain", [False, True])
def test_a_bank_starts_black_or_with_retain_as_the_frame_before(retain):
    initializer, buffer = (
        BankInitializer(SHAPE, retain=retain),
        DoubleBuffer(SHAPE, SinglePortMemory, copies=retain),
    )
    buffer.memory.memory.init = [0xF] * SHAPE.depth  # garbage
    m, writer = clocked(buffer), initializer.input
    m.submodules.initializer = initializer
    wiring.connect(m, initializer.output, buffer.write)
    m.d.comb += buffer.copy.eq(initializer.copy)

    async def bench(ctx):
        frame = [0] * 18
        for number, word in (0, 0b10111), (17, 0b11001), (0, 0b00110):
            row, lane, position = addresses(SHAPE)[number]
            await send(
                ctx,
                writer.words,
                [{"address": {"row": row, "chain": lane, "position": position}, "data": word}],
            )
            await pulse(ctx, writer.commit)
            await pulse(ctx, buffer.swap)
            frame = [word if n == number else retain * old for n, old in enumerate(frame)]
            assert await read_back(ctx, buffer) == frame  # while the other bank is being filled

    run(m, bench)


def counted(shape):
    counter, buffer = AddressCounter(shape), DoubleBuffer(shape, SinglePortMemory)
    m = clocked(buffer)
    m.submodules.counter = counter
    wiring.connect(m, counter.write, buffer.write)
    return m, counter.load, buffer


@pytest.mark.parametrize("shape", [LINE, Geometry(words=2, lanes=2, rows=2, word_bits=5, lane_bits=2)])
@pytest.mark.slow
def test_a_restart_at_any_cycle_with_valid_held_high_begins_a_whole_new_frame(shape):
    design, load, buffer = counted(shape)
    size = len(addresses(shape))

    async def bench(ctx):
        for cycles in range(2 * shape.pieces * size + 4):
            frame = random_frame(shape, cycles)
            ctx.set(load.words.valid, 1)
            ctx.set(load.words.payload, -1)
            await idle(ctx, cycles)
            await pulse(ctx, load.restart)
            for word in frame:
                assert not ctx.get(load.full), cycles
                await send(ctx, load.words, [word], gap=0)
            assert ctx.get(load.full)
            await pulse(ctx, load.commit)
            await pulse(ctx, buffer.swap)
            assert await read_back(ctx, buffer, shape) == frame, cycles

    run(design, bench)


def test_only_a_full_set_is_committed_and_that_wins_over_a_restart():
    design, load, buffer = counted(SHAPE)
    frame = random_frame(SHAPE, 4)

    async def bench(ctx):
        await send(ctx, load.words, frame[:-1])
        await pulse(ctx, load.commit)
        assert not ctx.get(load.waiting)
        await send(ctx, load.words, frame[-1:])
        ctx.set(load.words.valid, 1)  # one too many
        await idle(ctx, 10)
        ctx.set(load.restart, 1)
        await pulse(ctx, load.commit)
        assert (ctx.get(load.waiting), ctx.get(load.full)) == (1, 0)
        await pulse(ctx, buffer.swap)
        assert await read_back(ctx, buffer) == frame

    run(design, bench)


@pytest.mark.parametrize(
    ("chip", "loaded", "flag", "sent"),
    [
        ("DM13H", [0b1010101_111, 0b0000011_000], None, "0000011000 1010101101"),  # NU is always 0
        ("DM13H", [0, 0], "start_up", "1000000100 1000000100"),
        ("DM634", [0b1100000_1, 0b0000011_0], None, "00000110 11000000"),
        ("DM634", [0b1100000_0, 0b0000011_0], "aux", "00000111 11000001"),
    ],
)
def test_command_words_leave_farthest_chip_first_and_highest_bit_first(chip, loaded, flag, sent):
    store = SettingsStore(chain(chip, 2))

    async def bench(ctx):
        await send(ctx, store.load.words, loaded)
        await pulse(ctx, store.load.commit)
        await pulse(ctx, store.swap)
        await ctx.tick().until(store.beat.advance)
        ctx.set(store.read, 1)
        ctx.set(getattr(store, flag or "read"), 1)
        for bit in sent.replace(" ", ""):
            await ctx.tick().until(store.beat.advance)
            assert ctx.get(store.bits) == int(bit)

    run(clocked(store), bench)


def test_the_gamma_table_looks_values_up_in_the_last_committed_table_and_passes_levels():
    gamma, random, taken = GammaTable(12), Random(5), []
    table, values = [random.getrandbits(12) for _ in range(256)], list(random.randbytes(30))

    async def bench(ctx):
        await send(ctx, gamma.table.words, table, gap=1)
        assert (ctx.get(gamma.table.full), ctx.get(gamma.loaded)) == (1, 0)
        await pulse(ctx, gamma.table.commit)
        await pulse(ctx, gamma.table.restart)
        await send(ctx, gamma.table.words, [7] * 256, gap=0)  # never committed
        assert ctx.get(gamma.loaded)
        await send(ctx, gamma.input.words, [0xABC])
        ctx.set(gamma.lookup, 1)
        await send(ctx, gamma.input.words, [value << 4 for value in values], gap=1)

    run(gamma, bench, collector(gamma.output.words, taken))
    assert taken == [0xABC] + [table[value] for value in values]


def dimmed(levels, dimming, from_flash=1, dither=False):
    dimmer, taken = ShowDimmer(8, dither=dither), []

    async def bench(ctx):
        ctx.set(dimmer.from_flash, from_flash)
        ctx.set(dimmer.dimming, dimming)
        await ctx.tick()
        for _ in range(2):
            await pulse(ctx, dimmer.input.restart)
            await send(ctx, dimmer.input.words, levels, gap=1)

    run(dimmer, bench, collector(dimmer.output.words, taken))
    assert taken[: len(levels)] == taken[len(levels) :]  # a still picture does not crawl
    return taken[: len(levels)]


@pytest.mark.slow
def test_only_a_shows_levels_are_dimmed_and_dither_keeps_each_colours_light():
    levels = [255, 100, 2, 0]
    assert dimmed(levels, 64) == [64, 25, 1, 0]
    assert dimmed(levels, 255) == dimmed(levels, 64, from_flash=0) == levels
    patch = dimmed([20, 3, 0] * 32, 13, dither=True)
    assert [sum(patch[color::3]) for color in range(3)] == pytest.approx([32.5, 4.9, 0], abs=1)


def test_the_pattern_lights_one_output_and_moves_it_on():
    design, load, buffer = counted(LINE)
    design.submodules.pattern = pattern = PatternGenerator(depth=1, system_hz=2000)
    wiring.connect(design, pattern.levels, load)

    async def bench(ctx):
        lit = []
        for _ in range(20):
            await ctx.tick().until(load.waiting)
            await pulse(ctx, buffer.swap)
            frame = await read_back(ctx, buffer, LINE)
            assert sum(frame) == 1
            lit.append(frame.index(1))
        return lit

    lit = run(design, bench)
    assert lit == sorted(lit) and set(lit) == {0, 1, 2}  # some 700 cycles, at 256 a step
