"""Both engines, on both of their paths, give the same pins, edge for edge, and the same light."""

import random
import shutil

import numpy as np
import pytest

from dmchain.chips import CHIPS
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.protocol import frame_packet
from dmchain.sim import MODELS, Readings, Simulation, engines
from dmchain.sim.engines import choose_engine, compiler
from dmchain.sim.engines.base import plain_requested

BOTH = "amaranth", "verilator"

# Options and a fault that bring out what is special to a chip. The others get an open LED.
CASES = {
    "DM133": ({"short_sense": True}, "short"),
    "DM137": ({"dao_edge": "falling"}, "short"),
    "DM13H": ({"depth": 2, "scan_rows": 2}, "gnd"),
}


def record(bench):
    pins = {name: [array.tolist() for array in edges] for name, edges in bench.pin_changes().items()}
    light = bench.exposure().weighted_s.round(15).tolist()
    return pins, light, bench.latched.tolist(), bench.gbc, bench.pwm_clock, bench.violations


def break_every_rule(hand, chip, reading, engine, rounds=250):
    """Commands cut short, edges in the same instant, and faults and power that come and go."""
    commands = [pattern for pattern in MODELS[chip].commands.values() if pattern.isalpha()]
    commands += ["LCcl", "LCcCcCc", "Cc" * 9]
    draw = random.Random(7)
    readings = Readings.every(chip)[reading]
    bench = hand(
        chip,
        2 if MODELS[chip].bits > 1 else 3,  # so that two neighbours are bypassed
        count=2,
        scan_rows=2,
        engine=engine,
        seed=2,
        record=True,
        readings=readings,
        oscillator_hz=None,
    )
    pins = [(name, width) for name, width in bench.panel.inputs.items() if name != "row_lines"]
    for _ in range(rounds):
        bench.edges(draw.choice(commands)[: draw.choice([5, 99, 99])])
        if draw.random() < 0.3:
            bench.shift(draw.getrandbits(20), draw.randrange(20))
            bench.move(clk=draw.getrandbits(1))
        for _ in range(draw.randrange(4)):
            bench.move(**{name: draw.getrandbits(width) for name, width in pins if draw.random() < 0.4})
        bench.move(clk=0, lat=0)
        chain, place = draw.randrange(2), draw.randrange(2)
        kind = draw.choice(["open", "short", "gnd"])
        led = f"{kind}:{chain}:{place}:{draw.randrange(16)}:{draw.randrange(2)}"
        wire = f"{draw.choice(['cut', 'noisy'])}:{chain}:{place}"
        draw.choice([bench.inject, bench.clear, bench.clear])(draw.choice([led, wire]))
        bench.set_temperature(chain, place, draw.randrange(200))
        if draw.random() < 0.1:
            bench.power_cycle()
    assert bench.circuit.engine.plain == plain_requested()
    found = record(bench)
    assert len(found[0]["dao"][0]) > rounds // 5
    return found


def show_reset_and_diagnose(chip, engine):
    options, kind = CASES.get(chip, ({"pwm_clock": "external"} if CHIPS[chip].pwm else {}, "open"))
    display = Display(chip=CHIPS[chip], length=2, width=5, height=2, baud=6_000_000, **options)
    levels = np.random.default_rng(1).integers(0, 2**display.depth, display.outputs)
    method = "monitor" if chip in ("DM633", "DM634") else None  # their default takes six periods
    with Simulation(display, engine=engine, record=True, return_delay_ns=33) as sim:
        sim.inject(f"{kind}:0:1:9")
        sim.run_cycles(150)
        sim.reset()
        client = Client(display, sim.port)
        client.send_levels(levels)
        diagnosis, seen = client.diagnose(method), sim.measure()
        assert [(f.kind, f.chip, f.output) for f in diagnosis.faults] == [(kind, 1, 9)]
        assert seen.levels.tolist() == levels.tolist()
        assert sim.circuit.engine.plain == plain_requested()
        return record(sim), diagnosis.to_json(), seen.refresh_hz


@pytest.fixture(params=BOTH)
def engine(request):
    if request.param == "verilator":
        request.getfixturevalue("needs_verilator")
    return request.param


@pytest.fixture
def on_each_path(monkeypatch):
    """Calls a function on the fast path and then on the plain one, and returns both results."""

    def call(function, *args):
        for plain in "01":
            monkeypatch.setenv("DMCHAIN_PLAIN", plain)
            assert plain_requested() == (plain == "1")
            yield function(*args)

    return call


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.parametrize("chip", MODELS)
@pytest.mark.parametrize("reading", [0, -1], ids=["first", "last"])
@pytest.mark.slow(unless=["last-DM137"])
def test_the_models_agree_on_pins_that_break_every_rule(hand, chip, reading):
    on_amaranth, on_verilator = (break_every_rule(hand, chip, reading, engine) for engine in BOTH)
    assert on_amaranth == on_verilator


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.parametrize("chip", [name for name, chip in CHIPS.items() if chip.methods])
@pytest.mark.slow
def test_a_picture_a_reset_and_a_diagnosis_are_the_same_on_both(chip):
    on_amaranth, on_verilator = (show_reset_and_diagnose(chip, engine) for engine in BOTH)
    assert on_amaranth == on_verilator


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.parametrize("plain", ["0", "1"])
@pytest.mark.slow
def test_a_frame_over_spi_gives_the_same_trace_on_each_path(tmp_path, monkeypatch, plain):
    display = Display(chip="DM631", length=1, width=5, height=1, gamma=1, link="spi")
    levels = np.random.default_rng(1).integers(0, 4096, 16)

    def trace(engine):
        with Simulation(display, engine=engine, trace=tmp_path / "trace.vcd") as sim:
            assert sim.circuit.engine.plain == plain_requested()
            sim.port.hz, sim.port.phase = 28.7e6, 0.3
            sim.run_cycles(500)
            sim.port.write(frame_packet(display, levels))
            sim.port.exchange(bytes(60))
            assert sim.latched.ravel().tolist() == levels.tolist()
        return sim.trace.read_text()

    expected = trace("verilator")
    monkeypatch.setenv("DMCHAIN_PLAIN", plain)
    assert [trace(engine) for engine in BOTH] == [expected, expected]


@pytest.mark.parametrize("chip", MODELS)
@pytest.mark.slow
def test_the_plain_path_gives_the_same_edges_for_pins_that_break_every_rule(hand, on_each_path, engine, chip):
    fast, plain = on_each_path(break_every_rule, hand, chip, -1, engine, 40 if engine == "amaranth" else 250)
    assert fast == plain


@pytest.mark.parametrize("chip", [name for name, chip in CHIPS.items() if chip.methods])
@pytest.mark.slow
def test_the_plain_path_gives_the_same_edges_for_a_picture_and_a_diagnosis(on_each_path, engine, chip):
    fast, plain = on_each_path(show_reset_and_diagnose, chip, engine)
    assert fast == plain


@pytest.mark.usefixtures("needs_verilator")
def test_auto_compiles_only_for_a_run_that_repays_it():
    assert (choose_engine("auto", 2, 1000), choose_engine("auto", 2, 1e6)) == BOTH


def test_without_a_compiler_auto_falls_back_and_verilator_is_refused(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert choose_engine("auto", 768) == "amaranth"
    with pytest.raises(InputError, match=r"needs .*(compiler|fast)"):
        choose_engine("verilator", 1)


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_a_compile_is_reused_by_content(monkeypatch):
    def simulate(**options):
        Simulation(
            Display(chip=CHIPS["DM137"], length=2, width=1, height=1, **options), engine="verilator"
        ).close()

    simulate(gamma=1.0)
    monkeypatch.setattr(compiler, "_verilate", lambda *args: pytest.fail("it compiled again"))
    simulate(gamma=1.5)
    with pytest.raises(pytest.fail.Exception):
        simulate(baud=123_456)


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_a_cut_library_is_compiled_again_once_the_cache_has_room(
    hand, tmp_path, monkeypatch, size_limit, capsys
):
    def start():
        monkeypatch.setattr(engines, "_libraries", {})
        return hand("DM13A", 2, engine="verilator")

    start()
    ((library, *_),) = engines._libraries.values()
    (cache := tmp_path / "verilator").mkdir()
    shutil.copytree(library.parent, cache / library.parent.name)
    for entry in library.parent.parent.glob("*/*.o"):  # the parts that all circuits share
        if not (cache / entry.parent.name).exists():
            (cache / entry.parent.name).symlink_to(entry.parent)
    (cache / library.parent.name / library.name).write_bytes(library.read_bytes()[:5000])
    monkeypatch.setenv("DMCHAIN_CACHE_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"too large; .* set DMCHAIN_CACHE_DIR"), size_limit(4096):
        start()
    bench = start()
    bench.show(0xA5, 32)
    assert (bench.out, capsys.readouterr().err) == (0xA5, "")


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_noise_spoils_the_same_few_bits_on_both(hand):
    returned = []
    for engine in BOTH:
        bench = hand("DM13A", 2, engine=engine)
        bench.inject("noisy:0:0")
        returned.append(bench.shift(0, 1000))
        bench.clear("noisy:0:0")
        bench.shift(0, 16)
        assert bench.shift(0, 200) == 0
    assert returned[0] == returned[1]
    assert 4 <= returned[0].bit_count() <= 20
