"""The exported controller and the exported models, in other people's tools: Icarus and Verilator's linter."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from dmchain import platforms
from dmchain.chips import CHIPS
from dmchain.display import Timing
from dmchain.gateware.core.pins import PinSignature
from dmchain.host.client import Client
from dmchain.sim.models import MODELS, Command, Gap

from .lint import lint

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")

# A slow clock makes the controller's waits few cycles, and cycles are what Icarus spends its time on.
SYSTEM_HZ, SLOW = 4e6, {"baud": 1_000_000, "clock_mhz": 2}

# The FPGA's I/O cells, a UART, and a light meter. It takes an order and a number from each line of its input.
BENCH = """`timescale 1ns / 1ps
module bench;
  reg clk = 0, rst = 1, rx = 1;
  always #125 clk = ~clk;
  initial #200 rst = 0;
  wire tx;
  wire [{outputs}-1:0] out;
  reg [{outputs}-1:0] open = 'bz;
  {cells}
  dmchain controller(.clk(clk), .rst(rst), .rx(rx), .tx(tx), {inner});
  dmchain_chips #(.SEED(7)) chips(.out(out), .fault_open(open), {outer});
  always @(posedge clk) if (^{{tx, {driven}}} === 1'bx) $display("unknown 0");

  reg [7:0] received;
  always @(negedge tx) if (!rst) begin
    #500 repeat (8) #1000 received = {{tx, received[7:1]}};
    #1000 $display("byte %0d", received);
  end

  real light [0:{outputs}-1];
  genvar g;
  for (g = 0; g < {outputs}; g = g + 1) begin : meter
    real since = 0;
    always @(posedge out[g]) since = $realtime;
    always @(negedge out[g]) light[g] = light[g] + $realtime - since;
    always @(look) if (out[g]) begin light[g] = light[g] + $realtime - since; since = $realtime; end
  end

  event look;
  integer n, number;
  reg [7:0] order;
  initial begin
    #1010 while ($fscanf(32'h8000_0000, " %c %d", order, number) == 2) begin
      case (order)
        "s": for (n = 0; n < 10; n = n + 1) begin rx = (512 + 2 * number) >> n; #1000; end
        "w": #number;
        "o": open[number] = 1;
        "l": begin
          -> look; #1 for (n = 0; n < {outputs}; n = n + 1) light[n] = 0;
          #(number - 1) -> look; #1 for (n = 0; n < {outputs}; n = n + 1) $display("light %0.0f", light[n]);
        end
      endcase
      $display("time %0d", $time);
      $fflush;
    end
    $finish;
  end
endmodule
"""


class Icarus:
    """The bench as the port that Client takes."""

    def __init__(self, process):
        self._process, self._received, self._ns = process, bytearray(), 0

    def order(self, letter, number):
        print(letter, number, file=self._process.stdin, flush=True)
        said = {"byte": self._received, "light": []}
        while (line := self._process.stdout.readline().split())[0] != "time":
            assert line[0] != "unknown", "an output is X"
            assert line[0] in said, " ".join(line)  # a broken rule
            said[line[0]].append(int(line[1]))
        self._ns = int(line[1])
        return np.array(said["light"])

    def monotonic(self):
        return self._ns / 1e9

    @property
    def in_waiting(self):
        return len(self._received)

    def read(self, size):
        if not self._received:
            self.order("w", 20_000)
        data, self._received[:size] = bytes(self._received[:size]), b""
        return data

    def write(self, data):
        for byte in data:
            self.order("s", byte)


def compiled(folder, language, *files):
    result = subprocess.run(["iverilog", language, *files], cwd=folder, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return ["vvp", "-n", folder / "a.out"]


@contextmanager
def wired(display, folder, language="-g2012"):
    (folder / "controller.v").write_text(platforms.export(display, system_hz=SYSTEM_HZ))
    (folder / "chips.v").write_text(platforms.export_models(display))
    lint(folder / "controller.v", language)
    lint(folder / "chips.v", language)

    cells, members = [], PinSignature(display).members
    for pin, member in members.items():
        source, copy = ("pad", "core") if member.flow.name == "In" else ("core", "pad")
        bits = f"[{member.shape - 1}:0]"
        cells += [f"wire {bits} {source}_{pin}; reg {bits} {copy}_{pin} = {member.init or 0};"]
        cells += [f"always @(posedge clk) {copy}_{pin} <= {source}_{pin};"]
    if "dao" in members:
        cells += ["reg [15:0] fell = 0; always @(negedge clk) fell <= pad_dao; assign pad_dao_early = fell;"]
    bench = BENCH.format(
        outputs=display.outputs,
        cells="\n".join(cells),
        inner=", ".join(f".pins__{pin}(core_{pin})" for pin in members),
        outer=", ".join(f".{pin}(pad_{pin})" for pin in display.wires),
        driven=", ".join(["out", *(f"core_{pin}" for pin in members)]),
    )
    (folder / "bench.v").write_text(bench)
    command = compiled(folder, language, "bench.v", "controller.v", "chips.v")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Icarus(process)


def found(client, method):
    return [
        (fault.kind, fault.chain, fault.chip, fault.output, fault.row)
        for fault in client.diagnose(method).faults
    ]


@pytest.mark.parametrize("name", CHIPS)
@pytest.mark.slow(unless=["DM13H"])
def test_the_controller_shows_a_picture_on_the_models_and_finds_a_fault(name, chain, tmp_path):
    chip = CHIPS[name]
    length = 1 if chip.pwm else 2
    display = chain(name, length, None, **SLOW)
    levels = np.random.default_rng(1).integers(0, 2**display.depth, display.outputs)
    levels[-3] = 2**display.depth - 1  # lit, for the real-time test
    with wired(display, tmp_path) as bench:
        client = Client(display, bench)
        client.send_levels(levels)
        client.wait_idle()
        # The model's oscillator runs at 18 MHz, to the picosecond, and new levels wait for a period's end.
        unit_ns = 55.556 if chip.pwm else 10_000
        period_ns = round(unit_ns * 2**display.depth) if chip.pwm else unit_ns
        bench.order("w", period_ns + 50_000)
        assert np.rint(bench.order("l", period_ns) / unit_ns).tolist() == levels.tolist()

        if methods := [method.value for method in Timing(display).program.methods]:
            bench.order("o", display.outputs - 3)
            # At 16 bits, the default method would take several long PWM periods.
            method = "real-time" if "real-time" in methods and display.depth == 16 else None
            assert found(client, method) == [("open", 0, length - 1, 13, 0)]


@pytest.mark.slow
def test_scanned_chains_with_inverted_wires_work_as_plain_verilog(chain, tmp_path):
    wiring = {"row_active": "low", "invert": ("clk", "lat", "dai", "en", "row", "dao"), "boot": "test"}
    display = chain("DM137", 1, None, count=2, scan_rows=3, **SLOW, **wiring)
    levels = np.random.default_rng(2).integers(0, 2, display.outputs)
    with wired(display, tmp_path, "-g2005") as bench:
        client = Client(display, bench)
        client.send_levels(levels)
        client.wait_idle()
        bench.order("w", 300_000)
        assert (bench.order("l", 1_500_000) > 0).tolist() == (levels > 0).tolist()


def printed(folder, verilog, bench):
    """The words that `bench`, the inside of a module, prints itself. Both languages must give the same."""
    (folder / "export.v").write_text(verilog)
    (folder / "bench.v").write_text(f"`timescale 1ns / 1ps\nmodule bench;\n{bench}\nendmodule\n")
    lint(folder / "export.v", "-g2012")
    plain, system = (
        subprocess.check_output(compiled(folder, language, "bench.v", "export.v"), text=True)
        for language in ("-g2005", "-g2012")
    )
    assert plain == system
    return re.sub(r".*violation at.*", "", plain).split()


@pytest.mark.parametrize(
    ("link", "inputs", "outputs"),
    [
        (True, "rx flash__cipo", "tx flash__cs_n flash__clk flash__copi"),
        (
            False,
            "blank jobs__valid jobs__payload findings__ready levels__restart levels__commit "
            "levels__words__valid levels__words__payload dimming",
            "working showing jobs__ready findings__valid levels__words__ready",
        ),
    ],
    ids=["show", "no link"],
)
@pytest.mark.slow
def test_no_output_is_unknown_after_one_cycle_of_reset(link, inputs, outputs, animated, tmp_path):
    verilog = platforms.export(animated[0], link=link)
    inputs = [*inputs.split(), "pins__dao", "pins__dao_early", "pins__alarm_n"]
    outputs = [*outputs.split(), "refresh", "pins__clk", "pins__lat", "pins__dai", "pins__en_n", "pins__os"]
    top = verilog[verilog.index("module dmchain(") :]
    widths = {
        port: int(msb or 0) + 1 for msb, port in re.findall(r"input (?:\[(\d+):0\] )?(\w+);", top)[::-1]
    }
    ties = ", ".join(f".{port}({widths[port]}'d{int(port == 'rx')})" for port in inputs)
    bench = f"""reg clk = 0, rst = 1;
        dmchain dut(.clk(clk), .rst(rst), {ties});
        initial repeat (1000) begin
          #10 clk = 1; #10 clk = 0; rst = 0; $display("%b", {{{", ".join(f"dut.{o}" for o in outputs)}}});
        end"""
    seen = set(printed(tmp_path, verilog, bench))
    assert len(seen) > 1
    assert set("".join(seen)) == {"0", "1"}


@pytest.mark.slow
def test_a_driver_with_no_delays_shifts_one_place_a_clock_through_many_chips(chain, tmp_path):
    picture = int.from_bytes(np.random.default_rng(3).bytes(24))
    bench = f"""reg clk = 0, lat = 0; reg [191:0] bits = 192'h{picture:x}; reg [11:0] cut = 'bx, hot = 'bz;
        wire [191:0] out; wire alarm_n;
        \\wire chips(.clk(clk), .lat(lat), .dai(bits[191]), .out(out), .alarm_n(alarm_n),
                    .fault_cut(cut), .fault_hot(hot));
        task send; begin
          repeat (192) begin #20 bits = {{bits, bits[191]}}; clk = 1; #20 clk = 0; end
          #20 lat = 1; #20 lat = 0; #20 $display("%0d", out);
        end endtask
        initial begin
          #1 $display("%0d", out); send; cut[1] = 1; send;
          clk = 1; #200 $display(alarm_n); hot[5] = 1; #200 $display(alarm_n);
        end"""
    verilog = platforms.export_models(chain("DM137", 12, None), name="wire")  # a keyword, to be escaped
    assert list(map(int, printed(tmp_path, verilog, bench))) == [0, picture, picture % 2**32, 1, 0]


@pytest.mark.parametrize(
    ("wiring", "ports", "choose_row_1"),
    [
        ({"row_select": "one-hot", "row_active": "low"}, ".row_lines(r)", "r = 3'b101;"),
        ({"row_select": "shift"}, ".row_clk(r[1]), .row_data(r[0])", "r = 1; #9 r = 2; #9 r = 0; #9 r = 2;"),
    ],
)
@pytest.mark.slow
def test_the_row_that_has_power_lights_and_is_tested(wiring, ports, choose_row_1, chain, tmp_path):
    bench = f"""reg clk = 0, lat = 0; reg [2:0] r; wire [47:0] out; wire dao; reg [15:0] answer;
        dmchain_chips chips(.clk(clk), .lat(lat), .dai(1'b1), .dao(dao), .out(out), {ports},
                            .fault_open(48'h0100_0020_0004));
        initial begin
          #9 $display("%0h", chips.rows); {choose_row_1}
          repeat (3) begin
            repeat (16) begin #30 answer = {{answer, dao}}; clk = 1; #30 clk = 0; end
            #30 lat = 1; #30 lat = 0;
          end
          $display("%h %h", out, answer);
        end"""
    verilog = platforms.export_models(chain("DM137", 1, None, scan_rows=3, **wiring))
    assert printed(tmp_path, verilog, bench) == ["0", "0000ffff0000", "ffdf"]


def judged(folder, verilog, script, parameters="", timescale="1ns / 1ps", language="-g2005"):
    """The exit status, and what the models print while `script` drives pins that start as X."""
    (folder / "chips.v").write_text(verilog)
    (folder / "bench.v").write_text(f"""`timescale {timescale}
        module bench; reg clk, lat, dai;
          dmchain_chips {parameters} chips(.clk(clk), .lat(lat), .dai(dai));
          initial begin {script} #500 $display("%0d in all", chips.violations); $finish; end
        endmodule""")
    result = subprocess.run(compiled(folder, language, "chips.v", "bench.v"), capture_output=True, text=True)
    return result.returncode, result.stdout.replace("bench.chips.rules.violation at ", "").splitlines()


@pytest.fixture(scope="module")
def dm13h(chain):
    return platforms.export_models(chain("DM13H", 1, None))


AT_ONCE = [f"50.000 ns, dai-{rule}: 0 ns, and must be at least 10" for rule in ("setup", "hold")]
GLITCH = "50.000 ns, glitch: clk has a pulse of no length"
NO_WIDTH = "50.000 ns, {}: 0 ns, and must be at least 15"
LEGEND = "(C, c: clk rises, falls; L, l: LAT)"


@pytest.mark.parametrize(
    ("script", "broken"),
    [
        ("#40 dai = 1; #10 clk = 1; #10 dai = 0;", []),
        ("#50 dai = 1; #0 clk = 1;", AT_ONCE),
        ("#50 clk = 1; dai <= 1;", AT_ONCE),
        ("#50 clk = 1; #0.001 dai = 1;", ["50.001 ns, dai-hold: 0.001 ns, and must be at least 10"]),
        ("#1 {clk, lat, dai} = 0; #1 {clk, lat, dai} = 'bz;", []),  # all of these are idle
        ("{clk, lat, dai} = 7; #1 dai = 0; #20 clk = 0; #20 clk = 1; #20 lat = 0; #20 clk = 0;", []),
        ("clk = 1; #20 lat = 1; #20 lat = 0; #20 clk = 0;", []),  # the command began before power-up
        (
            "#50 clk = 1; #0 clk = 0;",
            [GLITCH, *(NO_WIDTH.format(f"clock-{half}") for half in ("low", "high"))],
        ),
        ("#50 clk = 1; dai <= 0; #5 dai = 1; #0 dai = 0;", []),  # DAI clocks nothing
        (
            "#50 clk = 1; #20 lat = 1; #20 lat = 0; #20 clk = 0;",
            [f"50.000 ns, unknown-command: CLlc {LEGEND}"],
        ),
        (
            "#20 lat = 1; #20 clk = 1; #20 lat = 0; #20 lat = 1; #20 lat = 0; #20 clk = 0; #79 clk = 1;",
            ["199.000 ns, detection-time: 99 ns, and must be at least 100"],
        ),
    ],
)
@pytest.mark.slow
def test_the_models_print_and_count_each_broken_rule(script, broken, dm13h, tmp_path):
    assert judged(tmp_path, dm13h, script) == (0, [*broken, f"{len(broken)} in all"])


def test_times_are_in_ns_whatever_the_testbench_uses(dm13h, tmp_path):
    script = '$timeformat(-3, 0, "ms", 9); #0.05 {clk, dai} = 3;'
    assert judged(tmp_path, dm13h, script, timescale="1us / 1fs") == (0, [*AT_ONCE, "2 in all"])


@pytest.mark.parametrize("language", ["-g2005", "-g2012"])
def test_stop_on_violation_fails_the_simulation(language, dm13h, tmp_path):
    options = {"parameters": "#(20.0, 0, 1)", "language": language}  # it follows DAO_NS and SEED
    assert judged(tmp_path, dm13h, "#50 clk = 1;", **options) == (0, ["0 in all"])
    status, lines = judged(tmp_path, dm13h, "#50 {clk, dai} = 3;", **options)
    assert (status, lines[0]) == (1, AT_ONCE[0])
    assert "in all" not in lines[-1]


@pytest.mark.slow
def test_a_chips_own_commands_and_gaps_are_checked(chain, monkeypatch, tmp_path):
    commands = {"once": Command("LCcl"), 'a "test"\n': Command("L(Cc)+l", starts_test=True)}
    gaps = [Gap('100% "µ"\\', "dai", "test", 500), Gap("rest", "test", "lat+", 50, late_ns=5)]
    monkeypatch.setattr(MODELS["DM137"], "commands", commands)
    monkeypatch.setattr(MODELS["DM137"], "gaps", lambda **_: gaps)
    verilog = platforms.export_models(chain("DM137", 1, None))
    command = "#10 lat = 1; repeat ({}) begin #10 clk = 1; #10 clk = 0; end #10 lat = 0;".format
    assert judged(tmp_path, verilog, "#10 dai = 1;" + command(1) + command(20) + command(0))[1] == [
        '470.000 ns, 100% "?"\\: 460 ns, and must be at least 500',
        "480.000 ns, rest: 5 ns, and must be at least 50",
        f"480.000 ns, unknown-command: Ll {LEGEND}",
        "3 in all",
    ]
    lint(tmp_path / "chips.v", "-g2005")


@pytest.mark.slow
def test_the_models_say_so_if_they_cannot_check_a_command(chain, monkeypatch, tmp_path):
    monkeypatch.setattr(MODELS["DM137"], "commands", {"twice": Command(r"L((Cc)+)lL\1l")})
    _, lines = judged(tmp_path, platforms.export_models(chain("DM137", 1, None)), "#50 {clk, dai} = 3;")
    assert "commands are not checked" in lines[0]
    assert lines[1:] == [*AT_ONCE, "2 in all"]
    lint(tmp_path / "chips.v", "-g2005")


@pytest.mark.skipif(not find_spec("cocotb"), reason="needs cocotb")
@pytest.mark.parametrize(
    ("period_ns", "status", "said"), [(20, 0, "TESTS=2 PASS=2"), (8, 1, "dai-setup: 8 ns")]
)
@pytest.mark.slow
def test_the_cocotb_example_passes_unless_its_clock_is_too_fast(period_ns, status, said, tmp_path):
    test = shutil.copytree(EXAMPLES / "cocotb", tmp_path / "example") / "test_verilog_driver.py"
    test.write_text(test.read_text().replace('20, "ns"', f'{period_ns}, "ns"'))
    result = subprocess.run([sys.executable, "-m", "pytest", "-s", test], capture_output=True, text=True)
    assert result.returncode == status, result.stdout
    assert said in result.stdout
