"""The driver of EN on an on/off chip, and of GCK on a PWM chip that takes one."""

from typing import Any

from amaranth import Const, Module, Signal
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Do
from ...display import Display, Timing
from ..sequencer.timer import Timer
from .driver import PinDriver

UNDIMMED = 255


class LightDriver(PinDriver):
    """A pulse generator for EN or GCK.

    Ports, besides those of PinDriver:
        operand (in): Do.SHINE starts an EN pulse or a burst of GCK, of this many counts plus one. A count
            of EN is a tick, or one cycle if the program has `fine_timer`. A count of GCK is its period.
        dimming (in): EN is low for only this many 256ths of each pulse, where the program dims.
        busy (out): The pulse runs. It rises in the cycle after `advance`, and the pin follows a cycle later.
        new_period (out): GCK has just finished a PWM period.
        dimmed (out): `dimming` was below 255 in the cycle before.
    """

    def __init__(self, display: Display, timing: Timing) -> None:
        self._timing = timing
        longest = max((step.operand for step in timing.program.steps if Do.SHINE in step.do), default=None)
        self._shines = longest is not None
        self._external = display.pwm_clock == "external"
        members = {
            "operand": In(display.chip.bits if self._external else (longest or 0).bit_length()),
            "dimming": In(range(UNDIMMED + 1)),
            "busy": Out(1),
            "new_period": Out(1),
            "dimmed": Out(1),
        }
        super().__init__(display, {"en_n", "gck"}, members)

    operand: Signal
    dimming: Signal
    busy: Signal
    new_period: Signal
    dimmed: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lit = self._timed(m) if self._shines else Const(0)
        if self._external:
            m.d.sync += self.pins.gck.eq(lit & self.beat.late)
        elif not self._display.chip.pwm:
            m.d.sync += self.pins.en_n.eq(~(lit | self.mode.ENABLE))
        return m

    def _timed(self, m: Module) -> Any:
        """Add the timer. Returns a value that is high while a SHINE gives light."""
        beat, pwm, dim_shift = self.beat, self._display.chip.pwm, self._timing.program.dim_shift
        counts_cycles = not pwm and (self._timing.divider == 1 or self._timing.program.fine_timer)
        timer = m.submodules.timer = Timer(len(self.operand), every_cycle=counts_cycles)
        m.d.comb += [
            timer.start.eq(self.do.SHINE & beat.advance),
            timer.duration.eq(self.operand),
            timer.enable.eq(beat.advance if pwm else beat.advance | beat.middle),
            timer.repeat.eq(self._external & self.mode.ENABLE),
            self.busy.eq(timer.running),
            self.new_period.eq(timer.wrapped),
        ]
        lit = timer.running
        if Do.DARK in self._timing.program.uses:
            dark = Signal(reset_less=True)
            with m.If(timer.start):
                m.d.sync += dark.eq(self.do.DARK)
            lit &= ~dark
        if dim_shift is None:
            return lit
        dimmed = Signal(reset_less=True)
        m.d.sync += dimmed.eq(self.dimming != UNDIMMED)
        m.d.comb += self.dimmed.eq(dimmed)
        # `remaining` counts down from 255 steps, so this sum carries during the first `dimming` of them.
        carry = (timer.remaining[dim_shift:] + self.dimming)[len(self.dimming)]
        return lit & (~dimmed | carry)
