"""The base class of the PWM chips' models, from SiTI's SP-DM631-A.003 and SP-DM634-A.003."""

from typing import ClassVar

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Member, Out

from .base import ALL, NOMINAL, ChipModel, only
from .die import Die
from .readings import Unsettled
from .signalling import TESTING_LATCH, Command, Gap

_COMMANDS = {
    "latch": TESTING_LATCH,
    "external PWM clock": Command("CLlLlLcCcCcl", clears=True),
    "internal PWM clock": Command("CLlLlLlLcCcCcCcl", clears=True),
}
GBC_COMMANDS = _COMMANDS | {"command mode": Command("CLlLlLlLlc", opens_settings=True)}
"""The `commands` of such a chip that has GBC."""


class PwmModel(ChipModel):
    """A chip with sixteen PWM outputs.

    Its own pin is ``gck`` (in), which is SOMODE/GCK. The input ``osc`` stands for the oscillator on the die.
    Each of its edges is one count.

    A simulator may leave out the counts at which nothing happens. The output ``steady`` says how many of the
    next ones those are. The input ``skipped`` says how many were left out before an edge of ``osc``.
    """

    pins: ClassVar = {"gck": In(1), "osc": In(1)}
    aliases: ClassVar = {"gck": ("somodegck",)}
    commands: ClassVar = _COMMANDS
    modes = ("external",)

    # A chip with `gbc_bits` must give these three.
    power_on_gbc: ClassVar[int]
    nominal_gbc: ClassVar[int]
    """The code that gives the current which REXT sets. The current is in proportion to the code plus one."""
    mode_resets_gbc: ClassVar[Unsettled]
    """Its point, False or True, on whether choosing the PWM clock also resets GBC and O/S."""

    gck: Signal
    skipped: Signal
    steady: Signal
    power_on: Signal

    @classmethod
    def members(cls) -> dict[str, Member]:
        return super().members() | {"skipped": In(16), "steady": Out(16)}

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        return [
            *super().gaps(vcc=vcc, cascade=cascade, dao_edge=dao_edge),
            Gap("gck-period", "gck+", "gck+", 40),
        ]

    def first_count(self) -> Value:
        """Where the command for an external clock leaves the count. The outputs start as it wraps."""
        return Const(0)

    def behave(self, m: Module, die: Die) -> None:
        bits, width = self.bits, 16 * self.bits
        clk_high, lat_high = die.level("clk"), die.level("lat")
        shift = die.cell("shift", width, random=True)
        held = die.cell("held", width, random=True)
        shown = die.cell("shown", width, random=True)
        count = die.cell("count", bits, random=True)
        pulses = die.cell("pulses", 3)  # LAT rises under a high clock
        clocks = die.cell("clocks", 3)  # then clock rises under a high LAT
        external = die.cell("external")
        resetting = die.cell("resetting")  # from a mode command's last clock rise until LAT falls
        in_gbc = die.cell("in_gbc")
        power_on_settings = self.power_on_gbc << 1 if self.gbc_bits else 0  # with O/S at the open test
        # A user of the real DM634 reports a random GBC after power-on.
        stored = die.cell("settings", 8, init=power_on_settings, random=bool(self.gbc_bits))
        shutdown = self.thermostat(die, "shutdown", release_c=110) if self.heat_c else Const(0)
        found = die.cell("found", 16)

        latched = Mux(lat_high & ~in_gbc, shift, held)
        settings = die.wire(Signal(8, name="in_effect"), Mux(lat_high & in_gbc, shift[:8], stored))
        short_test, gbc = settings[0], settings[1:]

        # PWM: one pulse a period, from count 0. New data load as the count wraps.
        for edge, own in ("osc_rise", True), ("osc_fall", True), ("gck_rise", False):
            before = (count + self.skipped)[:bits] if own else count
            with m.If((external != own) & ~resetting):
                die.at(edge, count, before + 1)
                with m.If(before.all()):
                    die.at(edge, shown, latched)
        if type(self).behave is PwmModel.behave:  # a subclass may have a use for every count
            # It passes through 0 wherever the count is set, which tells the simulator to start afresh.
            steady = Mux(external, ALL, _counts_to_next(die, only(~external, count), shown))
            die.wire(self.steady, only(~resetting & ~self.power_on, steady))
        lit = Cat(count < shown.word_select(n, bits) for n in range(16))
        die.wire(self.out, only(~resetting & ~shutdown, lit))

        # The report takes the place of each output's LSB, and any THF that of the register's MSB.
        good = ~(self.out & Mux(short_test, self.shorted, self.starved))
        report = Cat(Cat(good[n], shift.word_select(n, bits)[1:]) for n in range(16))
        top = shift[-1]
        if self.heat_c:
            top = self.temperature < Mux(short_test, self.heat_c["shutdown"], self.heat_c["hot"])
        msb = Mux(in_gbc, shift[7], Mux(lat_high & ~resetting, top, shift[-1]))
        self.drive_dao(die, msb, on_fall=self.gck & ~external & clk_high)

        to_external = (pulses == 3) & (clocks == 1)
        to_internal = (pulses == 4) & (clocks == 2)
        with m.If(lat_high & (to_external | to_internal)):
            die.at("clk_rise", external, to_external)
            die.at("clk_rise", resetting, 1)
            die.at("clk_rise", shift, 0)
        with m.Elif(~resetting):
            die.at("clk_rise", shift, Cat(self.dai, shift))
        with m.If(~lat_high):
            die.at("clk_rise", pulses, 0)
        with m.Elif(~clocks.all()):
            die.at("clk_rise", clocks, clocks + 1)

        die.at("lat_rise", pulses, only(clk_high, pulses + ~pulses.all()))
        die.at("lat_rise", clocks, 0)

        with m.If(resetting):
            for cell in held, shown, resetting, in_gbc:
                die.at("lat_fall", cell, 0)
            die.at("lat_fall", count, only(external, self.first_count()))
            if self.gbc_bits:
                with m.If(self.reads(self.mode_resets_gbc, True)):
                    die.at("lat_fall", stored, power_on_settings)
        with m.Elif(in_gbc):
            die.at("lat_fall", stored, shift)
            die.at("lat_fall", in_gbc, 0)
        with m.Else():
            die.at("lat_fall", held, shift)
            die.at("lat_fall", found, ~good)
            die.at("lat_fall", shift, Cat(report[:-1], top))
            if self.gbc_bits:
                die.at("lat_fall", in_gbc, clk_high & (pulses == 4) & (clocks == 0))

        die.wire(self.latched, latched)
        m.d.comb += [
            self.current.eq((gbc + 1) * (NOMINAL // (self.nominal_gbc + 1)) if self.gbc_bits else NOMINAL),
            self.result.eq(found),
            self.status.gbc.eq(gbc),
            self.status.external.eq(external),
            self.status.short_test.eq(short_test),
            self.status.shutdown.eq(shutdown),
        ]


def _counts_to_next(die: Die, count: Value, levels: Value) -> Value:
    """How many counts pass before the one that reaches one of the 16 `levels`, or ends the period."""
    bits = len(levels) // 16
    count = die.wire(Signal(bits, name="own_count"), count)
    waits = [(levels.word_select(n, bits) + ~count)[:bits] for n in range(16)] + [~count]
    while len(waits) > 1:
        layer = die.wire(Signal(bits * len(waits), name=f"waits{len(waits)}"), Cat(waits))
        waits = [layer.word_select(n, bits) for n in range(len(waits))]
        pairs = zip(waits[::2], waits[1::2] + waits[-1:], strict=False)
        waits = [Mux(first < second, first, second) for first, second in pairs]
    return waits[0]
