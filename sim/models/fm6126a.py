"""FM6126A, from what two open-source panel libraries send to it. Its timing limits are DM13A's."""

from typing import ClassVar

from amaranth import Cat, Module

from .base import NOMINAL, only
from .die import Die
from .dm13a import DM13AModel
from .signalling import LATCH, Command

#: For the number of clock rises under LAT that chooses a register: the words that are known to work.
KNOWN_WORDS = {11: (0x7FFF, 0x07E0), 12: (0x0040,)}
_TOO_MANY = 15


class FM6126AModel(DM13AModel):
    """Sixteen on/off outputs that stay dark until two registers have been written, with EN high.

    What the registers' bits mean is not known, so only the words that those libraries send will do.
    """

    name = "FM6126A"
    commands: ClassVar = {
        "latch": LATCH,
        "write register 1": Command("L(Cc){11}l"),
        "write register 2": Command("L(Cc){12}l"),
    }
    set_up = "write register 1", "write register 2"
    unsettled = ()

    def behave(self, m: Module, die: Die) -> None:
        lat_high = die.level("lat")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        rises = die.cell("rises", _TOO_MANY.bit_length())

        die.at("clk_rise", shift, Cat(self.dai, shift))
        die.wire(self.dao, shift[15])
        die.only_shifts(shift, ~lat_high)

        die.at("lat_rise", rises, 0)
        with m.If(lat_high & (rises != _TOO_MANY)):
            die.at("clk_rise", rises, rises + 1)
        with m.If(rises == 0):
            die.at("lat_fall", image, shift)
        registers = []
        for count, words in KNOWN_WORDS.items():
            registers.append(written := die.cell(f"written_{count}"))
            with m.If(rises == count):
                die.at("lat_fall", written, self.en_n & shift.matches(*words))

        m.d.comb += [
            self.latched.eq(image),
            self.out.eq(only(Cat(registers).all() & ~self.en_n, image)),
            self.current.eq(NOMINAL),
        ]
