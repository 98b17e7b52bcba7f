"""The pixel front end: a pipeline from pixels to levels, and a filter from findings to faults."""

from typing import Any

from amaranth import Const, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...chips import Job
from ...display import Display, Timing
from ...display.power import full_white_amps
from ...errors import InputError
from ..core.core import ControlSignature
from ..core.drivers import UNDIMMED
from ..core.sizes import frame_shape
from ..lib.part import Part
from ..lib.scaler import FACTOR_BITS
from .brightness import GbcWriter, TableWriter, write_layout
from .fault_filter import FAULT, FaultFilter
from .initializer import BankInitializer
from .writer import PixelWriter, command_layout


def check_keys(display: Display) -> None:
    """Refuse the keys of display.toml that need a host or a link."""
    max_amps, white_amps = display.power.max_amps, full_white_amps(display, 1.0)
    refusals = {
        "calibration needs a gain for each LED, which only the host has; leave it out": display.calibration,
        f"max_amps needs each frame's sum, which only the host has; lower the LEDs' current until full white"
        f" ({white_amps:.3g} A) is within it, or leave it out": max_amps and white_amps > max_amps,
        f"boot = '{display.boot}' waits for a host on the link; leave it out": display.boot != "dark",
        "frame_bits = 8 leaves it no way to share light between white and coloured LEDs; leave it out": (
            display.frame_bits and "W" in display.channels and len(display.channels) > 1
        ),
        "timeout_s waits for a host on the link; leave it out": display.timeout_s,
    }
    for reason, applies in refusals.items():
        if applies:
            raise InputError(f"a controller that takes pixels cannot honour this display: {reason}")


def jobs_of(timing: Timing) -> list[Job]:
    """The jobs that a user can start."""
    return [Job.RESTART, *(method.job for method in timing.program.methods)]


class PixelFrontEnd(Part):
    """The front end for pixel writes addressed by (x, y). The raster decoder or the bus feeds it.

    Normally, `brightness` scales each pixel's levels as it is drawn. In two cases it dims the displayed
    frame instead: at depth 1, through EN or GBC; and with `frame_bits = 8`, through the gamma tables.
    With `retain`, each frame starts as a copy of the one before.

    In those two cases, a commit waits until the new brightness is in force, so no frame is shown too bright.
    The exception is a diagnosis whose faults have not been read, which blocks GBC writes. The commit then
    goes ahead, and the display is dark until the GBC has been written.
    """

    def __init__(self, timing: Timing, *, retain: bool, sets_gbc: bool) -> None:
        self.display, self.timing = (display := timing.display), timing
        self._writer, self._retain = PixelWriter(display), retain
        self._sets_gbc = sets_gbc and bool(display.chip.gbc)
        self._dims_by_gbc = display.depth == 1 and bool(display.chip.gbc)
        self._filter = FaultFilter(timing) if timing.program.methods else None
        super().__init__(
            {
                "commands": In(stream.Signature(command_layout(display))),  # as on PixelWriter
                "brightness": In(FACTOR_BITS, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                # Pixels from the command on offer onward get the present brightness.
                "take_brightness": In(1),
                "gbc": In(stream.Signature(write_layout(display))),  # with `sets_gbc`: as on GbcWriter
                "sleep": In(1),
                "busy": Out(1),  # a committed frame is not shown yet, or the back bank is being prepared
                "jobs": In(stream.Signature(Job)),  # one that the display does not have is ignored
                "working": Out(1),  # a job is running, or its faults have not all been taken
                "faults": Out(stream.Signature(FAULT)),
                "showing": Out(1),  # there is a frame
                "core": Out(ControlSignature(timing)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, core = self.display, wiring.flipped(self.core)
        m.submodules.writer = writer = self._writer
        m.d.comb += [
            self.showing.eq(core.showing),
            self.busy.eq(writer.frames.commit | writer.frames.waiting),
        ]

        if self._retain or (display.pixel_map < 0).any():
            m.submodules.initializer = initializer = BankInitializer(
                frame_shape(display), retain=self._retain
            )
            wiring.connect(m, writer.frames, initializer.input)
            wiring.connect(m, initializer.output, core.frames)
            if self._retain:
                m.d.comb += core.copy.eq(initializer.copy)
        else:
            wiring.connect(m, writer.frames, core.frames)
        self._feed_writer(m, *self._await_brightness(m))
        self._run_jobs(m)
        return m

    def _await_brightness(self, m: Module) -> tuple[Any, Any]:
        """Returns the factor for the levels, and whether the command on offer may pass.

        The brightness stands still while a command waits for it, so that a changing one cannot hold it up.
        """
        commands = self.commands
        brightness = Signal.like(self.brightness, name="applied")
        factor, is_settled = self._dim_at_once(m, brightness)
        lacks_tables = Signal(init=bool(self.display.frame_bits))
        must_wait = commands.payload.commit | lacks_tables
        waits = Signal()
        settled = Signal()
        overtakes = Signal()
        with m.If(~waits):
            m.d.sync += brightness.eq(self.brightness)
        m.d.sync += [
            waits.eq(commands.valid & must_wait & ~commands.ready),
            settled.eq(waits & ~commands.ready & is_settled),
            lacks_tables.eq(lacks_tables & ~settled),
            overtakes.eq((overtakes | waits & self.faults.valid) & ~is_settled),
            self.core.mute.eq(overtakes | (brightness == 0) & self._dims_by_gbc),  # the lowest code shines
        ]
        return factor, ~must_wait | settled | overtakes & waits

    def _dim_at_once(self, m: Module, brightness: Signal) -> tuple[Any, Any]:
        """Connect the brightness to EN, GBC or the tables.

        Returns the factor that is left for the levels, and whether the rest is in force.
        """
        display, core = self.display, wiring.flipped(self.core)
        by_gbc, by_en, is_settled = self._dims_by_gbc, self.timing.program.dims, Const(1)
        if by_gbc or self._sets_gbc:
            m.submodules.gbc = gbc = GbcWriter(display, dims=by_gbc, writable=self._sets_gbc)
            wiring.connect(m, gbc.settings, core.settings)
            wiring.connect(m, wiring.flipped(self.gbc), gbc.writes)
            m.d.comb += [gbc.sleep.eq(self.sleep), gbc.brightness.eq(brightness)]
            is_settled &= gbc.settled & ~core.applying
        if display.frame_bits:
            m.submodules.tables = tables = TableWriter(display)
            wiring.connect(m, tables.table, core.gamma)
            m.d.comb += tables.brightness.eq(brightness)
            is_settled &= tables.settled
        if by_en:
            m.d.comb += core.dimming.eq(brightness)
        return UNDIMMED if display.frame_bits or by_gbc or by_en else self.brightness, is_settled

    def _feed_writer(self, m: Module, factor: Any, may_pass: Any) -> None:
        """Connect `commands` to the PixelWriter.

        If `take_brightness` is high and the factor has changed, the command stalls until the writer is idle.
        """
        writer, commands = self._writer, self.commands
        differs = Signal()
        admitted = Signal()
        has_factor = ~self.take_brightness | ~differs | writer.idle
        m.d.sync += [
            differs.eq(writer.brightness != factor),
            admitted.eq(commands.valid & ~commands.ready & (admitted | has_factor & may_pass)),
        ]
        with m.If(self.take_brightness & writer.idle & ~admitted):
            m.d.sync += writer.brightness.eq(factor)
        m.d.comb += [
            writer.commands.payload.eq(commands.payload),
            writer.commands.valid.eq(admitted),
            commands.ready.eq(writer.commands.ready),
        ]

    def _run_jobs(self, m: Module) -> None:
        core, jobs, fault_filter = wiring.flipped(self.core), self.jobs, self._filter
        known = jobs.payload.matches(*jobs_of(self.timing))
        filtering = fault_filter.busy if fault_filter else 0
        m.d.comb += [
            core.jobs.payload.eq(jobs.payload),
            core.jobs.valid.eq(jobs.valid & jobs.ready & known),
            self.working.eq(core.working | filtering),
            jobs.ready.eq(core.jobs.ready & ~filtering),
        ]
        if fault_filter:
            m.submodules.fault_filter = fault_filter
            wiring.connect(m, core.findings, fault_filter.findings)
            wiring.connect(m, fault_filter.faults, wiring.flipped(self.faults))
            m.d.comb += [
                fault_filter.start.eq(core.jobs.valid),
                fault_filter.job.eq(jobs.payload),
                fault_filter.running.eq(~core.jobs.ready),
            ]
