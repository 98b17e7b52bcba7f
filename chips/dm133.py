"""DM133, from SiTI's datasheet, version A.024."""

from .assembler.program import Method, Mode, Test
from .families.chip import Chip, Column, Gbc
from .families.onoff import OnOff
from .families.points import OpenPoint, Trial, TrialResult

_SWITCH_NS = 2000  # for the external sense switches, of which the datasheet says nothing


class _Dm133Sequences(OnOff):
    def write_settings(self) -> None:
        # The codes pass through the image's register. EN stays high until a refresh has filled it again.
        s = self.s
        self.pause()
        s.set(Mode.AUX)
        self.shift_settings()
        s.latch()
        s.step()
        s.clear(Mode.AUX)

    def diagnose(self) -> None:
        s = self.s
        self.test_alarm_heat()
        with self.each_chain():
            self.probe()
            with self.reporting(Test.OPEN, inverted=True):
                self.walk()
            if self.setup.short_sense:
                with self.reporting(Test.SHORT):
                    self.pause()
                    s.set(Mode.SENSE)
                    self.write_settings()  # the resistors are sized for the start-up current
                    s.wait(_SWITCH_NS)
                    self.walk(fault_pulls_low=False)
                    s.clear(Mode.SENSE)
                    self.write_settings()
                    s.wait(_SWITCH_NS)


def _find_current_at(trial: Trial) -> TrialResult:
    """Find `current_at` from a measured current. The readings differ by a factor of two, so allow 25%."""
    expected = {reading: trial.mean_ma(current_at=reading) for reading in ("full", "power-on")}
    trial.light_one()
    measured = float(trial.ask("current", "One LED is lit. What is its mean current, in mA?"))
    figures = " and ".join(f"{reading} gives {ma:.3g}" for reading, ma in expected.items())
    evidence = f"{measured:g} mA was measured; {figures}"
    for reading, ma in expected.items():
        if abs(measured - ma) <= ma / 4:
            return TrialResult(reading, evidence, {"current_at": reading})
    return TrialResult(None, f"{evidence}; check rext_ohms")


_CURRENT_AT = OpenPoint(
    "current_at", "At which GBC code does the formula for the current hold?", _find_current_at, harmless=True
)


DM133 = Chip(
    name="DM133",
    code=1,
    bits=1,
    sequences=_Dm133Sequences,
    methods=(Method.WALK,),
    gbc=Gbc(bits=6, default=31, offset=0, full_scale=64, word_bits=6),
    aux_pin="datasel",
    aux_idle=1,
    edge_pin="SOMODE",
    alarm=True,
    settings=("short_sense", "current_at"),
    columns=(
        Column(vcc=5.0, rise_to_dao_ns=None, en_lag_ns=130 - 40, multipliers=((5, 49.5), (60, 49.5))),
        Column(vcc=3.3, rise_to_dao_ns=None, en_lag_ns=160 - 50, multipliers=((5, 46.6), (60, 46.6))),
    ),
    falling_cascade_mhz=15,  # illegible; taken from DM137
    headroom_volts=0.4,
    output_ns=160,
    pulse_ns=160,
    detect_ns=200,
    vcc_range=(3.0, 5.5),
    current_range_ma=(5, 60),
    rext_volts=1.2,
    supply_ma=((1400, 16), (2800, 13)),
    alarm_c=150,
    packages=(("SSOP28", 113.3), ("HSOP28", 59.1), ("QFN32", 39.3)),
    open_points=(_CURRENT_AT,),
)
