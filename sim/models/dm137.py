"""DM137, from SiTI's SP-DM137-A.001."""

from typing import ClassVar

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In

from .base import ALL, EN_ALIASES, NOMINAL, OUT_HIGH, ChipModel, only
from .die import Die
from .readings import Unsettled
from .signalling import TESTING_LATCH, Gap

# Whether the result is taken as LAT rises, of the previous image, or from then until the first clock.
RESULT = Unsettled("dm137_result", ("latch", "clock"), fixed_bit=0)
# Whether ALARM follows the outputs from the first clock after LAT, or keeps what it saw at that clock.
ALARM = Unsettled("dm137_alarm", ("follows", "keeps"))


class DM137Model(ChipModel):
    """Sixteen on/off outputs, with open and short tests reported on DAO and ALARM.

    Its own pins are ``en_n``, ``os`` and ``somode`` (in), and ``alarm_n`` (out). ``somode`` is pin SDO.
    """

    name = "DM137"
    pins: ClassVar = {"en_n": In(1), "os": In(1), "somode": In(1), "alarm_n": OUT_HIGH}
    aliases: ClassVar = {"en_n": EN_ALIASES}
    mode_pin = "os"
    restarting_pins = "en_n", "os"
    heat_c: ClassVar = {"hot": 110, "shutdown": 180}
    response_ns = 100
    walks = True
    commands: ClassVar = {"latch": TESTING_LATCH}
    dao_ns: ClassVar = {"rising": (22, 20), "falling": (15, 19)}
    # Its timing diagram plots voltage, so H-to-L is on.
    light_ns: ClassVar = {"on": (22, 24), "off": (18, 35)}
    unsettled = RESULT, ALARM

    en_n: Signal
    os: Signal
    somode: Signal
    alarm_n: Signal

    @classmethod
    def mode_command(cls, level: int, currents: np.ndarray) -> str | None:
        # Only a smart test lowers this chip's current.
        return f"smart {'short' if level else 'open'} test" if currents.max() < 1 else None

    @classmethod
    def clock_mhz(cls, *, cascade: bool, dao_edge: str) -> float:
        return 15 if cascade and dao_edge == "falling" else 25

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        return [
            *super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge),
            Gap("en-low", "en_n-", "en_n+", 15),
            Gap("en-high", "en_n+", "en_n-", 15),
            Gap("os-pulse", "os", "os", 15),
            Gap("os-setup", "os", "clk+", 25),
            Gap("os-setup", "os", "lat+", 25),
        ]

    def behave(self, m: Module, die: Die) -> None:
        clk_high = die.level("clk")
        shift = die.cell("shift", 16, random=True)
        image = die.cell("image", 16, random=True)
        unclocked = die.cell("unclocked")  # from a LAT rise until the next clock
        smart = die.cell("smart")
        armed = die.cell("armed")  # the outputs were lit as LAT rose
        kept = die.cell("kept")
        found = die.cell("found", 16)
        hot = self.thermostat(die, "hot", release_c=110)
        shutdown = self.thermostat(die, "shutdown", release_c=110)

        latched = Mux(smart, ALL, image)
        on = only(~self.en_n & ~shutdown, latched)
        faulty = on & Mux(self.os, self.shorted, self.starved)
        # A smart test stands in for a frame of ones.
        finding = only(self.settled, faulty)
        result = Mux(smart, ALL, shift) & ~finding
        at_clock = self.reads(RESULT, "clock")
        register = Mux(at_clock & unclocked, result, shift)

        die.at("clk_rise", shift, Cat(self.dai, register))
        die.at("clk_rise", unclocked, 0)
        self.drive_dao(die, register[15], on_fall=self.somode & clk_high)
        die.only_shifts(shift, ~unclocked)

        die.at("lat_rise", image, register)
        die.at("lat_rise", shift, Mux(at_clock, register, result))
        die.at("lat_rise", found, only(~at_clock, finding))
        die.at("lat_rise", unclocked, 1)
        die.at("lat_rise", smart, 0)
        die.at("lat_rise", armed, ~self.en_n)

        # Either way, the datasheet's table leaves heat as the only cause of an alarm while EN is high.
        alarming = Mux(self.reads(ALARM, "keeps"), kept & ~self.en_n, faulty.any())
        with m.If(unclocked):
            die.at("clk_rise", kept, armed & self.settled & faulty.any())
            die.at("clk_rise", found, Mux(at_clock, finding, found))
            die.at("os_rise", smart, 1)
            die.at("os_fall", smart, 1)

        m.d.comb += [
            self.out.eq(on),
            self.current.eq(Mux(smart, NOMINAL // 10, NOMINAL)),
            self.latched.eq(latched),
            self.result.eq(found),
            self.alarm_n.eq(unclocked | ~(hot | alarming)),
            self.status.shutdown.eq(shutdown),
        ]
