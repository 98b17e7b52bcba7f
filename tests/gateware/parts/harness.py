"""Runs one component alone, at its ports, in Amaranth's simulator."""

from random import Random

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.sim import Simulator

from dmchain.display import Display
from dmchain.gateware.core.clock_divider import ClockDivider
from dmchain.gateware.core.store.memory import BlockMemory, MemorySignature
from dmchain.gateware.lib.part import Part


def chain(chip, length=1, **keys):
    return Display(chip=chip, length=length, width=1, height=1, colors="W", **keys)


class SinglePortMemory(Part):
    """A frame memory that promises no more than MemorySignature: a write spoils the read of its cycle."""

    def __init__(self, *shape):
        self._inner = BlockMemory(*shape)
        self.memory = self._inner.memory
        super().__init__(MemorySignature(*shape))

    def elaborate(self, platform):
        m, spoilt = Module(), Signal.like(self.read_data)
        m.submodules.inner = inner = self._inner
        for name in "write", "write_addr", "write_lanes", "write_data", "read_addr":
            m.d.comb += getattr(inner, name).eq(getattr(self, name))
        m.d.sync += spoilt.eq(self.write.replicate(len(spoilt)))
        m.d.comb += self.read_data.eq(inner.read_data ^ spoilt)
        return m


def clocked(part, divider=1):
    """The part with a clock divider on its `beat`. `decide` is first high in cycle 1."""
    m = Module()
    m.submodules.part, m.submodules.divider = part, (clock := ClockDivider(divider))
    m.d.comb += part.beat.eq(clock.beat)
    return m


def run(design, bench, *background, limit=100_000):
    """Run until `bench` returns, and return its result."""
    top, results = Module(), []
    top.domains.sync, top.submodules.design = ClockDomain("sync"), design

    async def main(ctx):
        results.append(await bench(ctx))

    simulator = Simulator(top)
    simulator.add_clock(1e-6)
    simulator.add_testbench(main)
    for other in background:
        simulator.add_testbench(other, background=True)
    for _ in range(4 * limit):
        if not simulator.advance():
            return results[0]
    raise AssertionError("the test hangs")


def waves(design, inputs, *outputs):
    """Drive `inputs`, pairs of a port and its value in each cycle, and return each output's values.

    Values are hex digits, with "_" for 0 and "#" for 1. An input keeps its last value.
    """

    async def bench(ctx):
        seen = ["" for _ in outputs]
        for cycle in range(max(len(wave) for _, wave in inputs)):
            for port, wave in inputs:
                digit = wave[min(cycle, len(wave) - 1)]
                ctx.set(Value.cast(port), "_#".index(digit) if digit in "_#" else int(digit, 16))
            for n, port in enumerate(map(Value.cast, outputs)):
                seen[n] += "_#"[ctx.get(port)] if len(port) == 1 else f"{ctx.get(port):x}"
            await ctx.tick()
        return seen

    return run(design, bench)


async def idle(ctx, cycles):
    for _ in range(cycles):
        await ctx.tick()


async def pulse(ctx, port):
    ctx.set(port, 1)
    await ctx.tick()
    ctx.set(port, 0)


async def send(ctx, stream, payloads, gap=3):
    """Offer each payload until it is taken, after a random gap."""
    random = Random(1)
    for payload in payloads:
        await idle(ctx, random.randint(0, gap))
        ctx.set(stream.payload, payload)
        ctx.set(stream.valid, 1)
        await ctx.tick().until(stream.ready)
        ctx.set(stream.valid, 0)


def collector(stream, taken, stall=0.5):
    """A background process that takes a stream's payloads into a list, with random stalls."""

    async def collect(ctx):
        random = Random(2)
        while True:
            ctx.set(stream.ready, ready := random.random() >= stall)
            *_, valid, payload = await ctx.tick().sample(stream.valid, stream.payload)
            if ready and valid:
                taken.append(payload)

    return collect


def recorder(strobe, value, seen):
    """A background process that lists `value` in each cycle with `strobe`."""

    async def record(ctx):
        async for *_, on, sample in ctx.tick().sample(strobe, value):
            if on:
                seen.append(sample)

    return record
