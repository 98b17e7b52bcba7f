"""DM13H, from SiTI's SP-DM13H-A.001."""

from typing import Any, ClassVar

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In

from ...display import Display
from ...errors import InputError
from .base import ALL, EN_ALIASES, IN_HIGH, NOMINAL, ChipModel, only
from .die import Die
from .readings import Readings, Unsettled
from .signalling import LATCH, Command, Gap

# What the number of clock rises under a high LAT asks for.
OPEN, GROUND, SHORT, COMMAND = 1, 2, 3, 4

# A smart test sinks 50 uA. The formula for the normal current is lost, so this takes that to be 20 mA.
SMART_CURRENT = NOMINAL // 400


class _Places(Unsettled):
    """Any three places among ten. They are too many to try, so `choices` holds only the default."""

    @property
    def shape(self) -> data.ArrayLayout:
        return data.ArrayLayout(4, 3)

    def encode(self, reading: Any) -> int:
        if len(reading) != 3 or len(set(reading) & set(range(10))) != 3:
            raise InputError(f"{self.name} is {reading}; give three different places from 0 to 9")
        return self.shape.const(reading).as_bits()


# Whether clocks under a high LAT shift data.
COMMAND_SHIFTS = Unsettled("dm13h_command_shifts", (False, True), fixed_bit=1)
# Whether the clock rise that ends a smart test shifts.
SMART_END_SHIFTS = Unsettled("dm13h_smart_end_shifts", (False, True), fixed_bit=2)
# The places of T130, T170 and Tshut among a chip's ten bits in command mode; 0 comes out first.
THERMAL_BITS = _Places("dm13h_thermal_bits", ((0, 1, 2),), fixed_bit=3)
# When a real-time test samples: as LAT falls; at its clocks; or as LAT falls, with the result 100 ns late.
SAMPLES_AT = Unsettled("dm13h_samples_at", ("fall", "clocks", "fall_slow"), crossed=False)


class DM13HModel(ChipModel):
    """A model of DM13H: sixteen on/off outputs, a command mode with GBC and thermal flags, and six tests.

    It adds the pin ``en_n`` (in) to the common ones. ``rested`` is no real pin: it models an on-die timer,
    and is low for `response_ns` after each fall of LAT.
    """

    name = "DM13H"
    pins: ClassVar = {"en_n": In(1), "rested": IN_HIGH}
    aliases: ClassVar = {"en_n": EN_ALIASES}
    restarting_pins = ("en_n",)
    gbc_bits = 7
    command_bits = 10
    modes = "short_threshold", "sleep"
    heat_c: ClassVar = {"hot": 130, "shutdown": 170}
    response_ns = 100
    commands: ClassVar = {
        "latch": LATCH,
        "real-time open test": Command("LC(cl|lc)", tests=True, en_n=0),
        "real-time ground test": Command("LCcC(cl|lc)", tests=True, en_n=1),
        "real-time short test": Command("LCcCcC(cl|lc)", tests=True, en_n=0),
        "smart open test": Command("LClLlc", starts_test=True, tests=True),
        "smart ground test": Command("LCcClLlc", starts_test=True, tests=True),
        "smart short test": Command("LCcCcClLlc", starts_test=True, tests=True),
        "command mode": Command("LCcCcCcCcl", opens_settings=True),
    }
    dao_ns: ClassVar = {"rising": (20, 23)}
    # Its timing diagram plots voltage, so H-to-L is on.
    light_ns: ClassVar = {"on": (31, 35), "off": (26, 36)}
    unsettled = COMMAND_SHIFTS, SMART_END_SHIFTS, THERMAL_BITS, SAMPLES_AT

    en_n: Signal
    rested: Signal

    @classmethod
    def readings_for(cls, display: Display) -> Readings:
        return Readings(dm13h_thermal_bits=display.thermal_bits)

    @classmethod
    def clock_mhz(cls, *, cascade: bool, dao_edge: str) -> float:
        return 25 if cascade else 30

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        return [
            *super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge),
            Gap("en-low", "en_n-", "en_n+", 50),
            Gap("en-high", "en_n+", "en_n-", 50),
            Gap("detection-time", "test", "clk+", cls.response_ns),
        ]

    def behave(self, m: Module, die: Die) -> None:
        clk_high, lat_high = die.level("clk"), die.level("lat")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        settings = die.cell("settings", 10, init=0b1000000_1_0_0)
        sleep, threshold, gbc = settings[0], settings[2], settings[3:]
        clocks = die.cell("clocks", 3)
        in_command = die.cell("in_command")
        tested = die.cell("tested")  # LAT has ended a test since the last clock rise
        sampled = die.cell("sampled", 16)  # the result at the last clock rise
        smart = die.cell("smart")
        found = die.cell("found", 16)
        shutdown = self.thermostat(die, "shutdown", release_c=130)

        on = only(~sleep & ~shutdown, Mux(smart, only(clocks != GROUND, ALL), only(~self.en_n, image)))
        off = Mux(smart, ALL, only(self.en_n, ~image))

        def found_by(test: Value) -> Value:
            while_on = on & Mux(test == OPEN, self.starved, self.shorted)
            return only(self.settled, Mux(test == GROUND, off & self.grounded, while_on))

        result = found_by(clocks)
        unready = self.reads(SAMPLES_AT, "fall_slow") & tested & ~self.rested
        register = Mux(smart, result, only(~unready, shift))
        second_pulse = tested & clk_high

        shifts = Mux(lat_high, self.reads(COMMAND_SHIFTS, True), ~smart | self.reads(SMART_END_SHIFTS, True))
        die.at("clk_rise", shift, Mux(shifts, Cat(self.dai, register), register))
        die.at("clk_rise", tested, 0)
        with m.If(smart):
            die.at("clk_rise", found, result)
            die.at("clk_rise", smart, 0)
        with m.If(lat_high & (clocks <= COMMAND)):
            die.at("clk_rise", clocks, clocks + 1)
            die.at("clk_rise", sampled, found_by(clocks + 1))
        die.wire(self.dao, Mux(in_command, shift[9], register[15]))
        die.only_shifts(shift, ~lat_high & ~in_command & ~tested & ~smart)

        with m.If(~second_pulse):
            with m.If(in_command):
                die.at("lat_rise", settings, shift)
            with m.Else():
                die.at("lat_rise", image, register)
            for cell in clocks, in_command, smart:
                die.at("lat_rise", cell, 0)

        with m.If(second_pulse):
            die.at("lat_fall", smart, 1)
        with m.Elif(clocks.matches(OPEN, GROUND, SHORT)):
            for cell in shift, found:
                die.at("lat_fall", cell, Mux(self.reads(SAMPLES_AT, "clocks"), sampled, result))
            die.at("lat_fall", tested, 1)
        with m.Elif(clocks == COMMAND):
            die.at("lat_fall", shift, self._with_flags(shift, shutdown))
            die.at("lat_fall", in_command, 1)

        m.d.comb += [
            self.out.eq(on),
            self.current.eq(Mux(smart, SMART_CURRENT, (gbc + 1) * (NOMINAL // 128))),
            self.latched.eq(image),
            self.result.eq(Mux(smart, result, found)),
            self.status.gbc.eq(gbc),
            self.status.short_threshold.eq(threshold),
            self.status.sleep.eq(sleep),
            self.status.shutdown.eq(shutdown),
        ]

    def _with_flags(self, shift: Value, shutdown: Value) -> Value:
        """The register with T130, T170 and Tshut in their places. The other bits are whatever they were."""
        flags = self.temperature >= 130, self.temperature >= 170, shutdown
        for n, flag in enumerate(flags):
            place = (1 << 9) >> self.readings.dm13h_thermal_bits[n]
            shift = Mux(flag, shift | place, shift & (ALL ^ place))
        return shift
