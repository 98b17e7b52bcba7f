"""DM13A, from the first page of SiTI's datasheet.

Its timing limits are borrowed from DM137, but for the 25 MHz clock.
"""

from typing import ClassVar

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In

from .base import EN_ALIASES, NOMINAL, ChipModel, only
from .die import Die
from .dm137 import DM137Model
from .readings import Unsettled
from .signalling import LATCH, Gap

# Whether the latch is open while LAT is high, or takes the register as LAT rises.
LATCH_KIND = Unsettled("dm13a_latch", ("level", "edge"))


class DM13AModel(ChipModel):
    """Sixteen on/off outputs, with no settings, no tests and no ALARM. Its own pin is ``en_n`` (in)."""

    name = "DM13A"
    pins: ClassVar = {"en_n": In(1)}
    aliases: ClassVar = {"en_n": EN_ALIASES}
    commands: ClassVar = {"latch": LATCH}
    # Borrowed. No strap is known that would move DAO to the falling edge.
    dao_ns: ClassVar = {"rising": DM137Model.dao_ns["rising"]}
    light_ns: ClassVar = DM137Model.light_ns
    unsettled = (LATCH_KIND,)

    en_n: Signal

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        borrowed = DM137Model.gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge)
        return [
            *super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge),
            *(gap for gap in borrowed if gap.rule in ("en-low", "en-high")),
        ]

    def behave(self, m: Module, die: Die) -> None:
        lat_high = die.level("lat")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        by_level = self.reads(LATCH_KIND, "level")

        die.at("clk_rise", shift, Cat(self.dai, shift))
        die.wire(self.dao, shift[15])
        die.only_shifts(shift, ~lat_high)

        with m.If(by_level):
            die.at("lat_fall", image, shift)
        with m.Else():
            die.at("lat_rise", image, shift)
        die.wire(self.latched, Mux(by_level & lat_high, shift, image))

        m.d.comb += [
            self.out.eq(only(~self.en_n, self.latched)),
            self.current.eq(NOMINAL),
        ]
