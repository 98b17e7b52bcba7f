"""The public controllers. Each is the core with one front end, and runs in `sync` at `timing.system_hz`.

    Controller              levels in output order ---------------------------+
    SerialController        UART -----------+- link/: packets, replies, show -+
    SpiController           SPI ------------+                                 +- core/ -- pins
    PixelController         raster stream --+- pixels/: layout, gamma, -------+
    WishboneController      bus ------------+  brightness, faults

docs/core.md describes their ports.
"""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..display import Display, Timing
from ..errors import InputError
from .core.core import Core
from .core.sizes import frame_shape
from .core.store.memory import MemoryFactory
from .core.store.ports import AddressCounter, LoadSignature
from .lib.part import Part, forward
from .link.front_end import LinkFrontEnd
from .link.spi import SpiSlave
from .link.uart import Uart
from .pixels.front_end import PixelFrontEnd, check_keys, jobs_of
from .pixels.raster import RasterDecoder
from .pixels.wishbone import RegisterFile


class _Controller(Part):
    """A core, and the `parts` that feed it. The controller's ports are some of theirs.

    `job` is the number of the running job, for a trace. With [monitor] it has the outputs `fault` and `hot`.
    """

    def __init__(self, core: Core, parts: Mapping[str, Any], *ports: Any) -> None:
        """Each of `ports` is a part with the names of its ports to pass up, or else a dict of members."""
        self._core, self._parts = core, {"core": core, **parts}
        self.display, self.timing, self.job = core.display, core.timing, core.job
        self._forwarded = [each for each in ports if isinstance(each, tuple)]
        members = dict.fromkeys(core.display.monitor_wires, Out(1))
        for each in ports:
            members |= (
                {name: each[0].signature.members[name] for name in each[1:]}
                if isinstance(each, tuple)
                else each
            )
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for name, part in self._parts.items():
            m.submodules[name] = part
        for part, *names in self._forwarded:
            forward(m, self, part, *names)
        m.d.comb += [getattr(self, n).eq(self._core.control.monitor[n]) for n in self.display.monitor_wires]
        self._connect(m, **self._parts)
        return m

    _connect: Any


class Controller(_Controller):
    """A controller that takes each frame as a stream of levels, in output order.

    After reset it darkens and sets up the chips. From the first frame on, it repeats the latest one:
    without pause if it makes grey levels or scans rows, and otherwise 100 times a second. Beside `levels`,
    `refresh` and `pins`, its ports are those of the core's `ControlSignature`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        core = Core(display, timing, memory)
        always = "jobs", "findings", "blank", "working", "showing"
        optional = (
            name for name in ("gamma", "has_gamma", "settings", "dimming") if hasattr(core.control, name)
        )
        super().__init__(
            core,
            {"counter": AddressCounter(frame_shape(display))},
            {"levels": In(LoadSignature(display.stored_bits))},  # with frame_bits = 8, 8-bit values
            (core.control, *always),
            (core, "refresh", "pins"),
            (core.control, *optional),
        )

    def _connect(self, m: Module, core: Core, counter: AddressCounter) -> None:
        wiring.connect(m, wiring.flipped(self.levels), counter.load)
        wiring.connect(m, counter.write, core.control.frames)


class LinkController(_Controller):
    """A controller that speaks the protocol of docs/link.md, through a transport or on bare byte streams."""

    def __init__(
        self,
        display: Display,
        timing: Timing | None = None,
        memory: MemoryFactory | None = None,
        transport: Any = None,
    ) -> None:
        core = Core(display, timing, memory, queues=display.monitor is not None)
        link = LinkFrontEnd(core.timing)
        super().__init__(
            core,
            {"link": link} | ({"transport": transport} if transport else {}),
            (transport, *transport.WIRES) if transport else (link, "received", "reply", "flags"),
            (core, "refresh", "pins"),
            (link, *["flash"] * (display.boot == "show")),
        )

    def _connect(self, m: Module, core: Core, link: LinkFrontEnd, transport: Any = None) -> None:
        wiring.connect(m, link.core, core.control)
        if transport:
            wiring.connect(m, transport.received, link.received)
            wiring.connect(m, link.reply, transport.reply)
            m.d.comb += transport.flags.eq(link.flags)


class SerialController(LinkController):
    """A controller that takes its requests from a UART: a whole design, but for the clock and the I/O cells.

    Its ports are `rx`, `tx`, `refresh` and `pins`, and with `boot = "show"` also `flash`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        if display.link != "uart":
            raise InputError(f"SerialController has a UART, but link = '{display.link}'; use SpiController")
        (timing := timing or Timing(display)).check_link()
        super().__init__(display, timing, memory, Uart(timing.system_hz / display.baud))


class SpiController(LinkController):
    """A controller that takes its requests over SPI: a whole design, but for the clock and the I/O cells.

    It has `sck`, `cs_n`, `copi` and `cipo` in place of a SerialController's `rx` and `tx`. They go straight
    to their pins. `sck` is a clock, and needs a timing constraint.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        if display.link != "spi":
            raise InputError("SpiController needs link = 'spi' in [board]; set it, or use SerialController")
        (timing := timing or Timing(display)).check_link()
        super().__init__(display, timing, memory, SpiSlave())


class PixelController(_Controller):
    """A controller that takes a stream of RGB `pixels` in raster order.

    It applies the display's layout, gamma and white balance. A frame is shown whole or not at all: one that
    is cut short, or has a line of the wrong length, is dropped. `brightness` is read at each frame's first
    pixel. The other ports are `jobs`, `working`, `faults`, `showing`, `refresh` and `pins`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        check_keys(display)
        core, raster = Core(display, timing, memory), RasterDecoder(display)
        front = PixelFrontEnd(core.timing, retain=False, sets_gbc=False)
        super().__init__(
            core,
            {"raster": raster, "front": front},
            self._pixel_ports(raster),
            (front, "brightness", "jobs", "working", "faults", "showing"),
            (core, "refresh", "pins"),
        )

    def _pixel_ports(self, raster: RasterDecoder) -> Any:
        return raster, "pixels"

    def _connect(self, m: Module, core: Core, raster: RasterDecoder, front: PixelFrontEnd) -> None:
        wiring.connect(m, raster.commands, front.commands)
        wiring.connect(m, front.core, core.control)
        m.d.comb += front.take_brightness.eq(raster.first)


class AxiStreamController(PixelController):
    """A PixelController whose pixels come as AXI4-Stream video."""

    def _pixel_ports(self, raster: RasterDecoder) -> Any:
        return {
            "s_axis_tdata": In(24),  # R in bits 23 to 16, G in 15 to 8, and B in 7 to 0
            "s_axis_tvalid": In(1),
            "s_axis_tready": Out(1),
            "s_axis_tuser": In(1),  # the first pixel of a frame
            "s_axis_tlast": In(1),  # the last pixel of a line
        }

    def _connect(self, m: Module, core: Core, raster: RasterDecoder, front: PixelFrontEnd) -> None:
        super()._connect(m, core, raster, front)
        pixels = raster.pixels
        m.d.comb += [
            Cat(pixels.payload.b, pixels.payload.g, pixels.payload.r).eq(self.s_axis_tdata),
            pixels.payload.first.eq(self.s_axis_tuser),
            pixels.payload.last.eq(self.s_axis_tlast),
            pixels.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(pixels.ready),
        ]


class WishboneController(_Controller):
    """A controller with a frame buffer on a Wishbone bus, `wb`. Its other ports are `refresh` and `pins`.

    Pixels can be written in any order, and keep their light from one commit to the next. They start black.
    docs/core.md lists the registers. With [monitor] it has the interrupt output `irq` too.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        check_keys(display)
        core = Core(display, timing, memory, copies=True)
        front, bus = (
            PixelFrontEnd(core.timing, retain=True, sets_gbc=True),
            RegisterFile(display, jobs_of(core.timing)),
        )
        ports = (bus, "wb", *["irq"] * bool(display.monitor)), (core, "refresh", "pins")
        super().__init__(core, {"bus": bus, "front": front}, *ports)

    def _connect(self, m: Module, core: Core, bus: RegisterFile, front: PixelFrontEnd) -> None:
        wiring.connect(m, bus.commands, front.commands)
        wiring.connect(m, bus.jobs, front.jobs)
        wiring.connect(m, bus.gbc, front.gbc)
        wiring.connect(m, front.faults, bus.faults)
        wiring.connect(m, front.core, core.control)
        m.d.comb += [
            front.brightness.eq(bus.brightness),
            front.sleep.eq(bus.sleep),
            front.take_brightness.eq(1),
            bus.busy.eq(front.busy),
            bus.showing.eq(front.showing),
            bus.working.eq(front.working),
        ]
        if self.display.monitor:
            m.d.comb += [bus.monitor.eq(core.control.monitor), bus.waiting.eq(core.control.frames.waiting)]
