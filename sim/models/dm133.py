"""DM133, from SiTI's datasheet version A.024."""

from typing import ClassVar

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In

from .base import EN_ALIASES, IN_HIGH, NOMINAL, OUT_HIGH, ChipModel, only
from .die import Die
from .readings import Readings, Unsettled
from .signalling import TESTING_LATCH, Command, Gap

# The GBC at which the datasheet's formula for the current holds: full scale, or the power-on code.
NOMINAL_CODE = Unsettled("dm133_nominal_code", (64, 31), wired=False)


class DM133Model(ChipModel):
    """Sixteen on/off outputs, 6-bit GBC through DATASEL, and ALARM as the only report.

    Its own pins are ``en_n``, ``datasel`` and ``somode`` (in), and ``alarm_n`` (out).
    """

    name = "DM133"
    pins: ClassVar = {"en_n": In(1), "datasel": IN_HIGH, "somode": In(1), "alarm_n": OUT_HIGH}
    aliases: ClassVar = {"en_n": EN_ALIASES}
    settings_pin = "datasel"
    sense_pin = "sense"
    restarting_pins = ("en_n",)
    gbc_bits = command_bits = 6
    heat_c: ClassVar = {"hot": 150}
    response_ns = 200
    walks = True
    # It has no commands on these pins, so clocking through the open latch is harmless.
    commands: ClassVar = {"latch": TESTING_LATCH, "open latch": Command("L[Cc]+l?")}
    # The datasheet gives no figure; these are DM137's.
    dao_ns: ClassVar = {"rising": (22, 20), "falling": (15, 19)}
    # Its timing diagram plots current, so L-to-H is on.
    light_ns: ClassVar = {"on": (40, 50), "off": (130, 160)}
    unsettled = (NOMINAL_CODE,)

    en_n: Signal
    datasel: Signal
    somode: Signal
    alarm_n: Signal

    @classmethod
    def inputs(cls) -> dict[str, int]:
        # The switches that put sense resistors in series with the LEDs are on the panel, beside the chip.
        return super().inputs() | {"sense": 0}

    @classmethod
    def current_unit(cls, readings: Readings) -> float:
        return 64 / readings.dm133_nominal_code / NOMINAL

    @classmethod
    def clock_mhz(cls, *, cascade: bool, dao_edge: str) -> float:
        return 15 if cascade and dao_edge == "falling" else 25

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        common = super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge)
        return [
            *(gap for gap in common if gap.rule != "lat-setup"),
            Gap("lat-setup", "clk", "lat", 15),
            # An output takes this long to come on, so a shorter pulse gives no light.
            Gap("en-low", "en_n-", "en_n+", 130 if vcc >= 4.5 else 160),
            # DATASEL steers the data and the latch, so it is held to DAI's figures against both.
            Gap("datasel-setup", "datasel", "clk+", 10),
            Gap("datasel-setup", "datasel", "lat", 10),
            Gap("datasel-hold", "lat", "datasel", 10),
        ]

    def behave(self, m: Module, die: Die) -> None:
        clk_high, lat_high = die.level("clk"), die.level("lat")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        gbc = die.cell("gbc", 6, init=0b011111)
        hot = self.thermostat(die, "hot", release_c=100)

        # The register is 10 bits and then 6. With DATASEL low, SERIAL_IN feeds the 6 directly.
        die.at("clk_rise", shift, Cat(self.dai, shift[:9], Mux(self.datasel, shift[9], self.dai), shift[10:]))
        self.drive_dao(die, shift[15], on_fall=self.somode & clk_high)
        die.only_shifts(shift, self.datasel & ~lat_high)

        # Each latch is open while LAT is high and DATASEL selects it.
        with m.If(self.datasel):
            die.at("lat_fall", image, shift)
        with m.Else():
            die.at("lat_fall", gbc, shift[10:])
        with m.If(lat_high):
            die.at("datasel_fall", image, shift)
            die.at("datasel_rise", gbc, shift[10:])
        die.wire(self.latched, Mux(lat_high & self.datasel, shift, image))
        code = die.wire(Signal(6, name="code"), Mux(lat_high & ~self.datasel, shift[10:], gbc))

        m.d.comb += [
            self.out.eq(only(~self.en_n, self.latched)),
            self.current.eq(code * (NOMINAL // 64)),
            self.result.eq(self.out & self.starved),
            self.alarm_n.eq(~(hot | (self.out & self.starved).any())),
            self.status.gbc.eq(code),
        ]
