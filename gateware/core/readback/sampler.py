"""The sampler of DAO, which calibrates its own sampling point, and the test of a chain for bit errors."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from ....chips.assembler.program import LISTEN_TICKS, MISMATCH_BITS
from ...lib.part import Part
from ..clock_divider import BEAT


class Sampler(Part):
    r"""A 4x oversampling receiver for DAO. It takes the sample a quarter to a half of a bit after the edge.

    Each tick brings two samples, `early` and `late`; `before` is the `late` of the tick before. Listening
    ends in the first tick whose `late` is 1. A read looks one tick after that, and takes the second sample
    that followed the edge::

        tick          |   n - 1   |     n     |   n + 1   |     n is `delay_ticks`
        sample         early late  early late  early late
        in tick n + 1                   before early late

        DAO           ____________/^^^^^^^^^^^^^^^^^^^^^^^\__   `came_early`
        samples          0     0     1    [1]    1     1        takes `before`

        DAO           __________________/^^^^^^^^^^^^^^^^^^^^   not `came_early`
        samples          0     0     0     1    [1]    1        takes `early`
    """

    beat: In(BEAT)  # the clock divider's strobes
    # dao and dao_early: the wire, sampled on both edges of the clock.
    dao: In(1)
    dao_early: In(1)
    # Calibrates the delay. Given on `advance`, it says that the previous beat clocked out the first 1 after
    # many 0s.
    listen: In(1)
    read: In(1)  # given on `advance`, it asks for the bit that the previous beat clocked out
    level: Out(1)  # the latest sample
    missed: Out(1)  # pulses if that 1 does not arrive in time, or if the wire was high already
    # valid and bit: that bit, once it is back.
    valid: Out(1)
    strobe: Out(1)  # pulses for every beat's `bit`, asked for or not
    bit: Out(1)
    delay: Out(range(2 * LISTEN_TICKS))  # the time that the 1 took, in half ticks

    def __init__(self, divider: int) -> None:
        self._divider = divider
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        tick = 1 if self._divider == 1 else self.beat.advance | self.beat.middle
        before, early, late = self._samples(m, tick)
        delay_ticks, came_early = self._find_edge(m, tick, early, late)
        m.d.comb += [
            self.level.eq(late),
            self.delay.eq(Cat(~came_early, delay_ticks)),
            self.valid.eq(self._delayed_read(m, tick, delay_ticks) & tick),
            self.strobe.eq(tick & (delay_ticks[0] != self.beat.advance)),
            self.bit.eq(Mux(came_early, before, early)),
        ]
        return m

    def _samples(self, m: Module, tick: Any) -> tuple[Signal, Signal, Signal]:
        """The three latest samples, oldest first."""
        early = Signal(reset_less=True)
        late = Signal(reset_less=True)
        before = Signal(reset_less=True)
        pair = Cat(self.dao_early, self.dao)
        if self._divider > 1:
            # A slow clock's edge can come back before the beat is over, so hold the samples back by a tick.
            quarter = Signal(reset_less=True)
            held = Signal(2, reset_less=True)
            with m.If(self.beat.quarter):
                # With an odd number of cycles to a tick, its middle is a fall of the clock.
                m.d.sync += quarter.eq(self.dao_early if self._divider % 2 else self.dao)
            with m.If(tick):
                m.d.sync += held.eq(Cat(quarter, self.dao))
            pair = held
        with m.If(tick):
            m.d.sync += [Cat(early, late).eq(pair), before.eq(late)]
        return before, early, late

    def _find_edge(self, m: Module, tick: Any, early: Signal, late: Signal) -> tuple[Signal, Signal]:
        """How many ticks after `listen` the 1 arrived, and whether the tick's early sample saw it."""
        delay_ticks = Signal(range(LISTEN_TICKS), reset_less=True)
        came_early = Signal(reset_less=True)
        m.d.sync += self.missed.eq(0)
        with m.FSM():
            with m.State("SETTLED"), m.If(self.listen):
                m.d.sync += delay_ticks.eq(0)
                m.next = "LISTENING"
            with m.State("LISTENING"):
                with m.If(self.listen):
                    m.d.sync += delay_ticks.eq(0)
                with m.Elif(tick & late):
                    # No bit can be back at once: that is a wire stuck high.
                    m.d.sync += [came_early.eq(early), self.missed.eq(delay_ticks == 0)]
                    m.next = "SETTLED"
                with m.Elif(tick):
                    m.d.sync += delay_ticks.eq(delay_ticks + 1)
                    with m.If(delay_ticks == LISTEN_TICKS - 1):
                        m.d.sync += self.missed.eq(1)
                        m.next = "SETTLED"
        return delay_ticks, came_early

    def _delayed_read(self, m: Module, tick: Any, delay_ticks: Signal) -> Signal:
        """The `read` strobe, delayed by the measured round trip so that it lines up with its bit.

        This needs fewer registers than padding the data's delay to a fixed length.
        """
        whole_beats, odd_tick = delay_ticks[1:], delay_ticks[0]
        flight = Signal(LISTEN_TICKS // 2)
        due = Signal()
        with m.If(self.beat.advance):
            m.d.sync += flight.eq(Cat(self.read, flight))
        with m.If(tick):
            m.d.sync += due.eq(flight.bit_select(whole_beats, 1) & (odd_tick == self.beat.advance))
        return due


class PrbsTester(Part):
    """A PRBS7 generator and a self-synchronising checker.

    Each bit is the XOR of the sixth and seventh before it. The checker applies that rule to what comes back,
    so neither the chain's length nor its delay matters. One wrong bit gives three mismatches. A stuck wire
    gives none: all zeros obey the rule, and all ones are ignored.
    """

    step: In(1)  # advances the generator
    pattern: Out(1)  # the generator's bit
    # valid and bit: a bit that came back.
    valid: In(1)
    bit: In(1)
    counting: In(1)  # count enable for `mismatches`
    clear: In(1)  # clears `mismatches`
    mismatches: Out(MISMATCH_BITS)  # the count, which saturates at its top bit
    alive: Out(1)  # the bits have changed while `counting`, so the wire is not stuck

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sent = Signal(7, init=1)
        m.d.comb += self.pattern.eq(sent[0])
        with m.If(self.step):
            m.d.sync += sent.eq(Cat(sent[5] ^ sent[6], sent))

        received = Signal(7, reset_less=True)
        mismatch = Signal(reset_less=True)
        expected = received[5] ^ received[6]
        m.d.sync += mismatch.eq(self.valid & self.counting & (self.bit != expected) & ~received.all())
        with m.If(self.valid):
            m.d.sync += received.eq(Cat(self.bit, received))

        m.d.sync += self.alive.eq(~self.clear & (self.alive | self.counting & (received[0] != received[1])))
        count = Signal(MISMATCH_BITS, reset_less=True)
        m.d.comb += self.mismatches.eq(count)
        with m.If(self.clear):
            m.d.sync += count.eq(0)
        with m.Elif(mismatch & ~count[-1]):
            m.d.sync += count.eq(count + 1)
        return m
