"""Every checker finds the same broken rules in random waveforms whose edges fall inside a cycle."""

import random
import re
import shutil
import subprocess
from collections import Counter
from contextlib import closing

import pytest
from vcd import VCDWriter

from dmchain.display import Display
from dmchain.platforms import export_models
from dmchain.sim import Panel
from dmchain.sim.instruments.rules import KEPT, ROW_REGISTER_GAPS
from dmchain.sim.replay.capture import open_capture
from dmchain.sim.replay.replay import Replay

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
# Each clock first rises after half a period.
HALF_NS = {"sync": 20, "fast": 3}
END_NS = 12_000


class Waveform:
    """Random edges, each of which is due to an edge of one of the clocks or to a gate on `sync`."""

    def __init__(self, chip, seed):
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
        while self._now % HALF_NS[clock] or any(self._now in self.flips[each] for each in apart):
            self._now += 1
        self.flips[pin][self._now] = self._random.randrange(1, 2 ** self.widths[pin]), clock

    def _gate_the_clock(self):
        self._now += 60 - self._now % 40 - 20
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
        return sorted(changes, key=lambda change: change[0])


def figures(violations):
    """The rules that need no refresh rate, with their times and figures in ps."""
    return sorted(
        (round(1000 * time), rule, *(round(1000 * ns) for ns in figures if ns is not None))
        for rule, time, *figures in violations
        if rule != "row-share"
    )


def of_python(violations):
    return figures((v.rule, v.time_ns, v.measured_ns, v.required_ns) for v in violations)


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
        lines.append(f"#{100 * (time - before)} {pin} {'<=' if len(lines) % 2 else '='} {level};")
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


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
@pytest.mark.parametrize("chip", WIRING)
def test_all_checkers_find_the_same_broken_rules(chip, thorough, tmp_path):
    for seed in range(10 if thorough else 1):
        waveform = Waveform(chip, seed)
        expected = by_replay(waveform, tmp_path)
        counts, panel = Counter(rule for _, rule, *_ in expected), waveform.panel
        assert max(counts.values()) < KEPT
        gaps = panel.model.gaps(vcc=panel.vcc, cascade=panel.length > 1, dao_edge=panel.dao_edge)
        rules = {gap.rule for gap in gaps} | {"unknown-command"}
        rules |= {gap.rule for gap in ROW_REGISTER_GAPS if panel.row_select == "shift"}
        rules |= {"row-blanking"} if panel.scan_rows > 1 else set()
        assert len(rules & counts.keys()) >= 0.75 * len(rules)
        assert by_icarus(waveform, tmp_path) == expected
