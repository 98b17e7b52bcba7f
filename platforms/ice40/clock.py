"""The system clock and its reset, from the iCE40's PLL (Lattice FPGA-TN-02052) or an oscillator."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from amaranth import ClockDomain, ClockSignal, Elaboratable, Instance, Module, ResetSignal, Signal
from amaranth.lib import io

from ...display import Display, Timing
from ...errors import InputError
from .boards import Board, Target, find_board

# Block RAM reads as zero for about 3 us after configuration, however fast the clock runs.
_RESET_US = 10

_SLOWEST_INPUT_HZ = 10e6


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
            _SLOWEST_INPUT_HZ <= self.detector_hz <= self.input_hz <= 133e6
            and 533e6 <= self.vco_hz <= 1066e6
            and 16e6 <= self.output_hz <= 275e6
        )


def uses_pll(board: Board) -> bool:
    """Whether the package has a PLL, and the oscillator is fast enough for it."""
    return bool(board.package.pll_pads) and board.oscillator.clock.frequency >= _SLOWEST_INPUT_HZ


def free_pll_pads(board: Board) -> tuple[str, ...]:
    """The pins of which one must be no input, because its PLL takes over the input's path."""
    pads = board.package.pll_pads
    return pads if uses_pll(board) and board.pins_of(board.oscillator)[0] not in pads else ()


def choose_pll(display: Display, board: Board) -> Pll | None:
    """The PLL's setting, or None where the oscillator itself is the system clock."""
    return (
        Pll.at_most(board.oscillator.clock.frequency, Timing(display).system_hz) if uses_pll(board) else None
    )


def system_hz(display: Display, platform: Target = None) -> float | None:
    """The system clock that the display's board gives it, or None where there is no board."""
    if display.board is None and platform is None:
        return None
    board = find_board(display, platform)
    return pll.output_hz if (pll := choose_pll(display, board)) else board.oscillator.clock.frequency


class ClockAndReset(Elaboratable):
    """The generator of the `sync` domain's clock and reset.

    It has no ports: it requests the oscillator's pin, and drives the domain. The reset is high from
    configuration until the PLL has been locked for 10 us. With no PLL, it is high for the first 10 us.

    The clock needs no constraint: nextpnr derives one from the oscillator's and the dividers.
    """

    def __init__(self, board: Board, pll: Pll | None) -> None:
        self._board = board
        self._pll = pll

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pll, oscillator = self._pll, self._board.oscillator
        port = platform.request(oscillator.name, dir="-")
        locked = Signal(init=pll is None)
        # A clock on a PLL's own pad cannot reach that PLL through the fabric.
        if pll and not free_pll_pads(self._board):
            m.submodules.pll = _pll_cell("SB_PLL40_PAD", pll, i_PACKAGEPIN=port.io, o_LOCK=locked)
        else:
            m.submodules.oscillator = buffer = io.Buffer(io.Direction.Input, port)
            if pll:
                m.submodules.pll = _pll_cell("SB_PLL40_CORE", pll, i_REFERENCECLK=buffer.i, o_LOCK=locked)
            else:
                m.d.comb += ClockSignal().eq(buffer.i)

        # `locked` needs no synchroniser. The count's first step changes only one bit, and losing lock clears
        # all bits asynchronously.
        m.domains.start = ClockDomain(async_reset=True, local=True)
        hz = pll.output_hz if pll else oscillator.clock.frequency
        count = Signal(1 + math.ceil(math.log2(_RESET_US * 1e-6 * hz)))
        m.d.comb += [
            ClockSignal("start").eq(ClockSignal()),
            ResetSignal("start").eq(~locked),
            ResetSignal().eq(~count[-1]),
        ]
        with m.If(~count[-1]):
            m.d.start += count.eq(count + 1)
        return m


def _pll_cell(cell: str, pll: Pll, **ports: Any) -> Instance:
    return Instance(
        cell,
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=pll.divr,
        p_DIVF=pll.divf,
        p_DIVQ=pll.divq,
        p_FILTER_RANGE=pll.filter_range,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=ClockSignal(),
        **ports,
    )
