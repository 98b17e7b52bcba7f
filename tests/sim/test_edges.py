"""The bench sees each edge that a chip sees, at its own time, in each of the simulators."""

import pytest
from amaranth import Assert, Cat, ClockDomain, ClockSignal, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.sim import Simulator

from dmchain.errors import InputError
from dmchain.sim import Bench, Mismatch, Panel, PanelModel

WORD = 0xB4D1
LEVELS = [WORD >> n & 1 for n in range(16)]


@pytest.fixture(params=["amaranth", "verilator"])
def engine(request):
    if request.param == "verilator":
        request.getfixturevalue("needs_verilator")
    return request.param


def forwarding(domain="sync", gate=lambda clock: ~clock):
    """A driver whose shift clock is its own clock, gated for 16 cycles. Returns it, and its pins."""
    m, count, word = Module(), Signal(5), Signal(18, init=WORD)
    with m.If(count < 25):
        m.d[domain] += count.eq(count + 1), word.eq(word << 1)
    clk = gate(ClockSignal(domain)) & (count >= 2) & (count < 18)
    return m, {"clk": clk, "lat": count == 20, "dai": word[17]}


def rules(found):
    return {each.rule for each in found}


@pytest.mark.slow(unless=["amaranth"])
def test_a_forwarded_clock_is_timed_by_both_of_its_edges(engine):
    for mhz, broken in (10, False), (80, True):
        design, pins = forwarding()
        with Bench(
            design, Panel("DM137"), clock_hz=mhz * 1e6, pins=pins, engine=engine, record=True
        ) as bench:
            bench.run_cycles(30)
            bench.expect(levels=LEVELS)
            times, levels = bench.pin_changes()["clk"]
            assert times[levels == 1] == pytest.approx([(1.5 + n) * 1000 / mhz for n in range(16)])
            assert "clock-period" in rules(bench.violations) if broken else bench.violations == []


@pytest.mark.slow(unless=["amaranth"])
def test_a_faster_domain_is_timed_too(engine):
    design, pins = forwarding("fast")
    with Bench(
        design, Panel("DM137"), clock_hz=1e6, clocks={"fast": 33e6}, pins=pins, engine=engine
    ) as bench:
        bench.run_cycles(2)
        periods = [each.measured_ns for each in bench.violations if each.rule == "clock-period"]
        assert periods == pytest.approx([1000 / 33] * 15, abs=0.002)
        assert [(event.command, event.bits) for event in bench.events] == [("latch", 16)]


@pytest.mark.slow(unless=["amaranth"])
def test_a_clock_that_is_gated_while_high_is_a_glitch(engine):
    design, pins = forwarding(gate=lambda clock: clock)
    with Bench(design, Panel("DM137"), clock_hz=10e6, pins=pins, engine=engine) as bench:
        bench.run_cycles(30)
        assert [each.time_ns for each in bench.violations if each.rule == "glitch"] == [1700]


def test_pins_that_a_test_sets_with_no_time_between_break_the_rules():
    pins = {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    with Bench(Module(), Panel("DM13A"), clock_hz=1e6, pins=pins) as bench:
        for level in [1, 0] * 128:
            bench.set(pins["clk"], level)
        assert {"glitch", "clock-high"} <= rules(bench.violations)


def test_the_oscillator_keeps_its_rate_beside_a_slow_clock(hand, engine, monkeypatch):
    monkeypatch.setitem(hand.__globals__, "CLOCK_HZ", 1e6)
    bench, levels = (
        hand("DM631", engine=engine),
        [0, 1, 2, 3, 17, 18, 19, 1000, 2047, 2048, 4094, 4095, 5, 5, 6, 0],
    )
    bench.send(levels)
    assert bench.levels() == levels
    bench.exposure()
    bench.run(4096 / 18e6 * 9)
    assert bench.exposure().lit_s == pytest.approx([9 * level / 18e6 for level in levels], rel=1e-4, abs=1e-7)


class Ports(wiring.Component):
    pair: wiring.In(data.StructLayout({"low": 3, "high": signed(70)}))
    offset: wiring.In(8, init=5)
    total: wiring.Out(signed(72))

    def elaborate(self, platform):
        m = Module()
        m.domains.late = ClockDomain(clk_edge="neg", local=True)
        m.d.comb += ClockSignal("late").eq(ClockSignal())
        m.d.late += self.total.eq(self.pair.high + self.pair.low + self.offset)
        m.d.sync += self._count.eq(self._count + 1), self._hidden.eq(1)
        return m

    _count, _hidden = Signal(4, name="count"), Signal(name="hidden")


@pytest.mark.slow(unless=["amaranth"])
def test_set_and_get_reach_the_ports_and_the_listed_signals(engine):
    design, pins = Ports(), {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    options = {"pins": pins, "engine": engine, "signals": {"count": design._count}}
    with Bench(design, Panel("DM137"), clock_hz=1e6, **options) as bench:
        bench.set(design.pair, {"low": 1, "high": -(2**68)})
        bench.set(design.pair.low, 7)
        bench.run_cycles(2)
        assert bench.get(design.total) == 12 - 2**68
        assert (bench.get(design.pair).low, bench.get(Cat(design._count, design.offset))) == (7, 0x53)
        if engine == "verilator":
            with pytest.raises(InputError, match=r"cannot reach 'hidden'.* list it in signals"):
                bench.get(design._hidden)
            with pytest.raises(InputError, match="the design drives 'total'"):
                bench.set(design.total, 0)


@pytest.mark.slow(unless=["amaranth"])
def test_a_failed_assertion_of_the_design_fails_the_run(engine):
    design, pins = forwarding()
    design.d.sync += Assert(~pins["lat"], "latched")
    with Bench(design, Panel("DM137"), clock_hz=1e6, pins=pins, engine=engine) as bench:
        bench.run_cycles(15)
        with pytest.raises(AssertionError, match="Assert"):
            bench.run_cycles(15)


async def send(ctx, model, word, bits, setup_s=20e-9):
    """Shift and latch. Returns what DAO carried."""
    returned = []
    for bit in reversed(range(bits)):
        await ctx.delay(40e-9 - setup_s)
        ctx.set(model.dai, word >> bit & 1)
        await ctx.delay(setup_s)
        returned.append(ctx.get(model.dao))
        ctx.set(model.clk, 1)
        await ctx.delay(20e-9)
        ctx.set(model.clk, 0)
    for level in 1, 0:
        await ctx.delay(200e-9)
        ctx.set(model.lat, level)
    return returned


@pytest.mark.parametrize("plain", "01")
def test_two_panel_models_share_a_simulator(monkeypatch, tmp_path, plain):
    monkeypatch.setenv("DMCHAIN_PLAIN", plain)
    m = Module()
    m.submodules.good = good = PanelModel(Panel("DM137"))
    m.submodules.bad = bad = PanelModel(Panel("DM13A"))

    async def right(ctx):
        for _ in range(2):
            await send(ctx, good, WORD, 16)
        assert first.outputs == [[WORD]]
        returned = await send(ctx, good, WORD, 16)
        assert returned == [level and n != 4 for n, level in enumerate(LEVELS)][::-1]
        first.expect(levels=LEVELS, returned=returned)

    async def hasty(ctx):
        await send(ctx, bad, WORD, 15, setup_s=3e-9)

    sim = Simulator(m)
    sim.add_testbench(right)
    sim.add_testbench(hasty)
    with good.monitor(sim, trace=tmp_path / "good.vcd") as first, bad.monitor(sim) as second:
        first.inject("open:0:0:4")
        sim.run()
    assert (first.violations, first.warnings) == ([], [])
    assert [(event.time_ns, event.bits) for event in first.events] == [(1160, 16), (2520, 16), (3880, 16)]
    assert {(each.rule, each.measured_ns) for each in second.violations} == {("dai-setup", 3)}
    assert rules(second.warnings) == {"short-frame"}
    with pytest.raises(Mismatch):
        second.expect(levels=LEVELS)
    assert "#1160" in (tmp_path / "good.vcd").read_text()


def test_a_panel_model_lights_by_its_own_oscillator():
    model, levels = PanelModel(Panel("DM634")), [4000 * n for n in range(16)]

    async def testbench(ctx):
        await send(ctx, model, sum(level << 16 * n for n, level in enumerate(levels)), 256)
        await ctx.delay((65536 + 30000) / 18e6 - chips.seconds)
        assert chips.outputs == [[0xFF00]]

    sim = Simulator(model)
    sim.add_testbench(testbench)
    with model.monitor(sim) as chips:
        sim.run()
    assert chips.latched.tolist() == levels


def test_a_panel_model_that_is_not_in_the_design_is_refused():
    with pytest.raises(InputError, match="add it as a submodule"):
        with PanelModel(Panel("DM137")).monitor(Simulator(Module())):
            pass
