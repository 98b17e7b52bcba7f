"""The scheduler skips work, and still gives what Amaranth's own simulator gives."""

import gc
import random

import pytest
from amaranth import ClockDomain, Module, Print, Signal, signed
from amaranth.lib.memory import Memory
from amaranth.sim import Simulator

from dmchain.sim import Panel, engines
from dmchain.sim.engines.scheduler import Scheduler


def awkward_design():
    """Three clocks, both kinds of reset, a signal driven in parts, and a memory with ports in each domain."""
    m = Module()
    m.domains.a, m.domains.b = a, b = ClockDomain("a"), ClockDomain("b", clk_edge="neg", async_reset=True)
    m.domains.half = half = ClockDomain("half", reset_less=True)
    x, enable, count, slow, split, total = (Signal(shape) for shape in (4, 1, 4, 4, 8, signed(6)))
    with m.If(enable):
        m.d.a += count.eq(count + 1)
        m.d.comb += split[:2].eq(x)
    m.d.comb += half.clk.eq(count[0]), split[1:4].eq(count)
    m.d.half += slow.eq(slow + count)
    m.d.b += total.eq(total - x), split[4:].eq(x)
    m.d.a += Print("first", x), Print("second")
    m.submodules.memory = memory = Memory(shape=4, depth=4, init=[1, 2, 3, 4])
    writes = [memory.write_port(domain=name) for name in "ba"]
    reads = [memory.read_port(domain=name) for name in ("comb", "b")]
    reads.append(memory.read_port(domain="a", transparent_for=writes[1:]))
    for port in writes:
        m.d.comb += port.addr.eq(x), port.data.eq(slow + total), port.en.eq(enable)
    m.d.comb += [port.addr.eq(x) for port in reads]
    inputs = [a.clk, b.clk] * 6 + [a.rst, b.rst, x, x, enable, count, memory.data[1]]
    return m, inputs, [count, slow, split, total, *(port.data for port in reads)]


def poke(ctx, inputs, outputs):
    draw, seen = random.Random(3), []
    for _ in range(1500):
        ctx.set(signal := draw.choice(inputs), draw.getrandbits(4) % 2 ** signal.shape().width)
        seen.append(tuple(map(ctx.get, outputs)))
    return seen


def test_every_value_and_print_is_as_in_amaranths_own_simulator(capsys):
    expected, (top, *signals) = [], awkward_design()

    async def testbench(ctx):
        expected.extend(poke(ctx, *signals))

    simulator = Simulator(top)
    simulator.add_testbench(testbench)
    simulator.run()
    printed = capsys.readouterr().out
    assert len(set(expected)) > 100 and printed.count("second") > 50

    top, *signals = awkward_design()
    assert Scheduler(top).call(lambda ctx: poke(ctx, *signals)) == expected
    assert capsys.readouterr().out == printed


def test_the_collector_runs_again_after_a_design_that_fails(monkeypatch):
    monkeypatch.setattr(engines, "Breadboard", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        engines.start_engine("amaranth", Panel("DM13A", 1), None)
    assert gc.isenabled()
