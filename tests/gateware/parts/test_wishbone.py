"""The Wishbone slave's registers, alone. The offsets and bits are those of docs/core.md."""

from random import Random

from dmchain.chips import Job
from dmchain.display import Display
from dmchain.gateware.pixels.wishbone import RegisterFile

from .harness import collector, idle, pulse, run, send

COMMIT, STATUS, BRIGHTNESS, GBC, JOB, FAULT, PIXELS, STRIDE = 0, 4, 8, 12, 16, 20, 64, 32
WORKING, IGNORED, VALID = 1 << 2, 1 << 3, 1 << 27


def registers():
    return RegisterFile(Display(chip="DM13H", length=2, width=5, height=2), [Job.RESTART, Job.SMART])


async def access(ctx, wb, offset, data=None):
    """One classic cycle. The next may follow at once."""
    ports = {"cyc": 1, "stb": 1, "we": data is not None, "sel": 0xF, "adr": offset // 4, "dat_w": data or 0}
    for name, value in ports.items():
        ctx.set(getattr(wb, name), value)
    (read,) = await ctx.tick().sample(wb.dat_r).until(wb.ack)
    ctx.set(wb.stb, 0)
    return read


def test_pixels_and_commits_leave_in_the_order_of_their_writes():
    slave, random, commands = registers(), Random(1), []
    writes = [
        None if n % 4 == 3 else (random.randrange(5), random.randrange(2), random.getrandbits(24))
        for n in range(24)
    ]

    async def bench(ctx):
        for pixel in writes:
            offset, data = (PIXELS + 4 * pixel[0] + STRIDE * pixel[1], pixel[2]) if pixel else (COMMIT, 1)
            await access(ctx, slave.wb, offset, data)
        await ctx.tick().until(~slave.commands.valid)

    run(slave, bench, collector(slave.commands, commands, stall=0.9))
    assert [(c.x, c.y, c.color.as_bits()) if c.draw else None for c in commands] == writes
    assert [c.commit for c in commands] == [pixel is None for pixel in writes]


def test_each_fault_is_read_once_and_no_other_access_takes_one():
    slave, read = registers(), []
    faults = [{"kind": 1, "chain": n, "chip": 1000 - n, "output": 15 - n, "row": 31 - n} for n in range(6)]

    async def offer(ctx):
        await send(ctx, slave.faults, faults, gap=40)

    async def bench(ctx):
        for _ in range(20):
            for other in (STATUS,), (BRIGHTNESS,), (GBC,), (PIXELS,), (FAULT, 1):
                await access(ctx, slave.wb, *other)
            read.extend([await access(ctx, slave.wb, FAULT) for _ in range(2)])

    run(slave, bench, offer)
    words = [VALID | (31 - n) << 22 | (15 - n) << 18 | (1000 - n) << 8 | n << 4 | 1 for n in range(6)]
    assert [word for word in read if word] == words


def test_a_job_is_kept_until_it_is_taken_and_a_second_is_ignored():
    slave = registers()

    async def bench(ctx):
        await access(ctx, slave.wb, JOB, Job.SMART)
        assert await access(ctx, slave.wb, STATUS) == WORKING
        await access(ctx, slave.wb, JOB, Job.RESTART)
        assert await access(ctx, slave.wb, STATUS) == WORKING | IGNORED
        assert (ctx.get(slave.jobs.valid), ctx.get(slave.jobs.payload)) == (1, Job.SMART)
        await pulse(ctx, slave.jobs.ready)
        await idle(ctx, 3)
        assert await access(ctx, slave.wb, STATUS) == 0

    run(slave, bench)
