"""`Bench` around real designs."""

from math import ceil

import pytest
from amaranth import ClockDomain, ClockSignal, Fragment, Module, Signal
from amaranth.lib.memory import Memory

from dmchain.chips import Job
from dmchain.chips.assembler import program
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.gateware import Controller
from dmchain.sim import Bench, Panel


def send(bench, stream, payload):
    bench.set(stream.payload, payload)
    bench.set(stream.valid, 1)
    while not bench.get(stream.ready):
        bench.run_cycles(1)
    bench.run_cycles(1)
    bench.set(stream.valid, 0)


@pytest.mark.parametrize("invert", [(), ("clk", "dao", "en_n", "alarm_n")])
@pytest.mark.slow
def test_a_controller_finds_an_open_led_through_its_own_pins(invert):
    display = Display(chip="DM137", length=1, width=4, height=4, colors="W", invert=invert)
    core, found = Controller(display), []
    with Bench(core, Panel.of(display), clock_hz=core.timing.system_hz, pins=core.pins, seed=1) as bench:
        bench.inject("open:0:0:5")
        for level in [1, 0] * 8:
            send(bench, core.levels.words, level)
        bench.set(core.levels.commit, 1)
        bench.run_cycles(1)
        bench.set(core.levels.commit, 0)
        bench.set(core.findings.ready, 1)
        send(bench, core.jobs, Job.ALL_ONES)
        for _ in range(6000):
            bench.run_cycles(1)
            if bench.get(core.findings.valid):
                found.append(bench.get(core.findings.payload))
            elif found and not bench.get(core.working):
                break
        assert [15 - each.position for each in found if each.faulty and each.test == program.Test.OPEN] == [5]
        bench.run_cycles(200)
        assert (bench.measure().levels.tolist(), bench.violations) == ([1, 0] * 8, [])


def test_pins_that_are_neither_an_interface_nor_a_mapping_are_refused():
    with pytest.raises(InputError, match="pins is a list"):
        Bench(None, Panel("DM137"), clock_hz=1e6, pins=[])


def idle_bench(design, **options):
    pins = {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    return Bench(design, Panel("DM13A"), clock_hz=10e6, pins=pins, **options)


def counting(how="used"):
    """A design that counts the cycles of the domain "video", and its count."""
    m, count = Module(), Signal(16)
    if how != "used":
        m.domains.video = ClockDomain(local=how == "local")
    if how == "from a port":
        m.d.comb += ClockSignal("video").eq(Signal(name="pixel_clock"))
    if how == "inverted":
        m.d.comb += ClockSignal("video").eq(~Signal(name="pixel_clock", init=1))
    if how == "divided":
        m.d.sync += ClockSignal("video").eq(~ClockSignal("video"))
    m.d.video += count.eq(count + 1)
    outer = Module()
    outer.submodules.inner = m
    return outer, count


@pytest.mark.parametrize("plain", "01")
@pytest.mark.parametrize(
    ("how", "mhz"), [("used", 25.175), ("defined", 3), ("local", 10), ("from a port", 7), ("used", 0)]
)
def test_a_further_domain_runs_at_its_frequency_and_is_refused_without_one(monkeypatch, plain, how, mhz):
    monkeypatch.setenv("DMCHAIN_PLAIN", plain)
    with pytest.raises(InputError, match="nothing clocks the domain 'video'"):
        idle_bench(counting(how)[0])
    design, count = counting(how)
    with idle_bench(design, clocks={"video": mhz * 1e6}) as bench:
        bench.run(10e-6)
        assert bench.get(count) == ceil(10 * mhz)


def test_an_inverted_input_is_a_clock_too():
    with pytest.raises(InputError, match="nothing clocks the domain 'video'"):
        idle_bench(counting("inverted")[0])
    design, count = counting("inverted")
    with idle_bench(design, clocks={"video": 7e6}) as bench:
        bench.run(10e-6)
        assert bench.get(count) == pytest.approx(70, abs=1)


def test_a_clock_that_the_design_makes_needs_no_frequency():
    design, count = counting("divided")
    with idle_bench(design) as bench:
        bench.run_cycles(19)
        assert bench.get(count) == 10


def test_a_design_may_define_sync_itself():
    m, count = Module(), Signal(8)
    m.domains.sync = ClockDomain()
    m.d.sync += count.eq(count + 1)
    with idle_bench(m) as bench:
        bench.run_cycles(20)
        assert bench.get(count) == 20


def test_a_domain_that_only_a_memory_uses_is_refused_too():
    m = Module()
    m.submodules.memory = memory = Memory(shape=8, depth=4, init=[])
    memory.read_port(domain="scan")
    with pytest.raises(InputError, match="'scan'"):
        idle_bench(m)


def test_edges_that_coincide_do_not_race():
    m, here, there = Module(), Signal(init=1), Signal()
    m.d.sync += here.eq(there)
    m.d.twin += there.eq(here)
    with idle_bench(m, clocks={"twin": 10e6}) as bench:
        bench.set(here, 1)
        bench.run_cycles(5)
        assert (bench.get(here), bench.get(there)) == (0, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"clocks": {"video": 1e6, "audio": 1e6}}, "no domain 'audio'"),
        ({"clocks": {"video": -1}}, "give it in Hz"),
        ({"clocks": {"video": float("nan")}}, "give it in Hz"),
        ({"clocks": {"video": "25 MHz"}}, "give it in Hz"),
        ({"clocks": {"sync": 1e6}}, "clock_hz"),
        ({"signals": {"a $end": Signal()}}, "cannot name"),
        ({"signals": {"wide": Signal(65)}}, "65 bits"),
        ({"signals": {"port": object()}}, "no Amaranth value"),
    ],
)
def test_bad_clocks_and_signals_are_refused(options, words):
    design = Fragment.get(counting()[0], None)
    with pytest.raises(InputError, match=words):
        idle_bench(design, **options)
