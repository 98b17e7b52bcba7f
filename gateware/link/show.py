"""The stored show: its player, the timer that paces it, and its dimmer."""

from math import ceil
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ...protocol.show import ADDRESS, CUE_BITS, TIMEBASE_S, label
from ..core.drivers import UNDIMMED
from ..core.store.ports import LoadSignature
from ..lib.part import Part
from ..lib.scaler import FACTOR_BITS, HALF, Scaler
from .flash import FLASH_PINS, FlashReader
from .payloads import CUES


class HoldTimer(Part):
    """A one-shot timer on a free-running timebase of TIMEBASE_S.

    `start` does not restart the timebase, so the time that it takes to fetch a hold is not added to it.
    """

    align: In(1)  # restarts the period
    # start and periods: `start` runs the timer for that many pulses of `timebase`, plus one.
    start: In(1)
    periods: In(CUE_BITS)
    timebase: Out(1)  # pulses once a period
    # The timer is not running. It is high after reset.
    expired: Out(1)

    def __init__(self, system_hz: float) -> None:
        self._cycles = round(TIMEBASE_S * system_hz)
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # Both count down to -1, so that the sign tells the end with no comparison.
        cycles = Signal(range(-1, self._cycles), init=-1)
        remaining = Signal(range(-1, 1 << CUE_BITS), init=-1)
        m.d.comb += [self.timebase.eq(cycles[-1]), self.expired.eq(remaining[-1])]
        with m.If(self.timebase | self.align):
            m.d.sync += cycles.eq(self._cycles - 2)
        with m.Else():
            m.d.sync += cycles.eq(cycles - 1)
        with m.If(self.start):
            m.d.sync += remaining.eq(self.periods)
        with m.Elif(self.timebase & ~self.expired):
            # Adding all ones counts down. Written so, the load shares each bit's LUT with the adder.
            m.d.sync += remaining.eq(remaining + (~self.start).replicate(len(remaining)))
        return m


_QUIET_S = 0.1

PLAYER_CONTROL = wiring.Signature(
    {
        "run": In(1),  # plays the show from its start while high
        "bytes": Out(stream.Signature(8)),  # the stored packets
        "done": Out(1),  # the round is over
        "line_busy": In(1),  # a byte has come from the host
        # None has come for 0.1 s, or for `timeout_s` if that is less. It is valid without `run`.
        "line_quiet": Out(1),
    }
)
"""The interface between the player and the arbiter. The directions are the player's."""


class Player(Part):
    """Reads a stored show from the flash, and paces its packets.

    A frame is read while the one before it shows. Only its delimiter, which commits it, waits for its time.
    A byte of all ones in a packet that is already too long is erased flash, and ends the round.
    """

    # The bytes, and the arbiter's control. The player also times the host's silence, since its timer is free
    # while the show is stopped.
    control: Out(PLAYER_CONTROL)
    cues: Out(CUES)  # what the parser finds in the bytes
    frame_waiting: In(1)  # the frame store holds a frame that is not shown yet
    flash: Out(FLASH_PINS)  # the SPI flash's wires

    def __init__(self, display: Display, system_hz: float) -> None:
        self._label = label(display)
        self._quiet_periods = ceil(min(_QUIET_S, display.timeout_s or _QUIET_S) / TIMEBASE_S)
        self._system_hz = system_hz
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        control, cues = self.control, self.cues
        m.submodules.timer = timer = HoldTimer(self._system_hz)
        m.submodules.reader = reader = FlashReader(ADDRESS, self._system_hz)
        wiring.connect(m, reader.pins, wiring.flipped(self.flash))

        is_own_label = Signal(reset_less=True)
        is_erased = Signal(reset_less=True)
        m.d.sync += [
            is_own_label.eq(cues.word == self._label),
            is_erased.eq(reader.bytes.valid & reader.bytes.payload.all()),
            cues.label_ok.eq(control.run & Mux(cues.label, is_own_label, cues.label_ok)),
        ]
        m.d.comb += [reader.run.eq(control.run), control.done.eq(cues.overlong & is_erased)]

        time_silence, time_hold, align = (
            Signal(name=n, reset_less=True) for n in ("silence", "hold", "align")
        )
        m.d.sync += [
            time_silence.eq(control.line_busy),
            time_hold.eq(cues.hold & control.run),
            align.eq(cues.frame),
        ]
        m.d.comb += [
            timer.align.eq(align),
            timer.start.eq(time_silence | time_hold),
            timer.periods.eq(Mux(time_silence, self._quiet_periods, cues.word)),
            control.line_quiet.eq(timer.expired),
        ]

        # The parser would refuse a frame that begins while another waits. So pause after the hold between
        # the two; the hold itself must not be delayed.
        paused = Signal()
        fetched = reader.bytes
        too_early = (fetched.payload == 0) & cues.timed & ~timer.expired
        m.d.sync += [
            paused.eq(cues.hold | cues.label | paused & self.frame_waiting),
            control.bytes.valid.eq(fetched.valid & ~fetched.ready & ~too_early & ~paused),
        ]
        m.d.comb += [control.bytes.payload.eq(fetched.payload), fetched.ready.eq(control.bytes.ready)]
        return m


_GOLDEN = 2531  # of 4096: its multiples spread evenly at any stride, so the wiring need not be known


class ShowDimmer(Part):
    """A stage that scales the levels of stored frames. Other frames pass with no latency.

    With `dither`, each level is rounded at a threshold that depends on its place in the frame alone.
    """

    def __init__(self, depth: int, *, dither: bool) -> None:
        self._dither = dither
        load = LoadSignature(depth)
        super().__init__(
            {
                "input": In(load),  # a set of levels
                "from_flash": In(1),  # the levels are the show's
                "dimming": In(FACTOR_BITS),  # the show's light, in 256ths; 255 is all of it
                # The levels. A scaled one is offered eleven cycles after it is at `input`.
                "output": Out(load),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        source, sink = self.input, self.output
        m.submodules.scaler = scaler = Scaler(len(source.words.payload))
        active = Signal()
        started = Signal()
        threshold = Signal(12)
        taken = sink.words.valid & sink.words.ready
        m.d.sync += [
            active.eq(self.from_flash & (self.dimming != UNDIMMED)),
            started.eq(source.words.valid & ~taken & (started | scaler.input.ready)),
        ]
        with m.If(source.restart):
            m.d.sync += threshold.eq(0)
        with m.Elif(scaler.input.valid & scaler.input.ready):
            m.d.sync += threshold.eq(threshold + _GOLDEN)
        m.d.comb += [
            scaler.input.payload.value.eq(source.words.payload),
            scaler.input.payload.offset.eq(threshold[-FACTOR_BITS:] if self._dither else HALF),
            scaler.input.valid.eq(active & source.words.valid & ~started),
            scaler.factor.eq(self.dimming),
            scaler.output.ready.eq(sink.words.ready | ~started),  # a restart leaves a word to discard
            sink.words.payload.eq(Mux(active, scaler.output.payload.value, source.words.payload)),
            sink.words.valid.eq(Mux(active, scaler.output.valid & started, source.words.valid)),
            sink.restart.eq(source.restart),
            sink.commit.eq(source.commit),
            source.words.ready.eq(taken),
            source.full.eq(sink.full),
            source.waiting.eq(sink.waiting),
        ]
        return m
