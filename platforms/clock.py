"""The system clock and its reset, from the iCE40's PLL (Lattice FPGA-TN-02052)."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Instance, Module, ResetSignal, Signal
from amaranth.lib import io

from ..display import Display, Timing
from ..errors import InputError
from .boards import Board, Target, find_board

# Block RAM reads as zero for about 3 us after configuration, however fast the clock runs.
_RESET_US = 10

# Pads that belong to the package's only PLL: a clock there cannot reach it through the fabric.
_PLL_PADS = {("SG48", "35"), ("UWG30", "B3")}


@dataclass(frozen=True)
class Pll:
    """The PLL's dividers, in its simple feedback mode."""

    input_hz: float
    divr: int
    divf: int
    divq: int

    @classmethod
    @cache
    def at_most(cls, input_hz: float, limit_hz: float) -> "Pll":
        """The fastest configuration at or below `limit_hz`. The nearest one could overclock the chips."""
        every = (cls(input_hz, *dividers) for dividers in product(range(16), range(128), range(1, 7)))
        usable = [pll for pll in every if pll.is_rated and pll.output_hz <= limit_hz * (1 + 1e-12)]
        if not usable:
            raise InputError(
                f"the PLL cannot make {limit_hz / 1e6:g} MHz from {input_hz / 1e6:g} MHz; "
                "it takes 10 to 133 MHz and gives 16 to 275"
            )
        return max(usable, key=lambda pll: pll.output_hz)

    @property
    def detector_hz(self) -> float:
        return self.input_hz / (self.divr + 1)

    @property
    def vco_hz(self) -> float:
        return self.input_hz * (self.divf + 1) / (self.divr + 1)

    @property
    def output_hz(self) -> float:
        return self.vco_hz / 2**self.divq

    @property
    def filter_range(self) -> int:
        return 1 + bisect_right((17e6, 26e6, 44e6, 66e6, 101e6), self.detector_hz)

    @property
    def is_rated(self) -> bool:
        return (
            10e6 <= self.detector_hz <= self.input_hz <= 133e6
            and 533e6 <= self.vco_hz <= 1066e6
            and 16e6 <= self.output_hz <= 275e6
        )


def choose_pll(display: Display, board: Board) -> Pll:
    return Pll.at_most(board.oscillator.clock.frequency, Timing(display).system_hz)


def system_hz(display: Display, platform: Target = None) -> float | None:
    """The system clock that the display's board gives it, or None where there is no board."""
    if display.board is None and platform is None:
        return None
    return choose_pll(display, find_board(display, platform)).output_hz


class ClockAndReset(Elaboratable):
    """The generator of the `sync` domain's clock and reset.

    It has no ports: it requests the oscillator's pin, and drives the domain. The reset is high from
    configuration until the PLL has been locked for 10 us.

    The clock needs no constraint: nextpnr derives one from the oscillator's and the dividers.
    """

    def __init__(self, board: Board, pll: Pll) -> None:
        self._board = board
        self._pll = pll

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pll, oscillator = self._pll, self._board.oscillator
        port = platform.request(oscillator.name, dir="-")
        if (platform.package.upper(), *self._board.pins_of(oscillator)) in _PLL_PADS:
            cell, reference = "SB_PLL40_PAD", {"i_PACKAGEPIN": port.io}
        else:
            m.submodules.oscillator = buffer = io.Buffer(io.Direction.Input, port)
            cell, reference = "SB_PLL40_CORE", {"i_REFERENCECLK": buffer.i}

        locked = Signal()
        m.submodules.pll = Instance(
            cell,
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=pll.divr,
            p_DIVF=pll.divf,
            p_DIVQ=pll.divq,
            p_FILTER_RANGE=pll.filter_range,
            i_RESETB=1,
            i_BYPASS=0,
            o_LOCK=locked,
            o_PLLOUTGLOBAL=ClockSignal(),
            **reference,
        )

        # `locked` needs no synchroniser. The count's first step changes only one bit, and losing lock clears
        # all bits asynchronously.
        m.domains.start = ClockDomain(async_reset=True, local=True)
        count = Signal(1 + math.ceil(math.log2(_RESET_US * 1e-6 * pll.output_hz)))
        m.d.comb += [
            ClockSignal("start").eq(ClockSignal()),
            ResetSignal("start").eq(~locked),
            ResetSignal().eq(~count[-1]),
        ]
        with m.If(~count[-1]):
            m.d.start += count.eq(count + 1)
        return m
