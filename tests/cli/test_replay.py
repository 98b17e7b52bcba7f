"""`replay`, on captures as different tools write them."""

import json
import re
import shutil
import signal
import subprocess
import tracemalloc
from pathlib import Path

import pytest
from amaranth import Module, Signal
from amaranth.sim import Simulator

from dmchain.cli import main
from dmchain.sim import Panel
from dmchain.sim.replay.capture import open_capture

SHARED = Path(__file__).parents[3] / "shared" / "traces"
TRACES = ["arduino-dm631", "arduino-dm634", "traffic-dm13h"]
IMAGE = 0xC35A
LEVELS = [IMAGE >> n & 1 for n in range(16)]


@pytest.fixture
def replay(capsys, monkeypatch, tmp_path):
    """Replays a VCD's text, and returns the exit status, the report, and all that was printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(vcd, *args, chip="DM137", length=1, count=1, encoding="utf-8"):
        Path("chain.toml").write_text(f'[chain]\nchip = "{chip}"\nlength = {length}\ncount = {count}')
        Path("capture.vcd").write_text(vcd, encoding=encoding)
        with pytest.raises(SystemExit) as stop:
            main(["replay", "chain.toml", "capture.vcd", "--out", "out", *args])
        report = Path("out/report.json")
        return (
            stop.value.code,
            report.exists() and json.loads(report.read_text()),
            "".join(capsys.readouterr()),
        )

    return run


def frame(value=IMAGE, bits=16):
    """The changes of one frame, with the codes c, l and d for clk, lat and dai."""
    return [step for n in reversed(range(bits)) for step in (f"{value >> n & 1}d", "1c", "0c")] + ["1l", "0l"]


def header(*names, timescale="1 us", scope="top"):
    variables = "".join(
        f"$var wire 1 {code} {name} $end\n" for code, name in zip("cldo", names, strict=False)
    )
    return f"$timescale {timescale} $end\n$scope module {scope} $end\n{variables}$upscope $end\n"


def vcd(steps, head=header("clk", "lat", "dai"), *, first="0c 0l 0d", pace=1):  # noqa: B008
    body = "".join(f"#{(n + 1) * pace} {step}\n" for n, step in enumerate(steps))
    return f"{head}$enddefinitions $end\n#0 {first}\n{body}"


def shared(name):
    if not SHARED.exists():
        pytest.skip("the third-party drivers' traces are not beside this checkout")
    return (SHARED / f"{name}.vcd").read_text(), json.loads((SHARED / f"{name}.json").read_text())


@pytest.mark.parametrize("name", TRACES)
def test_third_party_drivers_give_the_levels_and_gbc_they_were_asked_for(replay, name):
    text, given = shared(name)
    status, report, _ = replay(text, chip=given["chip"], length=given["length"])
    assert (status, report["violations"]) == (0, [])
    assert report["levels"] == [level for chip in given["levels"] for level in chip]
    assert report["gbc"] == (given["gbc"] and [given["gbc"]])


@pytest.mark.parametrize("name", TRACES)
def test_a_hundred_times_faster_they_break_the_timing_rules(replay, name):
    text, given = shared(name)
    status, report, _ = replay(text.replace("1ns", "10ps"), chip=given["chip"], length=given["length"])
    broken = {violation["rule"] for violation in report["violations"]}
    assert status == 1
    assert broken >= {
        "clock-period",
        "clock-high",
        "clock-low",
        "dai-setup",
        "dai-hold",
        "lat-high",
        "lat-setup",
    }
    assert "unknown-command" not in broken


@pytest.mark.parametrize(
    "text",
    [
        vcd(frame(), header("DCK", "LATCH", "SERIAL_IN")),
        vcd(frame(), header("CLOCK", "/LAT", "Serial In", timescale="\n\t100ns\n")),
        vcd(frame(), header("clk", "lat", "dai[0]", timescale="1fs"), pace=10**8),
        vcd(frame(), header("pins__clk", "pins__lat", "pins__dai", "clk")),
        vcd(frame(), header("dck", "lat", "dai", "clk")),
        vcd(
            frame(),
            "$scope module tb $end $var reg 1 ~ clk $end"
            + " "
            + header("clk", "lat", "dai")
            + "$upscope $end ",
        ),
        vcd(frame(), first="$dumpvars xc zl xd b1x0 ? r0.5 % sIDLE & $end $comment 1l $end"),
        vcd([step.replace("1c", "1c\nxc").replace("1d", "b1 d") for step in frame()]),
        "META samplerate: 1000000\n" + vcd(frame()).replace("\n", "\r\n") + "#1",
    ],
    ids=["names", "pulseview", "fs", "interface", "system clock", "nested", "x", "x and vectors", "cut off"],
)
@pytest.mark.slow(unless=["pulseview", "interface"])
def test_a_frame_is_read_however_the_file_is_written(replay, text):
    status, report, _ = replay(text)
    assert (status, report["levels"], report["counts"]) == (
        0,
        LEVELS,
        {"frames": 1, "commands": 0, "violations": 0},
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_powershell_is_read(replay, encoding):
    assert replay(vcd(frame()), encoding=encoding)[1]["levels"] == LEVELS


def test_a_file_written_by_amaranth_is_read(replay):
    m, step = Module(), Signal(6)
    dck, lat, dai = (Signal(name=name) for name in ("dck", "lat", "dai"))
    m.d.sync += step.eq(step + 1), dck.eq(step[0] & (step < 32)), lat.eq(step == 34)
    m.d.sync += dai.eq((IMAGE << step[1:])[15])
    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    with simulator.write_vcd("amaranth.vcd"):
        simulator.run_until(40e-6)
    status, report, _ = replay(Path("amaranth.vcd").read_text())
    assert (status, report["levels"]) == (0, LEVELS)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
def test_a_file_written_by_icarus_is_read(replay):
    Path("tb.v").write_text(f"""
        `timescale 1ns / 10ps
        module board(input CLOCK, LATCH, SERIAL_IN); endmodule
        module tb;
            reg c, l, d; reg [15:0] image = {IMAGE}; integer n; real unused = 0.5;
            board sign(c, l, d);
            initial begin
                $dumpfile("icarus.vcd"); $dumpvars;
                #7 c = 0; l = 0;
                for (n = 15; n >= 0; n--) begin d = image[n]; #20 c = 1; #20 c = 0; end
                d = 1'bz; #20 l = 1; #20 l = 0; #20 $dumpoff; #20 $finish;
            end
        endmodule""")
    for command in ["iverilog", "-g2012", "-o", "tb", "tb.v"], ["vvp", "tb"]:
        subprocess.run(command, check=True)
    status, report, _ = replay(Path("icarus.vcd").read_text())
    assert (status, report["levels"], report["clock_hz"]) == (0, LEVELS, pytest.approx(25e6))


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="needs sigrok-cli")
def test_a_file_written_by_sigrok_is_read_with_its_channels_mapped(replay):
    Path("plain.vcd").write_text(vcd([*frame(), "0d"], header("D0", "D1", "D2")))
    command = ["sigrok-cli", "-I", "vcd", "-i", "plain.vcd", "-O", "vcd"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    status, report, _ = replay(text, "--pin", "DCK=D0", "--pin", "lat=d1", "--pin", "dai=libsigrok.D2")
    assert (status, report["levels"]) == (0, LEVELS)


@pytest.mark.parametrize(
    ("declared", "one", "zero", "args"),
    [
        ("$var wire 2 d dai [1:0] $end", "b1 d", "b10 d", []),
        ("$var wire 2 d dai [0:1] $end", "b10 d", "b1 d", []),
        ("$var wire 1 d DAI0 $end $var wire 1 e DAI1 $end", "1d 0e", "0d 1e", []),
        ("$var wire 8 d port $end", "b100 d", "b10000 d", ["--pin", "dai=port[2],port[4]"]),
    ],
)
@pytest.mark.slow
def test_each_chain_takes_its_own_wire(replay, declared, one, zero, args):
    steps = [{"1d": one, "0d": zero}.get(step, step) for step in frame()]
    head = header("clk", "lat").replace("$upscope", f"{declared} $upscope")
    report = replay(vcd(steps, head, first="0c 0l"), *args, count=2)[1]
    assert report["levels"] == LEVELS + [1 - level for level in LEVELS]


def test_a_capture_may_start_in_mid_frame(replay):
    status, report, printed = replay(vcd(frame()[32:] + frame(), first="1c 0l 1d"))
    assert (status, report["levels"], report["frames"][-1]["bits"]) == (0, LEVELS, 16)
    assert re.search(r"frame 1: \d bits \(the chain takes 16\)", printed)


def test_the_timeline_names_commands_and_broken_rules_in_order(replay):
    command = ["1l", *["1c", "0c"] * 4, "0l", *frame(0b1001011_1_0_1, 10)]
    steps = [*frame()[:-2], *command, "1l", "1c", "0c", "0l", "1c", "1l", "0c", "0l", "1c", "0c"]
    status, report, _ = replay(vcd(steps), chip="DM13H")
    assert (status, report["gbc"]) == (1, [[75]])
    assert [line.split("us  ")[1] for line in Path("out/timeline.txt").read_text().splitlines()] == [
        "command mode, after 16 bits",
        "settings of 10 bits: GBC 75, asleep",
        "real-time open test",
        "unknown (CLcl)",
        "BROKEN RULE unknown-command: the chips saw 1 LAT pulse and 1 clock pulse, with the clock rising"
        " first; the nearest command, 'real-time open test', has 1 LAT pulse and 1 clock pulse, with LAT"
        " rising first",
        "the capture ends with 1 bit shifted and not latched",
    ]
    assert report["commands"][1] == {"time_ns": 89_000, "name": "settings", "bits": 10, "gbc": [[75]]}


@pytest.mark.parametrize(
    ("chip", "pin", "steps", "line"),
    [
        ("DM133", "DATASEL", ["0o", *frame(0b100101, 6), "1o"], "settings of 6 bits: GBC 37"),
        ("DM137", "OS", [*frame(), "0o"], "smart open test"),
    ],
)
def test_the_other_pins_make_commands_too(replay, chip, pin, steps, line):
    assert line in replay(vcd(steps, header("clk", "lat", "dai", pin), first="0c 0l 0d 1o"), chip=chip)[2]


@pytest.mark.parametrize(
    ("text", "args", "words"),
    [
        ("", [], "not a VCD"),
        ("time,clk,lat\n" + "0,1,0\n" * 500, [], "no signal for dai"),
        ("\0" * 600_000, [], "not a VCD"),
        (header("clk", "lat"), [], "not a VCD file (signals found: top.clk, top.lat)"),
        (
            vcd([], header("clk", "lat", "D7")),
            [],
            "no signal for dai (signals found: top.clk, top.lat, top.D7)",
        ),
        (vcd([]), ["--pin", "clk=D9"], "no signal 'D9' (signals found: top.clk"),
        (vcd([]), ["--pin", "gck=clk"], "PIN=SIGNAL"),
        (vcd([]), ["--pin", "dai=clk,lat"], "dai takes 1"),
        (vcd([], header("clk", "lat", "dai", timescale="3 days")), [], "timescale"),
        (vcd(["1c", "0c #1 1c"]), [], "damaged"),
        (vcd(["1c", "what is this"]), [], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 12 else "",
)
def test_what_cannot_be_replayed_is_refused_with_the_signals_found(replay, text, args, words):
    status, report, printed = replay(text, *args)
    assert (status, report) == (2, False)
    assert words in printed.splitlines()[-1]


@pytest.mark.slow
def test_a_repeated_frame_takes_one_line(replay):
    printed = replay(vcd(frame(3) * 5 + frame(4)))[2]
    assert re.findall("us  (.*)", printed) == [
        "frame 1: 16 bits, levels 1 1" + " 0" * 14,
        "the same frame again (x4)",
        "frame 6: 16 bits, levels 0 0 1" + " 0" * 13,
    ]


@pytest.mark.slow
def test_a_long_capture_is_played_in_batches(replay):
    status, report, _ = replay(vcd([step for value in range(1100) for step in frame(value)]))
    assert (status, report["counts"]["frames"], len(report["frames"])) == (0, 1100, 1000)
    for value, found in enumerate(report["frames"]):
        assert (found["bits"], found["levels"]) == (16, [value >> n & 1 for n in range(16)])
    assert len(Path("out/timeline.txt").read_text().splitlines()) == 1100


@pytest.mark.slow
def test_reading_takes_no_more_memory_for_a_longer_file(tmp_path):
    peaks = []
    for frames in 900, 2700:
        (tmp_path / "long.vcd").write_text(vcd(frame() * frames))
        tracemalloc.start()
        with open_capture(tmp_path / "long.vcd", Panel("DM137")) as capture:
            assert sum(len(batch["lat"].times) for batch in capture.batches()) == 2 * frames
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def together(steps):
    """The steps, with data in the sample of the clock's rise, and LAT's rise in that of a fall."""
    return " | ".join(steps).replace("d | 1c", "d 1c").replace("0c | 1l", "1l 0c").split(" | ")


def test_a_gap_within_a_sample_is_unknown_and_not_broken(replay):
    status, report, printed = replay(vcd(together(frame())))
    changes = f"0{IMAGE:016b}".count("01") + f"0{IMAGE:016b}".count("10")
    assert (status, report["levels"], report["sample_ns"]) == (0, LEVELS, 1000)
    assert report["unknown"] == {"dai-setup": changes, "lat-setup": 1}
    assert f"{changes + 1} gaps" in printed


@pytest.mark.parametrize(
    ("rate", "status"), [([], 1), (["exact"], 1), (["100MHz"], 1), (["50 MHz"], 0), (["soon"], 2)]
)
def test_a_gap_that_is_short_by_a_sample_or_more_is_broken(replay, rate, status):
    text = vcd(together(frame()), header("clk", "lat", "dai", timescale="1 ns"), pace=100)
    assert replay(text, *["--sample-rate"] * len(rate), *rate)[0] == status


def test_a_command_is_read_when_its_edges_share_samples(replay):
    steps = ["1c 1l", "0c", *["1c", "0c"] * 2, "1c", "0l 0c", *frame(0b1001011_1_0_0, 10)]
    status, report, _ = replay(vcd(steps), chip="DM13H")
    assert (status, report["gbc"]) == (0, [[75]])


@pytest.mark.parametrize("chip", ["DM13A", "DM13H"])
def test_a_latch_may_idle_high(replay, chip):
    steps = [step for value in (1, IMAGE) for step in ("0l", *frame(value)[:-1])]
    status, report, _ = replay(vcd(steps, header("SCK", "CS", "MOSI"), first="0c 1l 0d"), chip=chip)
    assert (status, [found["levels"] for found in report["frames"]]) == (0, [[1] + [0] * 15, LEVELS])


def test_a_scope_may_be_declared_twice(replay):
    pins = "--pin clk=p --pin lat=q --pin dai=r".split()
    assert replay(vcd(frame(), header("p", "q", "r") * 2), *pins)[1]["levels"] == LEVELS


def test_a_clock_that_never_moves_is_refused(replay):
    status, report, printed = replay(vcd(["1d", "1l", "0l"]))
    assert (status, report) == (2, False)
    assert "top.clk, never moves" in printed
