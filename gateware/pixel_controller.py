"""The controller for a raster stream of RGB pixels, and its AXI4-Stream wrapper."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..display import Display, Timing
from .core import pass_through
from .drivers.light import UNDIMMED
from .pixels.core import PixelCore
from .pixels.raster import PIXEL, RasterDecoder
from .store.memory import MemoryFactory


class PixelController(wiring.Component):
    """A controller that takes RGB pixels in raster order. It runs in `sync`, at `timing.system_hz`.

    It applies the display's layout, gamma and white balance. A frame is shown whole or not at all: one that
    is cut short, or has a line of the wrong length, is dropped.

    Ports:
        pixels (in): A stream with `r`, `g`, `b`, `first` (of a frame) and `last` (of a line). After each
            frame it stalls until the next refresh.
        brightness (in): The light, from 0 to 255. It is read at each frame's first pixel. At depth 1 it acts
            at once.
        jobs (in): A stream of Job: RESTART, or the job of one of `timing.program.methods`.
        working (out): A job is running, or its faults have not all been taken.
        faults (out): A stream of what a diagnosis finds: `kind`, `chain`, `chip`, `output` and `row`.
        showing (out): There is a frame.
        refresh (out): Pulses as each refresh begins.
        pins (out): A PinSignature, the wires to the chains.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self._core = core = PixelCore(display, timing, memory, retain=False, sets_gbc=False)
        self.display, self.timing, self.job = display, core.timing, core.job
        shared = "jobs", "working", "faults", "showing", "refresh", "pins"
        super().__init__(
            {
                "pixels": In(stream.Signature(PIXEL)),
                "brightness": In(8, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                **{name: core.signature.members[name] for name in shared},
            }
        )

    pixels: Any
    brightness: Signal
    jobs: Any
    working: Signal
    faults: Any
    showing: Signal
    refresh: Signal
    pins: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.raster = raster = RasterDecoder(self.display)
        m.submodules.core = core = self._core
        pass_through(m, self, raster)
        pass_through(m, self, core)
        wiring.connect(m, raster.commands, core.commands)
        m.d.comb += core.take_brightness.eq(raster.first)
        return m


class AxiStreamController(wiring.Component):
    """A PixelController whose pixels come as AXI4-Stream video.

    Ports:
        s_axis_tdata (in): R in bits 23 to 16, G in 15 to 8, and B in 7 to 0.
        s_axis_tvalid (in), s_axis_tready (out): The handshake.
        s_axis_tuser (in): The first pixel of a frame.
        s_axis_tlast (in): The last pixel of a line.
        brightness, jobs, working, faults, showing, refresh, pins: As on PixelController.
    """

    def __init__(self, display: Display, timing: Timing | None = None) -> None:
        self._controller = controller = PixelController(display, timing)
        axis = {"tdata": In(24), "tvalid": In(1), "tready": Out(1), "tuser": In(1), "tlast": In(1)}
        shared = {name: member for name, member in controller.signature.members.items() if name != "pixels"}
        super().__init__({f"s_axis_{name}": member for name, member in axis.items()} | shared)

    s_axis_tdata: Signal
    s_axis_tvalid: Signal
    s_axis_tready: Signal
    s_axis_tuser: Signal
    s_axis_tlast: Signal

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.controller = controller = self._controller
        pixels = controller.pixels
        pass_through(m, self, controller)
        m.d.comb += [
            Cat(pixels.payload.b, pixels.payload.g, pixels.payload.r).eq(self.s_axis_tdata),
            pixels.payload.first.eq(self.s_axis_tuser),
            pixels.payload.last.eq(self.s_axis_tlast),
            pixels.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(pixels.ready),
        ]
        return m
