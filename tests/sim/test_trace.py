"""What a trace says, read back by pyvcd, sigrok and `replay`."""

import shutil
import subprocess
from collections import defaultdict
from contextlib import closing

import pytest
from amaranth import Module, Signal
from vcd.reader import TokenKind, tokenize

from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.gateware import Controller
from dmchain.host.client import Client
from dmchain.sim import Bench, Panel, Simulation
from dmchain.sim.instruments import waveform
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
@pytest.mark.slow(unless=["False"])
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


@pytest.mark.slow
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


@pytest.mark.slow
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
    outputs = {name: "".join(values(changes)) for name, changes in read(vcd).items() if ".out" in name}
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


@pytest.mark.slow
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


def set_and_test(hand, path, flush=False):
    """Two DM633s get GBC codes, and then a frame twice, the second time with an open LED that is lit."""
    levels = [4095 - 100 * n for n in range(32)]
    with hand("DM633", 2, trace=path, trace_chips="all", engine="amaranth") as bench:
        bench.inject("open:0:1:2")
        bench.edges("CLlLlLlLlc")
        bench.show(33 << 9 | 101 << 1, 16)
        for _ in range(2):
            bench.circuit.flush() if flush else None
            bench.send(levels)
            bench.run(4096 / 18e6 - bench.seconds % (4096 / 18e6))
    return bench, levels


@pytest.mark.parametrize("flush", [False, True])
@pytest.mark.slow(unless=["True"])
def test_a_trace_has_each_chips_state_and_what_each_command_carried(hand, vcd, flush):
    _, levels = set_and_test(hand, vcd, flush)
    trace = read(vcd)
    assert [values(trace[f"chip{n}.gbc"]) for n in (0, 1)] == [[95, 101], [95, 33]]
    assert [trace[f"chip{n // 16}.level{n % 16}"][-1][1] for n in range(32)] == levels
    assert [values(trace[f"chip{n}.result"]) for n in (0, 1)] == [[0], [0, 0b100]]
    assert values(trace["chip1.short_test"]) == ["0"] and "chip0.sleep" not in trace
    assert values(trace["decoded.bits"]) == [0, 0, *range(1, 17), 0, *[*range(1, 385), 0] * 2]
    *_, settings, first, second = values(trace["decoded.detail"])
    assert settings == "settings_of_16_bits:_GBC_101_33"
    assert first.startswith("frame_1:_384_bits,_levels_4095_3995_") and first.endswith("finds_no_fault")
    assert second.endswith("the_test_finds_chip1.out2")


def test_a_smart_tests_finding_follows_its_command(hand, vcd):
    with hand("DM13H", trace=vcd) as bench:
        bench.inject("open:0:0:9")
        bench.move(en_n=1)
        bench.edges("LClLlc.Cc")
    assert values(read(vcd)["decoded.detail"]) == ["", "smart_open_test", "the_test_finds_chip0.out9"]


def view_of(vcd):
    """The start, the width in about 1,000 pixels and the marker that GTKWave opens on."""
    lines = vcd.with_suffix(".gtkw").read_text().splitlines()
    (start,) = (int(line.split()[1]) for line in lines if line.startswith("[timestart]"))
    ((zoom, marker, *_),) = (line[1:].split() for line in lines if line.startswith("*"))
    return start, 5 * 2 ** -float(zoom), int(marker)


@pytest.mark.parametrize("mistake", ["", "short-frame", "dai-hold"])
def test_the_viewer_opens_on_the_first_finding_or_else_on_the_first_commands(hand, vcd, mistake):
    with hand("DM13A", trace=vcd) as bench:
        for _ in range(30):
            bench.show(0x1234)
        bench.move(clk=1, dai=1) if mistake == "dai-hold" else None
        bench.move(clk=0)
        bench.show(0, 15 if mistake else 16)
    start, width, marker = view_of(vcd)
    first = next(iter(bench.violations + bench.warnings), None)
    assert marker == (first.time_ns if mistake else bench.events[3].end_ns)
    assert start < marker < start + width < start + 20_000 and (start > 50_000) == bool(mistake)
    assert any("short-frame" in text for text in values(read(vcd)["decoded.warning"])) == (
        mistake == "short-frame"
    )


def replayed(path, panel):
    with open_capture(path, panel) as capture, closing(Replay(panel, capture, "amaranth")) as replay:
        return list(replay.play()), replay.frames, replay.commands


@pytest.mark.slow
def test_an_fst_replays_as_the_vcd_does(hand, vcd):
    pytest.importorskip("pylibfst")
    bench, _ = set_and_test(hand, vcd)
    set_and_test(hand, fst := vcd.with_name("other.FST"))
    assert replayed(fst, bench.panel) == replayed(vcd, bench.panel)
    assert sorted(path.name for path in vcd.parent.iterdir()) == [
        "other.FST",
        "other.gtkw",
        "trace.gtkw",
        "trace.vcd",
    ]
    assert fst.stat().st_size < vcd.stat().st_size / 5


@pytest.mark.skipif(not shutil.which("fst2vcd"), reason="needs GTKWave")
@pytest.mark.slow
def test_gtkwave_finds_the_same_changes_in_an_fst(hand, vcd):
    pytest.importorskip("pylibfst")
    for path in vcd, vcd.with_suffix(".fst"):
        set_and_test(hand, path)
    subprocess.run(
        ["fst2vcd", "-o", again := vcd.with_name("again.vcd"), vcd.with_suffix(".fst")], check=True
    )
    ours, theirs = read(vcd), read(again)
    for name in "decoded.detail", "decoded.bits", "pins.dai", "chip1.gbc", "chip1.level5", "chip0.out3":
        assert {time: value for time, value in theirs[name] if time} == {
            time: value for time, value in ours[name] if time
        }


def test_an_fst_that_does_not_fit_leaves_the_earlier_one(hand, tmp_path, size_limit):
    pytest.importorskip("pylibfst")
    (fst := tmp_path / "trace.fst").write_text("earlier")
    bench = hand("DM137", trace=fst)
    with pytest.raises(OSError, match="cut short"), size_limit(400), bench:
        bench.edges("Cc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("name", "words"), [("x.fst", "extra 'fst'"), ("x.ghw", "name a .vcd or .fst")])
def test_a_format_that_cannot_be_written_is_named(hand, tmp_path, monkeypatch, name, words):
    monkeypatch.setattr(waveform, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=words):
        hand("DM137", trace=tmp_path / name)
    assert not list(tmp_path.iterdir())
