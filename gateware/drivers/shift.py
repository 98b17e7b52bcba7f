"""The driver of the shift clock, DAI, LAT and the mode pins."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib.wiring import In

from ...display import Display
from ..sequencer.clock_divider import held
from .driver import PinDriver


class ShiftDriver(PinDriver):
    """The serial output to the chains.

    DAI, LAT and the mode pins change as a beat begins. The clock falls then, and rises in the beat's middle.

    Ports, besides those of PinDriver:
        bits (in): A bit for each chain. It must be valid for a whole beat, from the cycle after `advance`.
        pattern (in): The bit for Do.PATTERN, sampled on `advance`.
    """

    def __init__(self, display: Display) -> None:
        names = {"clk", "lat", "dai", "sense", *filter(None, [display.chip.aux_pin])}
        super().__init__(display, names, {"bits": In(display.count), "pattern": In(1)})

    bits: Signal
    pattern: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, do, mode, pins, display = self.beat, self.do, self.mode, self.pins, self._display
        test_clk = mode.WATCH & (do.TEST_CLK | do.SHORT_CLK & mode.AUX)
        rise = held(m, beat, do.CLK | do.CLK_HIGH | test_clk, "rise")
        stay = held(m, beat, do.CLK_HIGH, "stay")
        one = held(m, beat, do.ONE | do.MARKER & self.cursor.last_position | do.PATTERN & self.pattern, "one")
        ones = held(m, beat, do.ONES, "ones")
        chains = Cat(one & (self.cursor.chain == n) | ones for n in range(display.count))
        m.d.sync += [
            pins.clk.eq(rise & beat.late | stay & pins.clk),
            pins.lat.eq(held(m, beat, do.LAT | do.TEST_LAT & mode.WATCH, "lat")),
            pins.dai.eq(self.bits | chains),
        ]
        if display.chip.aux_pin:
            m.d.sync += getattr(pins, display.chip.aux_pin).eq(mode.AUX ^ display.chip.aux_idle)
        if display.short_sense:
            m.d.sync += pins.sense.eq(mode.SENSE)
        return m
