"""The controller with a `levels` port: a frame's levels in output order, and pins out."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from ..display import Display, Timing
from .core import Core, CorePorts, pass_through
from .sizes import frame_shape
from .store.address_counter import AddressCounter
from .store.memory import MemoryFactory
from .store.ports import LoadSignature


class Controller(CorePorts):
    """A controller that takes each frame as a stream of levels. It runs in `sync`, at `timing.system_hz`.

    After reset it darkens and sets up the chips. From the first frame on, it repeats the latest one:
    without pause if it makes grey levels or scans rows, and otherwise 100 times a second.

    Ports:
        levels (in): A LoadSignature for a frame's levels, in output order. A committed frame is shown from
            the next refresh. With `frame_bits = 8` it takes 8-bit values.
        gamma (in), has_gamma (out): With `frame_bits = 8`, a LoadSignature that replaces the display's gamma
            tables, 256 levels for each chain; and whether that has been done since reset.
        settings (in): A LoadSignature for a command word (`chip.gbc.word`) for each chip, chain by chain.
            A committed set is written at once. Only on chips with GBC.
        dimming (in): EN is low for this many 256ths of the time; 255 is all of it. Only on on/off chips
            with no GBC, at depth 1.
        jobs (in): A stream of Job: RESTART, or the job of one of `timing.program.methods`.
        working (out): A job is running.
        findings (out): A stream of Finding, the raw results of a diagnosis. The picture goes on while it
            stalls.
        blank (in): Drops the frame at the next refresh. The display is then dark until a new one comes.
        showing (out): There is a frame.
        refresh (out): Pulses as each refresh begins.
        pins (out): A PinSignature, the wires to the chains.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self._core = core = Core(display, timing, memory)
        self.display, self.timing, self.job = display, core.timing, core.job
        shared = {name: member for name, member in core.signature.members.items() if name != "frames"}
        super().__init__({"levels": In(LoadSignature(display.stored_bits)), **shared})

    levels: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.counter = counter = AddressCounter(frame_shape(self.display))
        m.submodules.core = core = self._core
        wiring.connect(m, wiring.flipped(self.levels), counter.load)
        wiring.connect(m, counter.write, core.frames)
        pass_through(m, self, core)
        return m
