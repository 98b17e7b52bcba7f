"""The SPI transport on a clock of its own, the fast parser, and the store of `frame_bits = 8`."""

from random import Random

import numpy as np
import pytest
from amaranth import Module, Signal

from dmchain.display import Timing
from dmchain.errors import InputError
from dmchain.gateware import Controller, SpiController
from dmchain.gateware.controllers import LinkController
from dmchain.gateware.link.spi import SpiSlave
from dmchain.protocol import Request, Result

from .harness import SinglePortMemory, chain, collector, idle, pulse, recorder, run, send
from .test_link import on_wire, packet, replies_in


async def select(ctx, slave, data, cycles_a_clock, cut=0):
    """One select of a master in mode 0. The system clock's period is 1 us. `cut` clocks are left out."""
    half_s, bits, back = 0.5e-6 * cycles_a_clock, "".join(f"{byte:08b}" for byte in data), ""
    ctx.set(slave.cs_n, 0)
    for bit in bits[: len(bits) - cut]:
        ctx.set(slave.copi, int(bit))
        await ctx.delay(half_s)
        back += str(ctx.get(slave.cipo))
        ctx.set(slave.sck, 1)
        await ctx.delay(half_s)
        ctx.set(slave.sck, 0)
    ctx.set(slave.cs_n, 1)
    await ctx.delay(half_s)
    return bytes(int(back[n : n + 8], 2) for n in range(0, len(back) - 7, 8))


@pytest.mark.parametrize("cycles_a_clock", [1.37, 1.65, 2.0, 7.3])
def test_bytes_cross_in_both_directions_and_a_cut_byte_is_discarded(cycles_a_clock):
    slave, received, reply = SpiSlave(), [], [0x19, 0x41, 0x4F, 0x00, 0x19]

    async def offer(ctx):
        await send(ctx, slave.reply, reply, gap=20)

    async def bench(ctx):
        ctx.set(slave.flags, {"waiting": 1, "curve": 1})
        await ctx.delay(30.3e-6)
        await select(ctx, slave, b"\xa5\xff", cycles_a_clock, cut=1)
        written = await select(ctx, slave, b"\x01\0\0\0\x80\0\x80", cycles_a_clock)
        poll, first, rest = [await select(ctx, slave, bytes(n), cycles_a_clock) for n in (4, 5, 16)]
        await idle(ctx, 30)  # the collector stalls at random
        assert set(written + poll + first[:4]) == {0b001_1_1001}  # none of these takes a reply's byte
        assert [byte for byte in first + rest if not 0x20 <= byte < 0x40] == reply
        assert rest[-1] == 0b001_0_1001

    run(slave, bench, offer, collector(slave.received, received))
    assert bytes(byte.data for byte in received) == b"\xa5\x01\0\0\0\x80\0\x80" + bytes(25)


@pytest.mark.parametrize(
    "keys",
    [
        *({"depth": depth} for depth in range(1, 13)),
        {"chip": "DM634"},
        {"chip": "DM133"},
        {"depth": 12, "frame_bits": 8, "count": 9},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
@pytest.mark.slow
def test_the_link_keeps_up_with_the_fastest_spi_that_is_allowed(keys):
    display = chain(**{"chip": "DM13H", "link": "spi", "readback": False} | keys)
    link, random, sent, taken_at = LinkController(display), Random(1), [], []
    with pytest.raises(InputError, match=r"spi_mhz = ([\d.]+)") as refusal:
        Timing(chain(**{"chip": "DM13H", "link": "spi", "spi_mhz": 30} | keys), 25e6).check_link()
    cycles_a_byte = 8 * 25 / float(refusal.value.args[0].split()[-3])

    def random_packet(request, count, width):
        return packet(request, [random.getrandbits(width) for _ in range(count)], width)

    packets = [] if display.frame_bits else [random_packet(Request.FRAME, 16, display.depth)]
    if display.depth > 8:
        packets.append(random_packet(Request.CURVE, 256 * display.count, display.depth))
        packets.append(random_packet(Request.FRAME_8, display.outputs, 8))

    async def bench(ctx):
        for data in packets:
            await ctx.tick().until(~link.flags.waiting & ~link.flags.working)
            taken_at.append([])
            await send(ctx, link.received, on_wire(data), gap=0)
            await idle(ctx, 900)

    async def clock(ctx):
        cycle = 0
        async for *_, valid, ready in ctx.tick().sample(link.received.valid, link.received.ready):
            cycle += 1
            if valid and ready:
                taken_at[-1].append(cycle)

    run(link, bench, clock, collector(link.reply, sent, stall=0))
    assert [status.result for status in replies_in(sent) if status.request] == [Result.DONE] * len(packets)
    assert max(np.diff(cycles).max() for cycles in taken_at) < cycles_a_byte


@pytest.mark.slow
def test_a_frame_over_spi_is_shifted_out_and_a_poll_tells_when():
    display = chain("DM631", link="spi", readback=False, clock_mhz=12.5)
    controller, shifted, levels = SpiController(display), [], [Random(n).getrandbits(12) for n in range(16)]
    data = b"\0" + packet(Request.FRAME, levels, 12)

    async def bench(ctx):
        polls = []
        await idle(ctx, 1000)  # the chips' set-up
        for _ in range(2):  # the second frame comes while the first is being shifted
            for part in data[:9], data[9:]:
                await select(ctx, controller, part, 50 / 30)
        for _ in range(30):
            polls.append((await select(ctx, controller, bytes(4), 50 / 30))[3] & 0b101)
        assert (polls[0], polls[-1]) == (0b101, 0b100)  # waiting and showing; then only showing

    run(controller, bench, recorder(controller.pins.clk, controller.pins.dai, shifted))
    assert "".join(map(str, shifted[-384::2])) == "".join(f"{level:012b}" for level in levels[::-1])


@pytest.mark.parametrize(("count", "system_hz"), [(1, 50e6), (5, 50e6), (9, 100e6), (12, 50e6), (13, 50e6)])
@pytest.mark.slow
def test_stored_values_are_shifted_as_their_own_chains_levels(count, system_hz):
    display = chain("DM631", count=count, frame_bits=8, gamma=1, readback=False, vcc=3.3)
    controller, random, shifted = (
        Controller(display, Timing(display, system_hz), SinglePortMemory),
        np.random.default_rng(1),
        [],
    )
    values, tables = random.integers(0, 256, (2, count, 16)), random.integers(0, 4096, (count, 256))
    m, before = Module(), Signal()
    m.submodules.controller = controller
    m.d.sync += before.eq(controller.pins.clk)

    async def load(ctx, port, words):
        await send(ctx, port.words, words.ravel().tolist(), gap=0)
        await pulse(ctx, port.commit)

    async def latched(ctx):
        await ctx.tick().until(controller.pins.lat)
        bits = np.array(shifted[-192:]).reshape(16, 12)[::-1] >> np.arange(count)[:, None, None] & 1
        return (bits @ 2 ** np.arange(11, -1, -1)).tolist()

    async def bench(ctx):
        await load(ctx, controller.levels, values[0])
        await ctx.tick().until(controller.refresh)
        writing = values[1].ravel()[:40]  # while the first is shifted
        await send(ctx, controller.levels.words, writing.tolist()[: 16 * count - 1], gap=0)
        assert await latched(ctx) == np.rint(values[0] * 4095 / 255).tolist()
        await load(ctx, controller.levels, values[1].ravel()[min(40, 16 * count - 1) :])
        await load(ctx, controller.gamma, tables)
        await ctx.tick().until(controller.refresh)
        assert await latched(ctx) == np.take_along_axis(tables, values[1], axis=1).tolist()

    run(m, bench, recorder(controller.pins.clk & ~before, controller.pins.dai, shifted))
