"""DM137, from SiTI's SP-DM137-A.001."""

from functools import partial

from .assembler.program import Do, Is, Method, Mode, Test
from .bcm.greyscale import EmitEnable
from .families.chip import Chip, Column
from .families.onoff import OnOff
from .families.points import OpenPoint


class _Dm137Sequences(OnOff):
    @property
    def _lighting_ns(self) -> float:
        """The time from EN's fall until the slowest output is fully on, and has been tested."""
        return self.chip.output_ns + self.pulse_ns + self.chip.detect_ns

    def latch_and_test(self, light: EmitEnable) -> None:
        # A result is taken either as LAT rises or between then and the first clock. A test only turns 1s into
        # 0s, so the same pattern can be latched again, with its outputs lit on both sides of the pulse.
        s = self.s
        s.step(Do.LAT)
        light(Do.NOTHING)
        s.wait(self._lighting_ns)
        s.step(Do.TEST_LAT)
        s.wait(self.chip.detect_ns)

    def light_for_alarm(self) -> None:
        # The datasheet has the outputs lit as LAT rises, and ALARM reporting from the clock after that.
        s = self.s
        s.set(Mode.ENABLE)
        s.wait(self.chip.output_ns)
        s.step(Do.LAT)
        s.wait(self._lighting_ns)
        s.step(Do.CLK)

    def walk_on(self) -> None:
        def restore_walking_one() -> None:
            """Shift the 1 in again: the LAT pulse was also a serial test, which clears a faulty bit."""
            OnOff.walk_on(self)
            self.shift(Do.MARKER | Do.STEP)
            self.s.step(Do.CLK)

        self.s.choose({Is.HIGH: super().walk_on}, otherwise=restore_walking_one, do=Do.ALARM)

    def _set_os(self, high: bool) -> None:
        """Set the OS pin. A clock comes first, as an OS edge straight after LAT would light the sign."""
        self.s.wave(clk="^_", lat="__")
        self.s.step(Do.SET if high else Do.CLEAR, Mode.AUX)

    def _test_smart(self, test: Test) -> None:
        """Run the smart test twice, once for each moment at which the chip may take its result."""
        s = self.s
        self.pause()
        s.set(Mode.LOW)
        for at_latch in False, True:
            with self.each_row():
                self.shift(Do.ONE)
                self.next_row()
                self.row_on(settle=True)
                s.wave(clk="___", lat="_#_")
                # Two edges, which leave OS where it was and so choose the same test.
                for do in (Do.CLEAR, Do.SET) if test is Test.SHORT else (Do.SET, Do.CLEAR):
                    s.step(do, Mode.AUX)
                s.set(Mode.ENABLE)
                s.wait(self._lighting_ns)
                if at_latch:
                    s.step(Do.LAT)  # this brings back the full current, so EN follows at once
                    s.clear(Mode.ENABLE)
                    s.wait(self.chip.detect_ns)
                self.read_out()

    def diagnose(self) -> None:
        s = self.s
        with s.unless(Is.MONITOR):
            self.test_alarm_heat()
        with self.each_chain():
            self.probe()
            for test in (Test.OPEN, Test.SHORT):
                with self.reporting(test, inverted=True):
                    if test is Test.SHORT:
                        self._set_os(True)
                    serial = {
                        Is.SMART: partial(self._test_smart, test),
                        Is.LIVE: self.test_live,
                        Is.ALL_ONES: self.test_all_ones,
                    }
                    s.choose(serial if self.setup.readback else {}, otherwise=self.walk)
                    if test is Test.SHORT:
                        self._set_os(False)


_MULTIPLIERS = (
    *((5, 99.7), (10, 98.1), (20, 96.0), (30, 94.2), (40, 92.5)),
    *((50, 90.8), (60, 89.1), (70, 87.1), (80, 85.1), (90, 84.4)),
)


_RESULT = OpenPoint(
    "result",
    "Is a result taken as LAT rises, or between then and the first clock?",
    "every method serves both, and the controller merges the two rounds of a smart test before it reports",
)
_ALARM = OpenPoint(
    "alarm",
    "Does ALARM follow the outputs, or keep what it saw at the first clock after LAT?",
    "the walk serves both, so its bits are the same",
)


DM137 = Chip(
    name="DM137",
    code=2,
    bits=1,
    sequences=_Dm137Sequences,
    methods=(Method.SMART, Method.ALL_ONES, Method.REAL_TIME, Method.MONITOR, Method.WALK),
    aux_pin="os",
    edge_pin="SDO",
    alarm=True,
    dims=True,
    columns=(
        Column(vcc=5.0, rise_to_dao_ns=22, fall_to_dao_ns=15, en_lag_ns=18 - 22, multipliers=_MULTIPLIERS),
        Column(vcc=3.3, rise_to_dao_ns=20, fall_to_dao_ns=19, en_lag_ns=35 - 24, multipliers=_MULTIPLIERS),
    ),
    falling_cascade_mhz=15,
    output_ns=35 + 7 * 2.8,
    pulse_ns=43,  # EN may be as short as 15 ns, but at 3.3 V the current takes this long to rise
    vcc_range=(3.3, 5.5),
    short_shares=(0.5,),
    current_range_ma=(5, 90),
    on_share=0.5,
    rext_volts=0.6,
    supply_ma=((560, 14.7), (2900, 6.5)),
    alarm_c=110,
    packages=(("SSOP28", 113.3), ("HSOP28", 59.1), ("QFN32", 39.3)),
    open_points=(_RESULT, _ALARM),
)
