"""DM13H, from SiTI's SP-DM13H-A.001."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from .assembler.program import OUTPUTS, Do, Is, Method, Mode, Test
from .bcm.greyscale import EmitEnable
from .families.chip import Chip, Column, Gbc, Results
from .families.onoff import OnOff
from .families.points import OpenPoint, Trial, TrialResult, TrialSkipped
from .families.sequences import SEND_FRAME

_RISES = {Test.OPEN: 1, Test.GROUND: 2, Test.SHORT: 3}
"""The number of clock rises under a high LAT chooses the test. Four choose command mode."""

_SMART_NS = 5000
"""The datasheet asks for 100 ns, but 50 uA needs this long to take 50 pF of wiring through 5 V."""

_SMART_NS_PER_ROW = 2500
"""Each further scanned row puts another LED on the output, which is assumed to add 25 pF."""

_GBC = Gbc(
    bits=7,
    default=64,
    offset=1,
    full_scale=128,
    word_bits=10,  # G6..G0, SV, NU, SLP
    high_threshold_bit=0b100,
    zero_mask=0b010,
    sleep_bit=0b001,
)


class _Dm13hSequences(OnOff):
    @property
    def _smart_ns(self) -> float:
        return _SMART_NS + _SMART_NS_PER_ROW * (self.setup.rows - 1)

    @property
    def longest_test_ns(self) -> float:
        return super().longest_test_ns + self._smart_ns

    def latch_and_test(self, light: EmitEnable) -> None:
        # A result is taken either at the clocks or as LAT falls, so each has a detection time to itself.
        s = self.s
        s.step(Do.LAT)
        light(Do.LAT)
        s.hold(s.beats(self.chip.output_ns + self.chip.detect_ns) - 1, Do.LAT)
        s.step(Do.LAT | Do.TEST_CLK)
        s.hold(2, Do.LAT | Do.SHORT_CLK)
        self._end_test()

    def _end_test(self) -> None:
        self.s.step(Do.LAT)
        self.s.wait(self.chip.detect_ns)

    def write_settings(self, do: Do = Do.NOTHING) -> None:
        s = self.s
        self.pause()
        self.shift(SEND_FRAME)  # the command's first edge latches whatever the register holds
        s.wave(
            clk="__^^^^___",
            lat="_######__",
        )
        self.shift_settings(do)
        s.latch()

    def _smart(self, test: Test) -> None:
        pulses = _RISES[test] - 1
        self.s.wave(clk="__" + "^" * pulses + "_####_", lat="_#" + "#" * pulses + "##_#__")
        self.s.wait(self._smart_ns)

    def _learn_smart_ending(self) -> None:
        """Find out whether the clock that ends a smart test also shifts, and store that in Mode.LEARNT."""
        s = self.s
        self.pause()
        s.clear(Mode.LEARNT)
        self._send_marker(Do.ONE)
        with s.when(Is.HIGH):
            self._send_marker(Do.NOTHING)
            with s.unless(Is.HIGH):
                s.set(Mode.LEARNT)

    def _send_marker(self, bit: Do) -> None:
        """End a smart test with `bit` on DAI. If that clock shifts, the bit is on DAO afterwards."""
        self._smart(Test.GROUND)
        self.shift_own(bit)
        self.wait_for_dao()

    def _test_smart(self, test: Test) -> None:
        self.pause()
        with self.each_row():
            self.next_row()
            self.row_on(settle=True)
            self._smart(test)
            with self.s.unless(Is.LEARNT):
                self.s.wave(clk="^__", lat="___")
            self.read_out(SEND_FRAME)

    def _test_ground(self) -> None:
        """Test for outputs that are shorted to ground. This needs every bit at 0, and EN high.

        An open output floats low, so a smart test first pulls it up.
        """
        s = self.s
        self.pause()
        with self.each_row():
            self._smart(Test.GROUND)
            s.step(Do.CLK)
            self.shift()
            self.next_row()
            self.row_on(settle=True)
            s.step()
            s.wait(self.chip.detect_ns, Do.LAT)
            s.hold(_RISES[Test.GROUND], Do.LAT | Do.CLK)
            self._end_test()
            self.read_out()

    def _test_heat(self) -> None:
        """Report the command words that come out as the settings go in. They hold the thermal flags."""
        s = self.s
        with self.reporting(Test.THERMAL_BITS):
            self.write_settings(Do.READ)
            with s.when(Is.SMART):  # the spare bits tell the host what was learnt
                s.choose({Is.LEARNT: partial(self.shift, Do.ONE)}, otherwise=self.shift)
            s.hold(self.setup.length * (OUTPUTS - _GBC.word_bits), Do.READ)  # fills the report

    def watch_heat(self) -> None:
        with self.each_chain(), self.dark_gap(gaps=self.setup.count):
            self._test_heat()

    def diagnose(self) -> None:
        s = self.s
        with self.each_chain():
            self.probe()
            with s.when(Is.SMART):
                self._learn_smart_ending()
            for test in (Test.OPEN, Test.SHORT):
                with self.reporting(test):
                    s.step(Do.SET if test is Test.SHORT else Do.CLEAR, Mode.AUX)
                    methods = {Is.SMART: partial(self._test_smart, test), Is.LIVE: self.test_live}
                    s.choose(methods, otherwise=self.test_all_ones)
            with s.unless(Is.MONITOR):  # these two need the outputs off
                with self.reporting(Test.GROUND):
                    s.choose({Is.SMART: partial(self._test_smart, Test.GROUND)}, otherwise=self._test_ground)
                self._test_heat()


def _read_heat(results: Results, settings: Mapping[str, Any]) -> Results:
    """Pick the thermal flags from each chip's ten command bits, which fill the start of the report."""
    if not (bits := results.get(Test.THERMAL_BITS)):
        return {}
    words = bits[: len(bits) // OUTPUTS * _GBC.word_bits]
    t130, _, shut = settings["thermal_bits"]
    return {Test.HOT: words[t130 :: _GBC.word_bits], Test.SHUTDOWN: words[shut :: _GBC.word_bits]}


def _bit_positions(trial: Trial, level: int, bit: str) -> list[set[int]]:
    """Return which of each chip's ten command bits equal `bit`, by chain and farthest chip first."""
    size = _GBC.word_bits
    return [
        {place for place in range(size) if bits[chip * size + place] == bit}
        for bits, length in zip(
            trial.read(Method.SMART, Test.THERMAL_BITS, level), trial.key("lengths"), strict=True
        )
        for chip in range(length)
    ]


def _zeros_among_ones(trial: Trial) -> list[set[int]]:
    """Return the command bits that read 0 after an image of ones. They include a cool chip's flags."""
    if any(_bit_positions(trial, 0, "1")):
        raise TrialSkipped(
            "ones come out after an image of zeros: a chip is hot, or the bits are not the image's"
        )
    return _bit_positions(trial, 1, "0")


_SHIFTED_IN = {6, 7, 8, 9}
"""If the command's four clocks shift, they bring the nearest chip zeros in these places."""


def _find_command_shifts(trial: Trial) -> TrialResult:
    zeros = _zeros_among_ones(trial)[-1]
    reading = True if zeros >= _SHIFTED_IN else False if len(zeros) == 3 else None
    return TrialResult(reading, f"after an image of ones, the nearest chip gives zeros at {sorted(zeros)}")


def _find_smart_end_shifts(trial: Trial) -> TrialResult:
    trial.require_revision(1)
    marks = "".join(bits[-1] for bits in trial.read(Method.SMART, Test.THERMAL_BITS))
    reading = marks[0] == "1" if len(set(marks)) == 1 else None
    return TrialResult(
        reading, f"a marker sent with that rise came back on {marks.count('1')} of {len(marks)} chains"
    )


def _flag_places(trial: Trial) -> list[int]:
    """Return the three thermal flags' positions, in display.toml's order if it names the same three."""
    zeros = _zeros_among_ones(trial)[0]
    if len(zeros - _SHIFTED_IN) == 3 and zeros >= _SHIFTED_IN:
        zeros -= _SHIFTED_IN
    if len(zeros) != 3:
        raise TrialSkipped(
            f"the zeros at {sorted(zeros)} do not single out three flags; try two chips or more"
        )
    described = list(trial.key("thermal_bits"))
    return described if set(described) == zeros else sorted(zeros)


def _find_flag_places(trial: Trial) -> TrialResult:
    places = _flag_places(trial)
    return TrialResult(sorted(places), "only these stay 0 after an image of ones", {"thermal_bits": places})


def _find_t130(trial: Trial) -> TrialResult:
    places = _flag_places(trial)
    trial.ask("warm", "If you can, hold one chip between 130 and 150 C with hot air.", "done")
    raised = set[int]().union(*_bit_positions(trial, 0, "1"))
    with suppress(TrialSkipped):
        trial.ask("cool", "Let the chip cool.", "done")
    if len(raised) != 1 or not raised <= set(places):
        return TrialResult(
            None, f"warming should raise one of the bits {sorted(places)}, and raised {sorted(raised)}"
        )
    (t130,) = raised
    places[places.index(t130)], places[0] = places[0], t130
    return TrialResult(t130, "warming raised this bit alone", {"thermal_bits": places})


_OPEN_POINTS = (
    OpenPoint("command_shifts", "Do clocks under a high LAT shift?", _find_command_shifts),
    OpenPoint("smart_end_shifts", "Does the rise that ends a smart test shift?", _find_smart_end_shifts),
    OpenPoint("thermal_places", "Which three of the ten bits are the thermal flags?", _find_flag_places),
    OpenPoint("t130_place", "Which of the flags is T130?", _find_t130),
    OpenPoint(
        "tshut_place",
        "Which of the other two is Tshut, and which T170?",
        "only a chip that has been above 170 C would tell, and its limit is 150 C",
    ),
    OpenPoint(
        "sample_moment",
        "Does a real-time test sample at its clocks, or as LAT falls?",
        "the controller waits at both, so the bits are the same",
    ),
)


DM13H = Chip(
    name="DM13H",
    code=3,
    bits=1,
    sequences=_Dm13hSequences,
    methods=(Method.SMART, Method.ALL_ONES, Method.REAL_TIME, Method.MONITOR),
    gbc=_GBC,
    read_heat=_read_heat,
    settings=("thermal_bits", "short_threshold"),
    columns=(
        Column(vcc=5.0, rise_to_dao_ns=20, en_lag_ns=26 - 31),
        # The 90 mA are stated for 5 V alone. 60 mA is what DM13A is rated for at either supply.
        Column(vcc=3.3, unrated_above_ma=60, rise_to_dao_ns=23, en_lag_ns=36 - 35),
    ),
    output_ns=36 + 3 * 3,
    pulse_ns=50,
    vcc_range=(3.0, 5.5),
    vih_share=0.7,
    short_shares=(1, 5 / 6),
    current_range_ma=(5, 90),
    rext_volts=1.23,
    supply_ma=((820, 30), (3900, 7.6)),
    alarm_c=130,
    packages=(("SSOP24", 85), ("TSSOP24E", 45)),
    open_points=_OPEN_POINTS,
)
