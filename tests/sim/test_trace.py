"""What a trace says, read back by pyvcd, sigrok and `replay`."""

import shutil
import subprocess
from collections import defaultdict
from contextlib import closing

import pytest
from amaranth import Module, Signal
from vcd.reader import TokenKind, tokenize

from dmchain.display import Display
from dmchain.gateware import Controller
from dmchain.host.client import Client
from dmchain.sim import Bench, Panel, Simulation
from dmchain.sim.replay.capture import open_capture
from dmchain.sim.replay.replay import Replay


@pytest.fixture
def vcd(tmp_path):
    return tmp_path / "trace.vcd"


def read(path):
    """Each signal's changes, as (time, value), by ``scope.name``."""
    names, changes, scope, time = {}, defaultdict(list), None, 0
    with path.open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.SCOPE:
                scope = token.scope.ident
            elif token.kind is TokenKind.VAR:
                names[token.var.id_code] = f"{scope}.{token.var.reference}"
            elif token.kind is TokenKind.CHANGE_TIME:
                assert token.data >= time
                time = token.data
            elif token.kind.name.startswith("CHANGE"):
                changes[names[token.data.id_code]].append((time, token.data.value))
    return dict(changes)


def values(changes):
    return [value for _, value in changes]


@pytest.mark.parametrize("cut_everywhere", [False, True])
def test_each_command_is_named_as_it_ends(hand, vcd, cut_everywhere):
    with hand("DM13H", trace=vcd) as bench:
        for letter in "CcLl LCcCcCcCcl CcLl LClLl.c CLcl Ll.":
            bench.edges(letter)
            if cut_everywhere:
                bench.circuit.flush()
    trace = read(vcd)
    names = ["", "latch", "command_mode", "settings", "smart_open_test", "unknown_(CLcl)", "latch"]
    assert values(trace["decoded.command"]) == names
    assert trace["decoded.command"][1][0] == trace["pins.lat"][2][0]
    assert values(trace["decoded.rule"]) == ["", "unknown-command"]


def test_a_settings_pin_makes_a_latch_take_settings(hand, vcd):
    with hand("DM133", trace=vcd) as bench:
        for level in 1, 0, 1:
            bench.move(datasel=level)
            bench.circuit.flush()
            bench.edges(".Ll.")
    assert values(read(vcd)["decoded.command"]) == ["", "latch", "settings", "latch"]


def test_a_diagnosis_has_its_job_and_the_commands_that_replay_finds(vcd):
    display = Display(chip="DM137", length=2, width=5, height=2, baud=6_000_000, dao_edge="falling")
    with Simulation(display, trace=vcd) as sim:
        (client := Client(display, sim.port)).send_levels([1, 0] * 16)
        client.diagnose("smart")
    trace = read(vcd)
    jobs = trace["decoded.job"]
    ((start, _), (end, after)) = jobs[values(jobs).index("smart") :][:2]
    tests = [(time, name) for time, name in trace["decoded.command"] if "test" in name]
    assert after == "idle" and all(start < time < end for time, _ in tests)
    assert set(values(tests)) == {"smart_open_test", "smart_short_test"}
    with open_capture(vcd, sim.panel) as capture, closing(Replay(sim.panel, capture, "amaranth")) as replay:
        list(replay.play())
    found = [(round(each["time_ns"] * 1000), each["name"].replace(" ", "_")) for each in replay.commands]
    assert found == tests  # this trace counts in ps
    assert trace["decoded.rule"] == [(0, "")]


def test_a_controller_inside_a_design_tells_its_job(vcd):
    display, m = Display(chip="DM13H", length=1, width=1, height=1), Module()
    m.submodules.core = core = Controller(display)
    with Bench(m, Panel.of(display), clock_hz=50e6, pins=core.pins, trace=vcd) as bench:
        bench.run_cycles(400)
    assert values(read(vcd)["decoded.job"])[-2:] == ["restart", "idle"]


def test_a_broken_rule_stands_where_it_was_broken(hand, vcd):
    with hand("DM137", trace=vcd) as bench:
        bench.move(clk=1, dai=1)
        bench.edges("c.")
    rise = read(vcd)["pins.clk"][1][0]
    rules = "dai-setup:_0_ns,_and_must_be_at_least_10;_dai-hold:_0_ns,_and_must_be_at_least_10"
    assert read(vcd)["decoded.rule"] == [(0, ""), (rise, rules)]


@pytest.mark.parametrize(("chips", "numbers"), [("ALL", [0, 1, 2, 3]), ("1:0, 0:1,1:0", [1, 2])])
def test_the_chosen_chips_have_a_scope_and_a_group_each(hand, vcd, chips, numbers):
    with hand("DM13A", 2, count=2, trace=vcd, trace_chips=chips) as bench:
        for lit in (5, 16 + 7), (16 + 15, 0):  # one output of each chain
            for place in reversed(range(32)):
                bench.move(dai=(place == lit[0]) | (place == lit[1]) << 1)
                bench.edges("Cc")
            bench.edges("Ll.")
    outputs = {name: "".join(values(changes)) for name, changes in read(vcd).items() if "chip" in name}
    pulses = {"chip0.out5": "010", "chip3.out7": "010", "chip1.out15": "01", "chip2.out0": "01"}
    names = [f"chip{chip}.out{n}" for chip in numbers for n in range(16)]
    assert outputs == {name: pulses.get(name, "0") for name in names}
    saved = vcd.with_suffix(".gtkw").read_text().splitlines()
    groups = list(dict.fromkeys(line[1:] for line in saved if line.startswith("-")))
    assert groups == ["decoded", "pins", *(f"chip{chip}" for chip in numbers)]


def trace_a_counter(vcd):
    """A counter that shifts 0x0F0F into a chip and latches it, again and again. Its own "clk" is a decoy."""
    m, count = Module(), Signal(7)
    m.d.sync += count.eq(count + 1)
    pins = {"clk": count[1] & ~count[6], "dai": count[4], "lat": count[2:] == 20}
    signals = {"count": count, "clk": count[0]}
    with Bench(
        m, Panel("DM13A", 5), clock_hz=10e6, pins=pins, signals=signals, trace=vcd, trace_chips="all"
    ) as bench:
        bench.run_cycles(300)
    return bench.panel


def test_your_own_signals_are_traced_and_do_not_mislead_replay(vcd):
    panel = trace_a_counter(vcd)
    assert values(read(vcd)["signals.count"]) == [n % 128 for n in range(302)]
    assert "signals.count[6:0]" in vcd.with_suffix(".gtkw").read_text()
    with open_capture(vcd, panel) as capture, closing(Replay(panel, capture, "amaranth")) as replay:
        list(replay.play())
    assert replay.frames[0]["levels"][:16] == [1, 1, 1, 1, 0, 0, 0, 0] * 2


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="needs sigrok-cli")
def test_sigrok_reads_past_texts_and_your_own_vectors(vcd):
    trace_a_counter(vcd)
    decoder = "spi:clk=clk:mosi=dai:cs=lat:wordsize=16"
    command = ["sigrok-cli", "-I", "vcd", "-i", vcd, "-P", decoder, "-A", "spi=mosi-data"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [int(line.split()[1], 16) for line in lines] == [0x0F0F] * 2


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="needs sigrok-cli")
@pytest.mark.parametrize("mhz", [30, 36.5])  # at the second, a cycle can be the same as the one before
def test_sigrok_decodes_the_spi_wires(vcd, mhz):
    display, sent = (
        Display(chip="DM631", length=1, width=5, height=1, gamma=1, link="spi"),
        b"\xa5Z" + bytes(9),
    )
    with Simulation(display, trace=vcd) as sim:
        sim.run(20e-6)
        sim.port.hz = 1e6 * mhz
        received = sim.port.exchange(sent)
    rises = [time for time, level in read(vcd)["design.sck"] if level == "1"]
    assert (rises[-1] - rises[0]) / (len(rises) - 1) == pytest.approx(1000 / mhz, rel=0.005)
    decoder = "spi:clk=sck:cs=cs_n:mosi=copi:miso=cipo"
    for wire, data in ("mosi", sent), ("miso", received):
        command = ["sigrok-cli", "-I", "vcd", "-i", vcd, "-P", decoder, "-B", f"spi={wire}"]
        assert subprocess.run(command, capture_output=True, check=True).stdout == data
    assert b"\x19" in received
