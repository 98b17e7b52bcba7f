"""The flash player: the transport for a stored show."""

from math import ceil
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ...protocol.show import ADDRESS, TIMEBASE_S, label
from ..link.cues import CUES
from .reader import FLASH_PINS, FlashReader
from .timer import HoldTimer

_QUIET_S = 0.1

PLAYER_CONTROL = wiring.Signature(
    {
        "run": In(1),  # plays the show from its start while high
        "bytes": Out(stream.Signature(8)),  # the stored packets
        "done": Out(1),  # the round is over
        "line_busy": In(1),  # a byte has come from the host
        "line_quiet": Out(
            1
        ),  # none has come for 0.1 s, or for `timeout_s` if that is less; valid without `run`
    }
)
"""The interface between the player and the arbiter. The directions are the player's."""


class Player(wiring.Component):
    """Reads a stored show from the flash, and paces its packets.

    A frame is read while the one before it shows. Only its delimiter, which commits it, waits for its time.
    A byte of all ones in a packet that is already too long is erased flash, and ends the round.

    Ports:
        control (out): The bytes, and the arbiter's control. The player also times the host's silence, since
            its timer is free while the show is stopped.
        cues (out): What the parser finds in the bytes.
        frame_waiting (in): The frame store holds a frame that is not shown yet.
        flash (out): The SPI flash's wires.
    """

    control: Out(PLAYER_CONTROL)
    cues: Out(CUES)
    frame_waiting: In(1)
    flash: Out(FLASH_PINS)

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
