"""Every checker finds the same broken rules in random waveforms whose edges fall inside a cycle."""

import random
import re
import shutil
import subprocess
from collections import Counter
from contextlib import closing
from functools import reduce
from operator import xor

import pytest
from amaranth import ClockDomain, ClockSignal, Module, Signal
from amaranth.lib.data import StructLayout
from amaranth.lib.memory import Memory
from amaranth.sim import Simulator
from vcd import VCDWriter

from dmchain.display import Display
from dmchain.platforms import export_models
from dmchain.sim import Bench, Panel, PanelModel
from dmchain.sim.instruments.rules import KEPT, ROW_REGISTER_GAPS
from dmchain.sim.replay.capture import open_capture
from dmchain.sim.replay.replay import Replay

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")

WIRING = {
    "DM133": {"length": 2, "vcc": 3.3, "dao_edge": "falling", "scan_rows": 4, "row_enable": False},
    "DM137": {"length": 1, "count": 2, "scan_rows": 3, "row_select": "one-hot", "invert": ("lat", "en")},
    "DM13H": {"length": 2, "scan_rows": 3, "row_select": "shift", "row_active": "low"},
    "DM631": {"length": 1, "scan_rows": 3, "pwm_clock": "external", "invert": ("clk", "dai", "row")},
    "DM634": {"length": 2},
}
# C and c are clk's rise and fall; L and l are LAT's. Each chip gets them all, so some are unknown to it.
COMMANDS = ["Ll", "LCcl", "LCcClc", "LClLlc", "LCcCcClLlc", "LCcCcCcCcl", "CLlLlLlLlc", "CLlLlLcCcCcl"]
PAUSES_NS = 0, 0, 3, 9, 10, 12, 15, 15, 20, 20, 24, 30, 36, 48, 96
HALF_NS = {"sync": 20, "fast": 3}
FIRST_RISE_NS = {"sync": 0, "fast": 40}  # as Bench starts them
END_NS = 12_000


class Waveform:
    """Random edges, each of which is due to an edge of one of the clocks or to a gate on `sync`."""

    def __init__(self, chip, seed, glitches=False):
        wiring = WIRING[chip]
        size = {"width": 16 * wiring["length"], "height": wiring.get("count", 1) * wiring.get("scan_rows", 1)}
        blank = {"blank_ns": 150} if "scan_rows" in wiring else {}
        self.display = Display(chip=chip, colors="W", **size, **wiring, **blank)
        self.panel = panel = Panel.of(self.display)
        unused = ("row", "row_en") if panel.row_select == "one-hot" else ("row_lines",)
        self.widths = {pin: width for pin, width in panel.inputs.items() if pin not in unused}
        self.flips = {pin: {} for pin in self.widths}  # by time: the bits that flip, and their source
        self._random, self._now = random.Random(f"{chip} {seed}"), 100

        others = [pin for pin in self.widths if pin not in ("clk", "lat")]
        while self._now < END_NS - 2000:
            if self._random.random() < 0.3:
                self._gate_the_clock()
            for letter in self._command():
                self._flip("clk" if letter in "Cc" else "lat")
                if self._random.random() < 0.25:
                    pin = self._random.choice(others)
                    for _ in range(self._random.randint(1, 4)):
                        self._flip(self._random.choice([pin, pin, "dai", *others]))
        assert self._now < END_NS
        quiet = [time for time in range(120, self._now, 40) if not self._high("clk", time)]
        self.glitches = self._random.sample(quiet, 12) if glitches else []

    def _high(self, pin, time):
        """Whether the pin is high just before or just after `time`."""
        return time in self.flips[pin] or sum(each < time for each in self.flips[pin]) % 2

    def _command(self):
        if self._random.random() < 0.7:
            return self._random.choice(COMMANDS) + "Cc" * self._random.randrange(3)
        letters = "".join(self._random.choices("cl", k=self._random.randint(2, 8)))
        return letters + "c" * (letters.count("c") % 2) + "l" * (letters.count("l") % 2)

    def _flip(self, pin):
        clock = self._random.choice(["sync", "fast", "fast"])
        self._now += self._random.choice(PAUSES_NS)
        # The Verilog row register takes data that change with its clock as they were before.
        apart = ("row_clk", "row_data") if pin in ("row_clk", "row_data") else (pin,)
        first, half = FIRST_RISE_NS[clock], HALF_NS[clock]
        while (self._now - first) % half or any(self._now in self.flips[each] for each in apart):
            self._now += 1
        self.flips[pin][self._now] = self._random.randrange(1, 2 ** self.widths[pin]), clock

    def _gate_the_clock(self):
        self._now += 40 - (self._now + 20) % 40  # to the next fall of sync
        for _ in range(2 * self._random.randint(1, 3)):
            self._now += 20
            self.flips["clk"][self._now] = 1, "gate"

    def changes(self):
        """The time, the pin and its new level at the connector, in order of time and otherwise shuffled."""
        changes = []
        for pin, flips in self.flips.items():
            changes.append((0, pin, level := self.panel.flips(pin)))
            changes += [(time, pin, level := level ^ bits) for time, (bits, _) in flips.items()]
        random.Random(0).shuffle(changes)
        low = self.panel.flips("clk")
        changes += [(time, "clk", level) for time in self.glitches for level in (1 - low, low)]
        return sorted(changes, key=lambda change: change[0])

    def design(self):
        """A design that makes the waveform, and its pins. A pin is the XOR of a register a clock edge."""
        m = Module()
        pins = {pin: Signal(width, name=pin) for pin, width in self.widths.items()}
        gate, opened, closed = Signal(), Signal(), Signal()
        parts = {pin: [self.panel.flips(pin)] for pin in pins}
        parts["clk"].append((gate | opened ^ closed) & ClockSignal())
        m.d.sync += closed.eq(opened)  # too late, so the clock's rise gets through for an instant
        m.domains.fast = ClockDomain()
        for clock, half_ns in HALF_NS.items():
            m.domains += ClockDomain(f"{clock}_fall", clk_edge="neg", reset_less=True, local=True)
            m.d.comb += ClockSignal(f"{clock}_fall").eq(ClockSignal(clock))
            for domain, late_ns in (clock, 0), (f"{clock}_fall", half_ns):
                times = range(FIRST_RISE_NS[clock] + late_ns, END_NS + 100, 2 * half_ns)
                layout = StructLayout(self.widths | {"gate": 1, "glitch": 1})
                m.submodules[f"{domain}_rom"] = rom = Memory(
                    shape=layout, depth=len(times), init=[self._word(time, clock) for time in times]
                )
                port, register = rom.read_port(domain="comb"), Signal(layout)
                m.d[domain] += port.addr.eq(port.addr + 1)
                m.d[domain] += [register[pin].eq(register[pin] ^ port.data[pin]) for pin in pins]
                if domain == "sync_fall":
                    m.d[domain] += gate.eq(port.data.gate), opened.eq(opened ^ port.data.glitch)
                for pin in pins:
                    parts[pin].append(register[pin])
        m.d.comb += [pins[pin].eq(reduce(xor, parts[pin])) for pin in pins]
        return m, pins

    def _word(self, time, clock):
        due = {pin: flips[time] for pin, flips in self.flips.items() if time in flips}
        rise = time + HALF_NS["sync"]
        gates = {"gate": self.flips["clk"].get(rise) == (1, "gate"), "glitch": rise in self.glitches}
        return {pin: bits for pin, (bits, source) in due.items() if source == clock} | gates


def figures(violations):
    """The rules that need no refresh rate, with their times and figures in ps."""
    return sorted(
        (round(1000 * time), rule, *(round(1000 * ns) for ns in figures if ns is not None))
        for rule, time, *figures in violations
        if rule != "row-share"
    )


def of_python(violations):
    return figures((v.rule, v.time_ns, v.measured_ns, v.required_ns) for v in violations)


def by_bench(waveform):
    design, pins = waveform.design()
    hz = {clock: 5e8 / half_ns for clock, half_ns in HALF_NS.items()}
    with Bench(design, waveform.panel, clock_hz=hz.pop("sync"), clocks=hz, pins=pins) as bench:
        bench.run(END_NS / 1e9)
        return of_python(bench.violations)


def by_panel_model(waveform):
    m, (design, pins), model = Module(), waveform.design(), PanelModel(waveform.panel)
    m.submodules += design, model
    m.d.comb += [getattr(model, pin).eq(signal) for pin, signal in pins.items()]
    sim = Simulator(m)
    for clock, half_ns in HALF_NS.items():
        sim.add_clock(2e-9 * half_ns, phase=1e-9 * FIRST_RISE_NS[clock], domain=clock)

    async def wait(ctx):
        await ctx.delay(END_NS / 1e9)

    sim.add_testbench(wait)
    with model.monitor(sim) as chips:
        sim.run()
    return of_python(chips.violations)


def by_replay(waveform, folder):
    with (folder / "pins.vcd").open("w") as file, VCDWriter(file, timescale="1 ns") as vcd:
        wires = {pin: vcd.register_var("top", pin, "wire", width) for pin, width in waveform.widths.items()}
        for time, pin, level in waveform.changes():
            vcd.change(wires[pin], time, level)
    with (
        open_capture(folder / "pins.vcd", waveform.panel, sample_ns=0) as capture,
        closing(Replay(waveform.panel, capture, "amaranth")) as replay,
    ):
        list(replay.play())
        return of_python(replay.violations)


def by_icarus(waveform, folder):
    lines, before = [], 0
    for time, pin, level in waveform.changes():
        # A delay of 0 parts the edges of one instant. Half of them come later still.
        late = len(lines) % 2 and time not in waveform.glitches
        lines.append(f"#{100 * (time - before)} {pin} {'<=' if late else '='} {level};")
        before = time
    (folder / "chips.v").write_text(export_models(waveform.display))
    (folder / "bench.v").write_text(f"""`timescale 10ps / 1ps
        module bench;
          {" ".join(f"reg [{width - 1}:0] {pin};" for pin, width in waveform.widths.items())}
          dmchain_chips chips({", ".join(f".{pin}({pin})" for pin in waveform.widths)});
          initial begin {" ".join(lines)} #100 $display("%0d", chips.violations); $finish; end
        endmodule""")
    subprocess.run(["iverilog", "bench.v", "chips.v"], cwd=folder, check=True)
    *said, count = subprocess.check_output(["vvp", "-n", "a.out"], cwd=folder, text=True).splitlines()
    assert int(count) == len(said)
    pattern = r"\S+ at (\S+) ns, ([\w-]+)(?:: (\S+) ns, and must be at least (\S+)|.*)"
    found = (re.fullmatch(pattern, line).groups() for line in said)
    return figures((rule, float(time), *(ns and float(ns) for ns in rest)) for time, rule, *rest in found)


@pytest.mark.parametrize("chip", WIRING)
@pytest.mark.slow(unless=["DM137"])
def test_all_checkers_find_the_same_broken_rules(chip, exhaustive, tmp_path):
    for seed in range(10 if exhaustive else 1):
        waveform = Waveform(chip, seed)
        expected = by_replay(waveform, tmp_path)
        counts, panel = Counter(rule for _, rule, *_ in expected), waveform.panel
        assert max(counts.values()) < KEPT
        gaps = panel.model.gaps(vcc=panel.vcc, cascade=panel.length > 1, dao_edge=panel.dao_edge)
        rules = {gap.rule for gap in gaps} | {"unknown-command"}
        rules |= {gap.rule for gap in ROW_REGISTER_GAPS if panel.row_select == "shift"}
        rules |= {"row-blanking"} if panel.scan_rows > 1 else set()
        assert len(rules & counts.keys()) >= 0.75 * len(rules)
        assert by_bench(waveform) == expected
        assert by_panel_model(waveform) == expected
        assert by_icarus(waveform, tmp_path) == expected


@pytest.mark.parametrize("chip", WIRING)
@pytest.mark.slow
def test_the_simulators_find_the_same_glitches(chip, tmp_path):
    waveform = Waveform(chip, 0, glitches=True)  # replay is left out, as it reads one level an instant
    expected = by_icarus(waveform, tmp_path)
    assert [ps / 1000 for ps, rule, *_ in expected if rule == "glitch"] == sorted(waveform.glitches)
    assert by_bench(waveform) == expected
    assert by_panel_model(waveform) == expected
