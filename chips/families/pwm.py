"""Sequences shared by the chips that make their own PWM, and test their outputs at every LAT pulse.

With an external GCK the controller keeps the same count as the chips. It stops GCK only in a period's last
count. No level reaches that count, so the chips are dark, and a command cannot be seen.
"""

from math import ceil, floor

from ..assembler.program import OUTPUTS, Do, Is, Mode, Test
from ..bcm.schedule import require_refresh
from .sequences import SEND_FRAME, SPARE_BEATS, Sequences


class Pwm(Sequences):
    """The sequences of a PWM chip: the choice of PWM clock, the refresh and the open test."""

    @property
    def period(self) -> int:
        """The number of PWM clocks in a period."""
        return 2**self.chip.bits

    @property
    def _slowest_period_ns(self) -> float:
        assert self.chip.oscillator_mhz
        return self.period / self.chip.oscillator_mhz[0] * 1e3 + self.chip.output_ns

    def write_settings(self, *, cleared: bool = False) -> None:
        """Write each chip's command word. `cleared` says that the shift registers hold zeros."""

    def restart(self) -> None:
        self.s.wave(clk="^___", lat="__#_")  # ends a command that a reset cut short
        self.choose_clock()
        self.write_settings(cleared=True)  # the dark period hides its side effects
        if self.setup.external:
            # Stop one pulse short of the first lit count.
            self.s.step(Do.SHINE, (self.setup.gck_start or self.period) - 2)

    def choose_clock(self) -> None:
        """Select the PWM clock. The command also clears the registers, and starts a dark period."""
        if self.setup.external:
            self.s.wave(
                clk="######_^^__",
                lat="_#_#_#####_",
            )
        else:
            self.s.wave(
                clk="########_^^^__",
                lat="_#_#_#_######_",
            )

    def refresh(self) -> None:
        self._refresh()
        if self.setup.refresh_hz:
            assert self.chip.oscillator_mhz
            slowest_hz = self.chip.oscillator_mhz[0] * 1e6 / self.period
            highest_hz = self.rate_hz(self.refresh_beats) if self.refresh_beats else slowest_hz
            require_refresh(self.setup.refresh_hz, highest_hz)

    def _refresh(self) -> None:
        s = self.s
        self.lit_share = 1 - 1 / self.period
        if not self.scanned:
            self.repeat_frames(enable=self.setup.external)
            self.refresh_beats = self.period if self.setup.external else None
            return
        self.swap()
        start = s.elapsed
        with self.each_row():
            lead = self._shine_row(SEND_FRAME)
        self.frame_beats = s.elapsed - start
        row_beats = max(self.frame_beats, lead + self.shine_beats(2 * self.period))
        # RESUME and SWAP hide behind the last row's period, unless the shift is as long.
        last_beats = max(self.frame_beats + 2, row_beats)
        self.refresh_beats = self.swap_beats = row_beats * (self.setup.rows - 1) + last_beats
        self.lit_share *= self.period * self.setup.rows / self.refresh_beats
        self.again()

    @property
    def _job_beats(self) -> int:
        """Up to four shifts follow a period's start: two to listen, one to read, and the next row's."""
        return 4 * (self.chain_bits + SPARE_BEATS)

    def make_room(self) -> None:
        if self.scanned and self._job_beats > self.period:
            self.pause()

    def watch(self) -> None:
        super().watch()
        if self.scanned and self._job_beats > self.period:  # each row's test pauses, and so do two reports
            self.watch_gaps += [self._job_beats] * self.setup.count * (self.setup.rows + 2)

    def show(self, do: Do = Do.NOTHING) -> None:
        """Shift the frame, and latch it."""
        self.shift(SEND_FRAME | do)
        self.s.latch()

    def _shine_row(self, do: Do) -> int:
        """Latch a row, and light it for one period after the previous row. Returns the dark beats between."""
        s = self.s
        self.show(do)
        dark = s.elapsed
        s.wait_while(Is.SHINING)
        self.row_off()
        self.next_row()
        self.row_on(settle=Do.ONE in do)
        s.step(Do.SHINE, self.period - 1)
        return s.elapsed - 1 - dark

    def _test(self) -> None:
        """Emit a LAT pulse that is long enough for a test. The results are then in the shift register."""
        self.s.step()
        self.s.wait(self.chip.detect_ns, Do.LAT)
        self.s.hold(2)

    def _test_period_start(self) -> None:
        """Test as a period begins, when every output with more than a few counts is on."""
        start = self.s.elapsed
        self.s.wait(self.chip.output_ns + self.chip.detect_ns)
        self._test()
        self.floor_bits = (self.s.elapsed - start + 2).bit_length()

    def test_outputs(self, test: Test) -> None:
        """Test every output by the job's method, and report it."""
        with self.reporting(test):
            self.s.choose({Is.LIVE: self._test_live}, otherwise=self._test_all_ones)

    def _test_all_ones(self) -> None:
        s = self.s
        if self.setup.external:
            self.pause()
            self._test_rows(Do.ONE)
            self.pause()
            return
        self.show(Do.ONE)
        s.wait(self._slowest_period_ns)
        # Even the highest level is off for one count, so test twice. The second pulse latches the picture.
        self.shift(SEND_FRAME | Do.ONE)
        self._test()
        self.shift(SEND_FRAME | Do.READ)
        self._test()
        self.shift(SEND_FRAME | Do.READ)

    def _test_rows(self, do: Do) -> None:
        with self.each_row():
            self._shine_row(do)
            self._test_period_start()
            self.make_room()
            self.shift(Do.STEP | Do.READ)

    def _test_live(self) -> None:
        s = self.s
        s.set(Mode.WATCH | Mode.PARTIAL)
        if self.scanned:
            self.swap()  # this is a refresh too
            self._test_rows(Do.NOTE)
        elif self.setup.external:
            self.show(Do.NOTE)
            s.set(Mode.ENABLE)
            self.shift(SEND_FRAME)
            s.jump(s.label(), unless=Is.NEW_PERIOD)
            self._test_period_start()
            self.shift(SEND_FRAME | Do.READ)
        else:
            self._test_throughout_period()
        s.clear(Mode.WATCH)

    def _test_throughout_period(self) -> None:
        """Test again and again for a whole period, since the oscillators' phases are unknown.

        This covers every output that stays on for longer than one shift of the chain.
        """
        s = self.s
        self.show(Do.NOTE)
        s.wait(self._slowest_period_ns)
        self.shift(SEND_FRAME)
        self._test()
        self.shift(SEND_FRAME | Do.READ)
        s.step(Do.SHINE, s.beats(self._slowest_period_ns) + self.chain_bits)
        start, top = s.elapsed, s.label()
        self._test()
        self.shift(SEND_FRAME | Do.READ)
        s.jump(top, when=Is.SHINING)
        assert self.chip.oscillator_mhz
        gap_ns = (s.elapsed - start) * s.beat_ns + self.chip.output_ns + self.chip.detect_ns
        self.floor_bits = ceil(gap_ns * self.chip.oscillator_mhz[2] / 1e3).bit_length()

    def test_heat(self, test: Test) -> None:
        """Report each chip's thermal flag, which is its first bit out."""
        with self.reporting(test):
            if not self.scanned:  # a scanned row is latched anew before it shines
                self.shift(SEND_FRAME)
            self._test()
            self.shift(Do.STEP | Do.READ_FIRST)

    def diagnose(self) -> None:
        with self.each_chain():
            self.probe()
            self.test_outputs(Test.OPEN)


class GbcPwm(Pwm):
    """The sequences of a PWM chip with a command for GBC and O/S, a short test and a thermal flag."""

    darkens_for_settings = False
    """Whether each command starts a dark period on the internal oscillator, to hide what it latches."""

    def write_settings(self, *, cleared: bool = False) -> None:
        # The rise that opens the command shifts a bit, and its LAT pulses latch. So that rise brings the
        # frame's last bit. From the second pulse on, test results are latched too (each level's LSB, and THF
        # as OUT15's MSB). They show only if a period ends before the frame is back.
        s = self.s
        if self.setup.external:
            self.pause()
        elif self.darkens_for_settings and not cleared:
            self.choose_clock()
            cleared = True
        start = s.elapsed
        frame = Do.NOTHING if cleared else SEND_FRAME
        s.hold(0 if cleared else self.chain_bits - 1, Do.CLK | frame)
        s.step()
        s.step(Do.CLK_HIGH | frame)
        s.wave(
            clk="########_",
            lat="#_#_#_#__",
        )
        self.shift_settings()
        s.latch()
        self.show()
        if self.darkens_for_settings and not self.setup.external:
            self._set_dark_settings_length(s.elapsed - start)

    def _set_dark_settings_length(self, beats: int) -> None:
        """Find the longest chain whose frame is latched again before the fastest oscillator lights it."""
        assert self.chip.gbc and self.chip.oscillator_mhz
        beats_per_chip = self.chip.gbc.word_bits + OUTPUTS * self.chip.bits
        dark_beats = self.period / self.chip.oscillator_mhz[2] * 1e3 / self.s.beat_ns
        self.dark_settings_length = max(0, self.setup.length + floor((dark_beats - beats) / beats_per_chip))

    def diagnose(self) -> None:
        s = self.s
        with self.each_chain():
            self.probe()
            self.test_outputs(Test.OPEN)
            self.test_heat(Test.HOT)
        with s.unless(Is.MONITOR):  # setting O/S takes a command, which can be seen
            s.set(Mode.AUX)
            self.write_settings()
            self.give_way()
            with self.each_chain():
                self.test_outputs(Test.SHORT)
                self.test_heat(Test.SHUTDOWN)
            s.clear(Mode.AUX)
            self.write_settings()
