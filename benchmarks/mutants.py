"""Makes deliberate mistakes, one at a time, and expects a test to fail: python benchmarks/mutants.py [WORD]

Each mistake names the tests that should notice, which saves running them all. Those tests must first pass on
the unchanged code. Exits with 1 if a mutant survives, unless it is known to be equivalent. `--stale`
only lists the mistakes whose line of source has changed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
PATIENCE_S = 300


class Mutant(NamedTuple):
    mistake: str
    file: str
    old: str
    new: str
    tests: str  # for pytest's -k, in tests/gateware and tests/sim/test_engines.py


def picture(name: str) -> str:
    return f"pictures_come_out and [{name}]"


def faults(case: str) -> str:
    return f"sets_of_faults and [{case}]"


def gbc(name: str) -> str:
    return f"own_gbc and [{name}]"


def agree(chip: str) -> str:
    return f"models_agree and {chip}"


DELAYS = "sampling_point and [dm13h-smart]"
LINK = "no_fault_on_the_link and dm13h]"

# fmt: off
MUTANTS = [Mutant(*fields) for fields in (
    # Sequences
    ("a clock short in each frame", "chips/families/sequences.py", "hold(self.chain_bits, Do.CLK | do, plane)", "hold(self.chain_bits - 1, Do.CLK | do, plane)", picture("dm13h")),
    ("LAT rises as the clock falls", "chips/assembler/script.py", 'clk="__", lat="_#"', 'clk="_", lat="#"', picture("dm137")),
    ("no blanking between rows", "chips/families/sequences.py", "s.hold(blanked - s.elapsed)", "pass", picture("dm137-rows")),
    ("the probe does not wait for DAO", "chips/families/sequences.py", "self.wait_for_dao()\n                s.step(Do.SAMPLE)", "s.step(Do.SAMPLE)", "probe_counts"),
    ("the wire is not checked after a test", "chips/families/sequences.py", "yield\n        self.listen()", "yield", "breaks_during"),
    ("a row has no time to settle", "chips/families/sequences.py", "else self.setup.row_settle_ns", "else 0", "row_settles and dm133"),
    ("DM137: the walking 1 is not put back", "chips/dm137.py", "Do.MARKER | Do.STEP", "Do.STEP", "walk_goes_on"),
    ("DM133: DATASEL upside down", "chips/dm133.py", "aux_idle=1", "aux_idle=0", picture("dm133")),
    ("DM133: ALARM is read too soon", "chips/dm133.py", "output_ns=160,\n    pulse_ns=160,\n    detect_ns=200", "output_ns=0,\n    pulse_ns=160,\n    detect_ns=40", faults("dm133-long-walk")),
    ("DM133: a short read with an open's polarity", "chips/dm133.py", "reporting(Test.SHORT)", "reporting(Test.SHORT, inverted=True)", faults("dm133-long-walk")),
    ("DM137: no second LAT pulse", "chips/dm137.py", "s.step(Do.TEST_LAT)", "s.step()", faults("dm137-scan-real-time")),
    ("DM137: smart test's wait shortened", "chips/dm137.py", "s.set(Mode.ENABLE)\n                s.wait(self._lighting_ns)", "s.set(Mode.ENABLE)", faults("dm137-scan-smart")),
    ("DM137: the smart test has one round", "chips/dm137.py", "in False, True:", "in (False,):", faults("dm137-scan-smart")),
    ("DM137: OS left high", "chips/dm137.py", "self._set_os(False)", "pass", faults("dm137-scan-all-ones")),
    ("DM13H: three pulses for command mode", "chips/dm13h.py", 'clk="__^^^^___"', 'clk="__^^^____"', gbc("dm13h-scan")),
    ("DM13H: ground and short tests swapped", "chips/dm13h.py", "Test.GROUND: 2, Test.SHORT: 3", "Test.GROUND: 3, Test.SHORT: 2", faults("dm13h-scan-smart")),
    ("DM13H: a pulse fewer in the short test", "chips/dm13h.py", "s.hold(2, Do.LAT | Do.SHORT_CLK)", "s.hold(1, Do.LAT | Do.SHORT_CLK)", faults("dm13h-scan-monitor")),
    ("DM13H: the smart test's ending is assumed", "chips/dm13h.py", "s.set(Mode.LEARNT)", "s.step()", faults("dm13h-scan-smart")),
    ("DM13H: SV and SLP swapped", "chips/dm13h.py", "high_threshold_bit=0b100", "high_threshold_bit=0b001", picture("dm13h")),
    ("DM63x: a clock fewer for external GCK", "chips/families/pwm.py", 'clk="######_^^__"', 'clk="######_^___"', picture("dm631-gck")),
    ("DM63x: one GCK too many after start-up", "chips/families/pwm.py", "or self.period) - 2", "or self.period) - 1", picture("dm631-scan")),
    ("DM63x: a cut-short command is not ended", "chips/families/pwm.py", 'self.s.wave(clk="^___", lat="__#_")', "pass", "reset_in_any and [dm634]"),
    ("DM63x: all-ones waits half a period", "chips/families/pwm.py", "self.show(Do.ONE)\n        s.wait(self._slowest_period_ns)", "self.show(Do.ONE)\n        s.wait(self._slowest_period_ns / 2)", "any_phase"),
    ("DM631: results upside down", "chips/dm631.py", "records_low=True", "records_low=False", faults("dm631-gck-all-ones")),
    ("DM634: three LAT pulses for GBC", "chips/families/pwm.py", 'lat="#_#_#_#__"', 'lat="#_#_#____"', gbc("dm634-gck")),
    ("DM634: GCK runs during a command", "chips/families/pwm.py", "if self.setup.external:\n            self.pause()\n        elif", "if False:\n            self.pause()\n        elif", "just_before_the_end"),
    ("FM6126A: the registers' words swapped", "chips/fm6126a.py", "11: 0x07E0, 12: 0x0040", "12: 0x07E0, 11: 0x0040", "set_up_goes and [3-2]"),
    # Gateware
    ("a level's bits go out LSB first", "gateware/core/sequencer.py", "display.chip.bits, down=True", "display.chip.bits", picture("dm631")),
    ("the nearest chip goes first", "gateware/core/store/ports.py", "shape.words, down=True", "shape.words", picture("dm13h")),
    ("frames are written to the shown bank", "gateware/core/store/buffers.py", "in_bank, ~self.front", "in_bank, self.front", picture("dm13h")),
    ("memory is shown before a frame has come", "gateware/core/store/buffers.py", "Mux(self.valid & ~self.use_default, stored, default)", "stored", gbc("dm13h-scan")),
    ("the clock rises as DAI changes", "gateware/core/drivers.py", "rise & beat.late", "rise & ~beat.late", picture("dm13h")),
    ("EN pulses are a tick too long", "gateware/core/drivers.py", "remaining == self._every_cycle", "remaining == 0", picture("dm13h-scan")),
    ("the row after the shifted one is selected", "gateware/core/drivers.py", "selected.eq(self.cursor.row)", "selected.eq(self.cursor.row + 1)", picture("dm13h-scan")),
    ("DAO is sampled on its next edge", "gateware/core/readback/sampler.py", "Mux(came_early, before, early)", "Mux(came_early, late, early)", DELAYS),
    ("the sampling point ignores half ticks", "gateware/core/readback/sampler.py", "Mux(came_early, before, early)", "before", DELAYS),
    ("a wire stuck high is trusted", "gateware/core/readback/sampler.py", "self.missed.eq(delay_ticks == 0)", "self.missed.eq(0)", "dead_wire and [dm13h-long-monitor]"),
    ("later planes overwrite results", "gateware/core/readback/fault_map.py", "self.result_en & (self.result | first_round)", "self.result_en", "live_test and [dm13h-scan]"),
    ("unlit outputs count as tested", "gateware/core/readback/fault_map.py", "trusted & (lit | ~self.partial)", "trusted", "live_test and [dm13h]"),
    ("wrong bits are not counted", "gateware/core/readback/sampler.py", "count.eq(count + 1)", "count.eq(count)", "is_noisy and dm631-scan-monitor"),
    ("a new frame waits for the repeat", "gateware/core/sequencer.py", "doze_over | self.wake | running", "doze_over | running", "back_to_back_lose and DM137"),
    ("the CRC is ignored", "gateware/link/framing.py", "crc_ok.eq(check.match_detected)", "crc_ok.eq(1)", LINK),
    ("a zero follows a full COBS block", "gateware/link/framing.py", "zero_follows.eq(wire.data != 255)", "zero_follows.eq(1)", "long_runs"),
    ("a framing error does not end the packet", "gateware/link/framing.py", " | wire.framing_error", "", "out_of_step and dm13h"),
    ("a packet may be too long", "gateware/link/packets.py", "complete & ~self.overlong", "complete | self.overlong", "makes_no_sense"),
    ("the UART samples late", "gateware/link/uart.py", "n + 1.5", "n + 1.8", LINK),
    ("a gamma table is written over the one in use", "gateware/core/store/gamma.py", "address.position, ~front))", "address.position, front))", "curve_shortens and dm631"),
    ("a restart does not withdraw the word", "gateware/core/store/ports.py", "words.valid & ~load.full & ~load.restart", "words.valid & ~load.full", "restart_at_any_cycle"),
    ("a withdrawn word keeps its piece count", "gateware/core/store/buffers.py", "piece.clear.eq(~words.valid)", "piece.clear.eq(0)", "restart_at_any_cycle"),
    ("a time-out blanks the test pattern", "gateware/link/arbiter.py", "(self.writer != Writer.PATTERN)", "1", "never_blanked"),
    # Pixels and the bus
    ("pixels: a line of the wrong length is kept", "gateware/pixels/raster.py", "in_frame & (pixel.last == (x == display.width - 1))", "in_frame", "wrong_shape"),
    ("pixels: lines after a whole frame are drawn", "gateware/pixels/raster.py", "in_frame.eq(fits & ~frame_ends)", "in_frame.eq(fits)", "wrong_shape"),
    ("pixels: a commit overtakes the last pixel", "gateware/pixels/writer.py", "scaler.idle & ~self.frames.waiting", "~self.frames.waiting", "a_commit_waits"),
    ("pixels: a commit does not wait for the swap", "gateware/pixels/writer.py", "scaler.idle & ~self.frames.waiting", "scaler.idle", "a_commit_waits"),
    ("pixels: one with no LED is stored", "gateware/pixels/writer.py", "valid.eq(layout.hit)", "valid.eq(1)", "pixels_on_the_bus"),
    ("pixels: the brightness changes within a frame", "gateware/controllers.py", "take_brightness.eq(raster.first)", "take_brightness.eq(1)", "only_between_frames"),
    ("pixels: the brightness changes within a product", "gateware/pixels/front_end.py", "self.take_brightness & writer.idle & ~admitted", "self.take_brightness & ~admitted", "pixels_on_the_bus"),
    ("pixels: white is not subtracted", "gateware/pixels/color.py", "Mux(self.shares_white, common, 0)", "0", "white_is_subtracted"),
    ("pixels: brightness 0 leaves the lowest GBC code", "gateware/pixels/front_end.py", " | (brightness == 0) & self._dims_by_gbc", "", "at_depth_1_the_brightness and DM13H"),
    ("pixels: the second bank is not cleared", "gateware/pixels/initializer.py", "self._retain | ~has_frame", "self._retain", "bank_starts_black"),
    ("bus: any GBC code is taken", "gateware/pixels/wishbone.py", "code <= safe_gbc(display)", "code <= 127", "cannot_be_obeyed"),
    ("bus: a write does not wait for the one before", "gateware/pixels/wishbone.py", " & ~(wb.we & waits)", "", "order_of_their_writes"),
    ("bus: any read takes a fault", "gateware/pixels/wishbone.py", 'reading & target.fault & read["fault"].valid', "reading & self.faults.valid", "each_fault_is_read_once"),
    ("bus: a second job counts as queued", "gateware/pixels/wishbone.py", "(*self._jobs) & ~self.jobs.valid", "(*self._jobs)", "a_second_is_ignored"),
    ("faults: an output with no LED is open", "gateware/pixels/fault_filter.py", " & leds.hit", "", "no_led_is_not_open"),
    ("faults: a short to ground is also open", "gateware/pixels/fault_filter.py", " & ~led[Test.GROUND]", "", "those_injected and dm13h-smart"),
    ("faults: a broken chain's LEDs are judged", "gateware/pixels/fault_filter.py", "is_new & ~broken", "is_new", "those_injected and dm13h-smart"),
    ("faults: a cut is reported in each pass", "gateware/pixels/fault_filter.py", "is_new & check.cut", "check.cut", "those_injected and dm633"),
    ("faults: a new job remembers the last one's chains", "gateware/pixels/fault_filter.py", ", condemned.eq(0)]", "]", "another_length_is_one and [3]"),
    # SPI, stored values and dimming
    ("SPI: a cut byte is kept", "gateware/link/spi.py", 'ResetSignal("select").eq(self.cs_n)', 'ResetSignal("select").eq(0)', "bytes_cross"),
    ("SPI: a packet's zeros take a reply", "gateware/link/spi.py", "zeros + (zeros != POLL_BYTES), 0)", "zeros + (zeros != POLL_BYTES), zeros)", "bytes_cross"),
    ("values: a table is written over the one in use", "gateware/core/store/gamma.py", "address.chain != first, ~front", "address.chain != first, front", "stored_values_are and [5-"),
    ("values: tables swap within a refresh", "gateware/core/store/buffers.py", "tables.swap.eq(self.swap | ~self.valid)", "tables.swap.eq(1)", "stored_values"),
    ("values: a write takes the third read's cycle", "gateware/core/store/buffers.py", "self.beat.even & ~claimed", "self.beat.even", "stored_values_are and [12-"),
    ("a deep display swaps between two rows", "gateware/core/core.py", " & sequencer.conditions.FIRST_ROW)", ")", "between_two_visits"),
    ("the host's frames are dimmed as the show's", "gateware/link/show.py", "self.from_flash & (", "(", "only_a_shows_levels"),
    ("a dithered show crawls", "gateware/link/show.py", "threshold.eq(0)", "threshold.eq(threshold)", "only_a_shows_levels"),
    # The monitor
    ("monitor: a round with no finding clears the fault", "gateware/core/monitor.py", "flags.fault | evidence.failed", "evidence.failed", "each_promised_fault and DM137"),
    ("monitor: any job clears the fault", "gateware/core/monitor.py", "ends & is_full & ", "ends & ", "leaves_the_fault_high"),
    ("monitor: hot never falls", "gateware/core/monitor.py", "flags.hot & (evidence.heat_unknown | ~ends)", "flags.hot", "each_promised_fault and DM137"),
    ("monitor: an output with no LED is a fault", "gateware/core/monitor.py", "failed & leds.hit", "failed", "each_promised_fault and DM133"),
    # Models
    ("DM133 model: GBC from the wrong bits", "sim/models/dm133.py", '"lat_fall", gbc, shift[10:]', '"lat_fall", gbc, shift[9:]', gbc("dm133-long")),
    ("DM137 model: OS upside down", "sim/models/dm137.py", "self.os, self.shorted, self.starved", "self.os, self.starved, self.shorted", faults("dm137-scan-smart")),
    ("DM13H model: five clocks for command mode", "sim/models/dm13h.py", "1, 2, 3, 4", "1, 2, 3, 5", gbc("dm13h-scan")),
    ("DM13H model: GBC scales as G/128", "sim/models/dm13h.py", "(gbc + 1) * (NOMINAL", "gbc * (NOMINAL", "datasheets_codes and dm13h"),
    ("DM63x model: a count too long", "sim/models/pwm.py", "count < shown", "count <= shown", picture("dm631")),
    ("DM634 model: THF upside down", "sim/models/pwm.py", "self.temperature < Mux", "self.temperature >= Mux", "heat_is_found and dm634"),
    ("DM633 model: 16 bits a level", "sim/models/dm633.py", "bits = 12", "bits = 16", picture("dm633")),
    ("DM13A model: EN upside down", "sim/models/dm13a.py", "only(~self.en_n,", "only(self.en_n,", picture("dm13a")),
    # Bypassing chips that only shift
    ("bypass: DM133 with DATASEL low", "sim/models/dm133.py", "shift, self.datasel & ~lat_high)", "shift, ~lat_high)", agree("DM133")),
    ("bypass: DM13A with its latch open", "sim/models/dm13a.py", "(shift, ~lat_high)", "(shift, lat_high | 1)", agree("DM13A")),
    ("bypass: DM13H in command mode", "sim/models/dm13h.py", " & ~in_command & ~tested", " & ~tested", agree("DM13H")),
    ("bypass: DM13H under a high LAT", "sim/models/dm13h.py", "~lat_high & ~in_command", "~in_command", agree("DM13H")),
    ("bypass: past a noisy wire", "sim/circuit/socket.py", "~conditions.noisy & ~conditions.cut", "~conditions.cut", "noise_spoils"),
    ("bypass: past a cut", "sim/circuit/socket.py", "~conditions.noisy & ~conditions.cut", "~conditions.noisy", agree("DM137")),
    ("bypass: ALARM is forgotten", "sim/engines/fast_chains.h", ", bypassed_alarm_n &= chip->alarm_n;", ";", agree("DM137")),
    ("bypass: a restore in mid-pulse shifts twice", "sim/engines/fast_chains.h", "place + high", "place", agree("DM137")),
)]
# fmt: on

EQUIVALENT = {
    "DM63x: a cut-short command is not ended": "the mode command's own first LAT ends GBC mode, and still counts",
}
"""Mistakes that change nothing which a model can see, and why."""


def run(copy: Path, tests: str) -> str:
    """How the tests end: "pass", "fail" or "hang"."""
    command = [sys.executable, "-B", "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-k", tests]
    command += "tests/gateware", "tests/sim/test_engines.py"
    environment = os.environ | {"PYTHONPATH": str(copy.parent), "PYTHONSAFEPATH": "1"}
    try:
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, timeout=PATIENCE_S)
    except subprocess.TimeoutExpired:
        return "hang"
    if done.returncode not in (0, 1):
        raise SystemExit(f"pytest could not run {tests!r}:\n{done.stdout.decode()}")
    return "fail" if done.returncode else "pass"


def stale() -> list[Mutant]:
    """The mutants that no longer name exactly one place."""
    sources = {path: path.read_text() for mutant in MUTANTS if (path := ROOT / mutant.file).exists()}
    return [mutant for mutant in MUTANTS if sources.get(ROOT / mutant.file, "").count(mutant.old) != 1]


def main(word: str = "") -> int:
    for mutant in (lost := stale()):
        print(f"{mutant.file} no longer has {mutant.old!r} exactly once")
    if lost or word == "--stale":
        return bool(lost)
    mutants = [mutant for mutant in MUTANTS if word in mutant.mistake]
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "dmchain")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "out", "build"))
        (ROOT / ".cache").mkdir(exist_ok=True)
        (copy / ".cache").symlink_to(ROOT / ".cache")
        if run(copy, " or ".join(f"({mutant.tests})" for mutant in mutants)) != "pass":
            raise SystemExit("the tests fail on the unchanged code")
        for mutant in mutants:
            source = (copy / mutant.file).read_text()
            (copy / mutant.file).write_text(source.replace(mutant.old, mutant.new))
            outcome = run(copy, mutant.tests)
            (copy / mutant.file).write_text(source)
            if outcome != "pass":
                verdict = f"caught ({outcome})"
            else:
                verdict = "equivalent" if mutant.mistake in EQUIVALENT else "SURVIVED"
            tally[verdict] += 1
            print(f"{verdict:14} {mutant.mistake}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.items()))
    return 1 if tally["SURVIVED"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
