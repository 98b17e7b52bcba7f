"""Sequences shared by the chips with one bit an output and an EN pin."""

from contextlib import nullcontext
from functools import partial

from ..assembler.program import Do, Is, Method, Mode, Test
from ..bcm.greyscale import Greyscale
from .sequences import SEND_FRAME

_ALARM_LATENCY_BEATS = 3  # from a step to its pins, and from ALARM back to a step

WATCHED_PLANES = 4
"""A monitor that has only ALARM flashes this many of the picture's highest bit planes."""


class OnOff(Greyscale):
    """The sequences of an on/off chip: the refresh, and the building blocks of its fault tests."""

    def restart(self) -> None:
        self.shift()
        self.s.latch()
        self.write_settings()

    def test_live(self) -> None:
        """Test the outputs that the picture lights, with no change to the light."""
        s = self.s
        s.set(Mode.WATCH | Mode.PARTIAL)
        if not self.steady:
            self.give_way("refresh")
        else:
            pulsed = partial(self.give_way, "pulses")
            s.choose({Is.DIMMED: pulsed} if self.dimmable else {}, otherwise=self._test_steady)
        s.clear(Mode.WATCH)

    def _test_steady(self) -> None:
        self.shift(SEND_FRAME | Do.NOTE)
        self.s.step()
        self.latch_and_test(partial(self.s.set, Mode.ENABLE))
        self.shift(SEND_FRAME | Do.READ)

    def test_all_ones(self) -> None:
        """Test every output of the chain, by lighting them all for as long as a test takes."""
        s = self.s
        self.pause()
        s.set(Mode.WATCH)
        with self.each_row():
            self.shift(Do.ONE)
            s.step()
            self.next_row()
            self.row_on(settle=True)
            self.latch_and_test(partial(s.set, Mode.ENABLE))
            self.read_out()
        s.clear(Mode.WATCH)

    def read_out(self, do: Do = Do.NOTHING) -> None:
        """Shift out a test's results. The first clock ends the test, and the outputs then go off."""
        self.s.step(Do.CLK | Do.READ | do)
        self._outputs_off()
        self.s.hold(self.chain_bits - 1, Do.CLK | Do.READ | do)

    def _outputs_off(self, do: Do = Do.NOTHING) -> None:
        self.s.clear(Mode.ENABLE, do)
        self.row_off()

    def test_alarm_heat(self) -> None:
        """Report overheating, from ALARM. With every output off, only heat can pull it low."""
        self.pause()
        self._settle_alarm()
        self._sample_alarm_for_all()
        self.report(Test.HOT, inverted=True)
        self.shared_tests.add(Test.HOT)

    def watch(self) -> None:
        if Method.MONITOR in self.methods:
            super().watch()
        else:
            self.s.choose({Is.UNASKED: self._watch_by_alarm}, otherwise=self.diagnose)

    def watch_heat(self) -> None:
        if self.chip.alarm:
            with self.dark_gap():
                self.test_alarm_heat()

    def _watch_by_alarm(self) -> None:
        """A round with no serial report: flash the picture for ALARM, then see that each chain is whole."""
        s, planes = self.s, range(self.setup.depth)[-WATCHED_PLANES:]
        # A flash would be seen on a display that is dimmed to nothing.
        with s.unless(Is.DIMMED) if self.dimmable else nullcontext(), self.dark_gap(self.setup.rows):
            self.pause()
            with self.each_row():
                for plane in planes:
                    self.shift(SEND_FRAME, plane)
                    s.latch()  # before the row has power, so that no other row's bits light
                    if plane == planes[0]:
                        self.next_row(onward=False)
                    self._flash()
                    self._outputs_off(Do.FLAG | Do.ALARM)
                s.step(Do.NEXT_ROW if self.scanned else Do.NOTHING)
        self.give_way()
        if self.setup.readback:
            with self.each_chain(), self.dark_gap(gaps=self.setup.count):
                self.listen()
                self.report(Test.PROBE)
        self.watch_heat()

    def walk(self, *, fault_pulls_low: bool = True) -> None:
        """Find faults by ALARM. Light a whole row; if that shows a fault, light one output at a time."""
        s = self.s
        self.pause()
        self._settle_alarm()
        with s.unless(Is.HIGH, Do.ALARM):
            s.step(Do.DISTRUST)  # heat holds ALARM low
        with self.each_row():
            self.shift(Do.ONE)
            self.next_row()
            self._flash()
            if fault_pulls_low:
                s.choose({Is.HIGH: self._sample_alarm_for_all}, otherwise=self._walk_outputs, do=Do.ALARM)
            else:
                with s.when(Is.HIGH, Do.ALARM):
                    s.step(Do.DISTRUST)  # every LED is shorted, or far more likely the wire is dead
                self._walk_outputs()

    def _wait_for_alarm(self) -> None:
        self.s.hold(self.s.beats(self.chip.output_ns + self.chip.detect_ns) + _ALARM_LATENCY_BEATS)

    def _settle_alarm(self) -> None:
        self.shift()
        self.s.wave(clk="___^", lat="_#__")
        self._wait_for_alarm()

    def _flash(self) -> None:
        """Light the outputs that were shifted in, until ALARM has answered."""
        self.row_on(settle=True)
        self.light_for_alarm()
        self._wait_for_alarm()

    def light_for_alarm(self) -> None:
        """Latch, light the outputs, and enable ALARM. This takes one clock, which moves the walking 1 on."""
        self.s.wave(clk="___^", lat="_#__")
        self.s.set(Mode.ENABLE)

    def walk_on(self) -> None:
        """Record one output's result and turn it off. The walking 1 is left at the next output."""
        self._outputs_off(Do.SAMPLE | Do.ALARM)

    def _sample_alarm_for_all(self) -> None:
        self._outputs_off()
        self.s.hold(self.outputs, Do.SAMPLE | Do.ALARM)

    def _walk_outputs(self) -> None:
        s = self.s
        self._outputs_off()
        self.shift()
        s.step(Do.CLK | Do.ONE)
        with s.until(Is.LAST_OUTPUT, Do.STEP):
            start = s.elapsed
            self._flash()
            self.walk_on()
            if not self.setup.row_enable:  # the row has power throughout, so EN must keep it to its share
                lit = s.elapsed - start - s.beats(self.test_settle_ns)
                s.hold(lit * (self.setup.rows - 1))
