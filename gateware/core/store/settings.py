"""The store for each chip's command word."""

from typing import Any

from amaranth import Const, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ....display import Display
from ...lib.counter import Counter
from ...lib.part import Part
from ..clock_divider import BEAT, held
from ..sizes import settings_shape
from .buffers import DoubleBuffer
from .memory import BlockMemory
from .ports import AddressCounter, LoadSignature


class SettingsStore(Part):
    """A double buffer of command words, which it shifts out a bit a beat, farthest chip first."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._shape = settings_shape(display)
        super().__init__(
            {
                # A word for each chip. The bits of `gbc.zero_mask` are sent as 0, whatever is loaded.
                "load": In(LoadSignature(self._shape.word_bits)),
                "beat": In(BEAT),  # the clock divider's strobes
                "swap": In(1),  # puts a committed set into use
                "read": In(1),  # takes the next bit in this beat
                "aux": In(1),  # sets each word's last bit, on chips where that bit selects the short test
                "start_up": In(1),  # gives the start-up word in place of the loaded ones
                # A bit for each chain, or zeros without `read`. It changes after `beat.advance`.
                "bits": Out(display.count),
                "sleeps": Out(1),  # one of `bits` puts a chip to sleep
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, gbc = self._display, self._display.chip.gbc
        assert gbc
        default = gbc.word(display.start_codes[:, ::-1], high_threshold=display.short_threshold == "high")
        m.submodules.counter = counter = AddressCounter(self._shape)
        m.submodules.buffer = buffer = DoubleBuffer(self._shape, BlockMemory, default)
        m.submodules.bit = bit = Counter(gbc.word_bits, down=True)
        m.submodules.chip = chip = Counter(display.length)
        wiring.connect(m, wiring.flipped(self.load), counter.load)
        wiring.connect(m, counter.write, buffer.write)
        must_be_zero = Const(gbc.zero_mask, gbc.word_bits).bit_select(bit.value, 1)
        m.d.comb += [
            bit.step.eq(self.beat.advance & self.read),
            chip.step.eq(bit.step & bit.last),
            buffer.beat.eq(self.beat),
            buffer.swap.eq(self.swap),
            buffer.read.eq(self.read & ~must_be_zero),
            buffer.use_default.eq(self.start_up),
            buffer.position.eq(chip.value),
            buffer.plane.eq(bit.value),
        ]
        aux = held(m, self.beat, self.read & self.aux & bit.last & gbc.aux_last, "aux_bit")
        m.d.comb += self.bits.eq(buffer.bits | aux.replicate(display.count))
        is_sleep_bit = Const(gbc.sleep_bit, gbc.word_bits).bit_select(bit.value, 1)
        m.d.comb += self.sleeps.eq(held(m, self.beat, is_sleep_bit, "is_sleep_bit") & buffer.bits.any())
        return m
