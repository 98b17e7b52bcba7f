"""The pin drivers, which turn the sequencer's actions into levels: for shifting, for light and for rows."""

from abc import ABC, abstractmethod
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Do
from ...display import Display, Timing
from ..lib.part import Part
from .clock_divider import BEAT, held
from .pins import PinSignature
from .sequencer import ACTIONS, MODES, cursor_layout


class PinDriver(Part, ABC):
    """A component that turns the sequencer's actions into levels on some pins. It never stalls a step."""

    def __init__(self, display: Display, names: set[str], members: dict[str, wiring.Member]) -> None:
        self._display = display
        pins = {
            name: pin for name, pin in PinSignature(display, upright=True).members.items() if name in names
        }
        super().__init__(
            {
                "beat": In(BEAT),  # the clock divider's strobes
                # do, mode and cursor: the step's actions, the mode flags, and the cursor.
                "do": In(ACTIONS),
                "mode": In(MODES),
                "cursor": In(cursor_layout(display)),
                # Those of `names` that the display has, registered, at the chips' own levels. A step appears
                # on them two cycles after its `advance`.
                "pins": Out(wiring.Signature(pins)),
                **members,
            }
        )

    @abstractmethod
    def elaborate(self, platform: Any) -> Module: ...


class ShiftDriver(PinDriver):
    """The serial output to the chains.

    DAI, LAT and the mode pins change as a beat begins. The clock falls then, and rises in the beat's middle.
    """

    def __init__(self, display: Display) -> None:
        names = {"clk", "lat", "dai", "sense", *filter(None, [display.chip.aux_pin])}
        super().__init__(
            display,
            names,
            {
                # A bit for each chain. It must be valid for a whole beat, from the cycle after `advance`.
                "bits": In(display.count),
                "pattern": In(1),  # the bit for Do.PATTERN, sampled on `advance`
            },
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        beat, do, mode, pins, display = self.beat, self.do, self.mode, self.pins, self._display
        test_clk = mode.WATCH & (do.TEST_CLK | do.SHORT_CLK & mode.AUX)
        skips = do.OWN & (self.cursor.position < self.cursor.missing) if display.is_uneven else Const(0)
        rise = held(m, beat, do.CLK & ~skips | do.CLK_HIGH | test_clk, "rise")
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


class Timer(Part):
    """A one-shot down-counter."""

    def __init__(self, width: int, *, every_cycle: bool) -> None:
        self._every_cycle = every_cycle
        super().__init__(
            {
                # Starts the timer. It must come with `enable`, and while `running` is low.
                "start": In(1),
                # The timer runs for this many enables, plus one. With `every_cycle` it must not be 0.
                "duration": In(width),
                # Count enable, at most every other cycle. With `every_cycle` it is taken as always high.
                "enable": In(1),
                # Keeps the timer running round its whole range. It then stops only at the end of a round.
                "repeat": In(1),
                "remaining": Out(width),  # the count
                "running": Out(1),  # high from the cycle after `start`, through the cycle of the last enable
                "wrapped": Out(1),  # the latest enable ended a run or a round
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        remaining = Signal(len(self.remaining), reset_less=True)
        ending = Signal(reset_less=True)
        m.d.comb += self.remaining.eq(remaining)
        m.d.sync += ending.eq(self.running & (remaining == self._every_cycle))
        with m.If(self._every_cycle or self.enable):
            m.d.sync += [
                self.running.eq(self.start | self.repeat | self.running & ~ending),
                self.wrapped.eq(ending),
            ]
            with m.If(self.running | self.start):
                # Adding all ones counts down. Written so, the load shares each bit's LUT with the adder.
                less_1 = remaining + self.running.replicate(len(remaining))
                m.d.sync += remaining.eq(Mux(self.running, less_1, self.duration))
        return m


UNDIMMED = 255


class LightDriver(PinDriver):
    """A pulse generator for EN or GCK."""

    def __init__(self, display: Display, timing: Timing) -> None:
        self._timing = timing
        longest = max((step.operand for step in timing.program.steps if Do.SHINE in step.do), default=None)
        self._shines = longest is not None
        self._external = display.pwm_clock == "external"
        members = {
            # Do.SHINE starts an EN pulse or a burst of GCK, of this many counts plus one. A count of EN is a
            # tick, or one cycle if the program has `fine_timer`. A count of GCK is its period.
            "operand": In(display.chip.bits if self._external else (longest or 0).bit_length()),
            # EN is low for only this many 256ths of each pulse, where the program dims.
            "dimming": In(range(UNDIMMED + 1)),
            # The pulse runs. It rises in the cycle after `advance`, and the pin follows a cycle later.
            "busy": Out(1),
            "new_period": Out(1),  # GCK has just finished a PWM period
            "dimmed": Out(1),  # `dimming` was below 255 in the cycle before
        }
        super().__init__(display, {"en_n", "gck"}, members)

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


class RowDriver(PinDriver):
    """A row selector: a binary address, one-hot lines, or a shift register. Its ports are PinDriver's.

    Do.SELECT_ROW selects the cursor's row, and Mode.ROW enables it. For a shift register, Do.SELECT_ROW is
    the clock, and the data pin is active while the cursor is at row 0.
    """

    def __init__(self, display: Display) -> None:
        super().__init__(display, {"row", "row_clk", "row_data", "row_en", "row_lines"}, {})
        if "row" in display.wires and not display.row_enable:
            # A reset raises EN, but the outputs take a while to follow, and would light row 0 meanwhile.
            self.pins.row = Signal.like(self.pins.row, reset_less=True)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pins, display = self.pins, self._display
        rows, off = display.scan_rows, display.row_active == "low"
        if display.row_select == "shift":
            m.d.sync += [
                pins.row_clk.eq(held(m, self.beat, self.do.SELECT_ROW, "selecting")),
                pins.row_data.eq((self.cursor.row == 0) ^ off),
            ]
        else:
            selected = Signal(range(rows), reset_less=not display.row_enable)
            with m.If(self.do.SELECT_ROW & self.beat.advance):
                m.d.sync += selected.eq(self.cursor.row)
            if display.row_select == "binary":
                m.d.sync += pins.row.eq(selected)
            else:
                lines = Cat((self.mode.ROW & (selected == n)) ^ off for n in range(rows))
                m.d.sync += pins.row_lines.eq(lines)
        if "row_en" in display.wires:
            m.d.sync += pins.row_en.eq(self.mode.ROW ^ off)
        return m
