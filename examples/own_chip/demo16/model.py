"""The fictional DEMO16 as its pins show it. This judges chip.py, so it takes nothing from there."""

from typing import ClassVar

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In

from dmchain.sim.models import EN_ALIASES, LATCH, NOMINAL, ChipModel, Command, Die, Gap, Unsettled, only

# Whether a new gain acts as it is stored, or with the next image.
GAIN_ACTS = Unsettled("demo16_gain_acts", ("at once", "with the image"))


class Demo16Model(ChipModel):
    """Sixteen on/off outputs, an open test, and a 4-bit gain with a shift register of its own."""

    name = "DEMO16"
    pins: ClassVar = {"en_n": In(1)}
    aliases: ClassVar = {"en_n": EN_ALIASES}
    gbc_bits = command_bits = 4
    commands: ClassVar = {"latch": LATCH, "gain command": Command("CLlLlc", opens_settings=True)}
    dao_ns: ClassVar = {"rising": (25, 25)}
    light_ns: ClassVar = {"on": (30, 30), "off": (30, 30)}
    response_ns = 200
    restarting_pins = ("en_n",)
    unsettled = (GAIN_ACTS,)

    en_n: Signal

    @classmethod
    def clock_mhz(cls, *, cascade: bool, dao_edge: str) -> float:
        return 20

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        return [
            *super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge),
            Gap("en-low", "en_n-", "en_n+", 80),
        ]

    def behave(self, m: Module, die: Die) -> None:
        clk_high = die.level("clk")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        gain_shift = die.cell("gain_shift", 4, random=True)
        gain = die.cell("gain", 4, init=7)
        gain_of_image = die.cell("gain_of_image", 4, init=7)
        pulsed = die.cell("pulsed")  # LAT has risen since the clock did
        in_gain = die.cell("in_gain")  # from the gain command until the next plain latch

        die.at("clk_rise", pulsed, 0)
        with m.If(in_gain):
            die.at("clk_rise", gain_shift, Cat(self.dai, gain_shift))
        with m.Else():
            die.at("clk_rise", shift, Cat(self.dai, shift))
        die.wire(self.dao, Mux(in_gain, gain_shift[3], shift[15]))

        with m.If(clk_high):
            die.at("lat_rise", pulsed, 1)
            die.at("lat_rise", in_gain, pulsed)
        with m.Elif(in_gain):
            die.at("lat_rise", gain, gain_shift)
            die.at("lat_rise", in_gain, 0)
        with m.Else():
            die.at("lat_rise", image, shift)
            die.at("lat_rise", gain_of_image, gain)
            with m.If(~self.en_n):  # the open test
                die.at("lat_rise", shift, ~only(self.settled, image & self.starved))

        acting = Mux(self.reads(GAIN_ACTS, "at once"), gain, gain_of_image)
        m.d.comb += [
            self.out.eq(only(~self.en_n, image)),
            self.current.eq((acting + 1) * (NOMINAL // 16)),
            self.latched.eq(image),
            self.status.gbc.eq(gain),
        ]
