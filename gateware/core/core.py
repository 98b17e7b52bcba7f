"""The core: addressed writes and jobs in, pins and findings out."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Do, Job, Mode
from ...display import Display, Timing
from ..lib.counter import delayed
from ..lib.part import Part, forward
from .clock_divider import ClockDivider
from .drivers import UNDIMMED, LightDriver, PinDriver, RowDriver, ShiftDriver
from .monitor import MONITOR_FLAGS, Monitor
from .pins import PinSignature
from .readback.fault_map import Finding
from .readback.readback import Readback
from .scheduler import Scheduler
from .sequencer import MODES, Cursor, Sequencer
from .sizes import frame_shape
from .store.buffers import frame_store
from .store.memory import BlockMemory, MemoryFactory
from .store.ports import LoadSignature, WriteSignature
from .store.settings import SettingsStore


class ControlSignature(wiring.Signature):
    """The signature between a front end and the core, with the front end's directions."""

    def __init__(self, timing: Timing) -> None:
        display = timing.display
        members = {
            "frames": Out(WriteSignature(frame_shape(display))),  # shown from the refresh after its commit
            "copy": Out(1),  # a write takes its word from the frame that is shown; see `Core`
            "mute": Out(1),  # the frame is kept, but shifted as zeros from the next refresh on
            "jobs": Out(stream.Signature(Job)),  # RESTART, or the job of one of `timing.program.methods`
            "findings": In(stream.Signature(Finding(display))),  # a diagnosis's raw results; it may stall
            "blank": Out(1),  # drops the frame at the next refresh
            "working": In(1),  # a job waits or runs; the monitor's rounds do not count
            "applying": In(1),  # committed settings have not reached the chips yet
            "showing": In(1),  # there is a frame
        }
        if display.frame_bits:
            members["gamma"] = Out(LoadSignature(display.depth))  # 256 levels for each chain
            members["has_gamma"] = In(1)  # they have been loaded since reset
        if display.monitor:
            members["monitor"] = In(MONITOR_FLAGS)
        if display.chip.gbc:  # a command word for each chip, chain by chain; a commit starts a job
            members["settings"] = Out(LoadSignature(display.chip.gbc.word_bits))
        if timing.program.dims:  # EN is low for this many 256ths of the time; 255 is all of it
            members["dimming"] = Out(8, init=UNDIMMED)  # pyright: ignore[reportCallIssue]
        super().__init__(members)


class Core(Part):
    """The part that every controller has: frame store, sequencer, pin drivers and readback.

    `copies` builds the logic for `control.copy`, with which a write copies its word from the front bank.
    `queues` is passed to the Scheduler.
    """

    def __init__(
        self,
        display: Display,
        timing: Timing | None = None,
        memory: MemoryFactory | None = None,
        *,
        copies: bool = False,
        queues: bool = True,
    ) -> None:
        self.display = display
        self.timing = timing = timing or Timing(display)
        self.sequencer = Sequencer(timing.program)
        self.job = self.sequencer.job
        self.scheduler = Scheduler(queues=queues)
        self.monitor = Monitor(timing) if display.monitor else None
        self.store = frame_store(display, memory or BlockMemory, copies=copies)
        super().__init__(
            {
                "control": In(ControlSignature(timing)),
                "refresh": Out(1),  # pulses as each refresh begins
                "pins": Out(PinSignature(display)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sequencer = m.submodules.sequencer = self.sequencer
        divider = m.submodules.divider = ClockDivider(self.timing.divider)
        cursor = m.submodules.cursor = Cursor(self.display)
        m.d.comb += [
            sequencer.beat.eq(divider.beat),
            cursor.beat.eq(divider.beat),
            cursor.do.eq(sequencer.do),
            sequencer.conditions.FIRST_ROW.eq(cursor.at.row == 0),
            sequencer.conditions.LAST_OUTPUT.eq(cursor.at.last_position),
            sequencer.conditions.LAST_CHAIN.eq(cursor.at.last_chain),
        ]
        mode = self._modes(m)
        self._dimming = self._hold_dimming(m, mode) if self.timing.program.dims else UNDIMMED
        frame_bits, settings_bits = self._frames(m, cursor.at), self._jobs(m, mode)
        pattern = (
            self._readback(m, mode, cursor.at, frame_bits) if Do.REPORT in self.timing.program.uses else 0
        )
        self._drivers(m, mode, cursor.at, frame_bits, settings_bits, pattern)
        return m

    def _now(self, action: str) -> Any:
        """A strobe for the cycle in which an action takes effect."""
        return self.sequencer.do[action] & self.sequencer.beat.advance

    def _inverted(self, wire: str, level: Any) -> Any:
        """A wire's level after the display's `invert`, in either direction."""
        return ~level if wire in self.display.invert else level

    def _modes(self, m: Module) -> Any:
        used = reduce(or_, (step.operand for step in self.timing.program.steps if Do.SET in step.do), 0)
        mode: Any = Signal(MODES)
        for n, flag in enumerate(Mode):
            if flag & used:
                with m.If((self._now("SET") | self._now("CLEAR")) & self.sequencer.operand[n]):
                    m.d.sync += mode[flag.name].eq(self.sequencer.do.SET)
        m.d.comb += self.sequencer.conditions.LEARNT.eq(mode.LEARNT)
        return mode

    def _hold_dimming(self, m: Module, mode: Any) -> Any:
        """The dimming in use. Under a monitor it stands still during a test, which it could spoil."""
        if not self.monitor:
            return self.control.dimming
        dimming = Signal.like(self.control.dimming)
        with m.If(~mode.WATCH | self.refresh):
            m.d.sync += dimming.eq(self.control.dimming)
        return dimming

    def _frames(self, m: Module, cursor: Any) -> Any:
        """Add the frame store. Returns its bit for each chain."""
        sequencer, control = self.sequencer, self.control
        store = m.submodules.store = self.store
        wiring.connect(m, wiring.flipped(control.frames), store.write)
        if self.display.frame_bits:
            forward(m, control, store, "gamma", "has_gamma")
        mute = control.mute | (self.monitor.flags.darkened if self.monitor else 0)
        with m.If(store.swap):
            m.d.sync += store.use_default.eq(mute)
        is_stale = store.write.waiting | store.stale | (mute != store.use_default)
        m.d.comb += [
            store.beat.eq(sequencer.beat),
            store.copy.eq(control.copy),
            store.swap.eq(self.refresh | self._now("EARLY_SWAP") & sequencer.conditions.FIRST_ROW),
            store.blank.eq(control.blank),
            store.read.eq(sequencer.do.FRAME),
            store.row.eq(cursor.row),
            store.position.eq(cursor.position),
            store.plane.eq(cursor.bit if self.display.chip.pwm else sequencer.plane),
            store.new_word.eq(cursor.first_bit),
            sequencer.conditions.FRAME.eq(store.valid | store.write.waiting),
            sequencer.wake.eq(is_stale | control.blank & store.valid | sequencer.conditions.DIMMED),
            control.showing.eq(store.valid),
            self.refresh.eq(self._now("SWAP")),
        ]
        return store.bits

    def _jobs(self, m: Module, mode: Any) -> Any:
        """Feed the sequencer its jobs, of which committed settings start one. Returns the settings' bits."""
        scheduler = m.submodules.scheduler = self.scheduler
        wiring.connect(m, wiring.flipped(self.control.jobs), scheduler.asked)
        wiring.connect(m, scheduler.jobs, self.sequencer.jobs)
        forward(m, self.control, scheduler, "working", "applying")
        if not self.display.chip.gbc:
            return 0
        settings = m.submodules.settings = SettingsStore(self.display)
        wiring.connect(m, wiring.flipped(self.control.settings), settings.load)
        m.d.comb += [
            settings.beat.eq(self.sequencer.beat),
            settings.swap.eq(scheduler.swap),
            scheduler.settings.eq(settings.load.waiting),
            settings.read.eq(self.sequencer.do.SETTINGS),
            settings.aux.eq(mode.AUX),
            settings.start_up.eq(mode.SENSE),
        ]
        if self.monitor:
            m.d.comb += self.monitor.asleep.eq(settings.sleeps)
        return settings.bits

    def _drivers(
        self, m: Module, mode: Any, cursor: Any, frame_bits: Any, settings_bits: Any, pattern: Any
    ) -> None:
        sequencer, latency = self.sequencer, self.timing.pin_latency
        shift, light = ShiftDriver(self.display), LightDriver(self.display, self.timing)
        drivers: dict[str, PinDriver] = {"shift": shift, "light": light}
        if self.display.scan_rows > 1:
            drivers["rows"] = RowDriver(self.display)
        for name, driver in drivers.items():
            m.submodules[name] = driver
            m.d.comb += [
                driver.beat.eq(sequencer.beat),
                driver.do.eq(sequencer.do),
                driver.mode.eq(mode),
                driver.cursor.eq(cursor),
            ]
            for pin in driver.pins.signature.members:
                level = delayed(m, getattr(driver.pins, pin), latency)
                if latency and pin == "dai":  # the frame's bits are that late already
                    level |= delayed(m, frame_bits, 1)
                m.d.comb += getattr(self.pins, pin).eq(self._inverted(pin, level))
        m.d.comb += [
            shift.bits.eq(settings_bits if latency else settings_bits | frame_bits),
            shift.pattern.eq(pattern),
            light.operand.eq(sequencer.operand),
            sequencer.conditions.SHINING.eq(light.busy),
            sequencer.conditions.NEW_PERIOD.eq(light.new_period),
            sequencer.conditions.DIMMED.eq(light.dimmed),
        ]
        if self.timing.program.dims:
            m.d.comb += light.dimming.eq(self._dimming)

    def _readback(self, m: Module, mode: Any, cursor: Any, frame_bits: Any) -> Any:
        """Add the readback. Returns the bit of the pattern that tests a chain for noise."""
        sequencer, program = self.sequencer, self.timing.program
        readback = m.submodules.readback = Readback(self.display, self.timing)
        m.d.comb += [
            readback.beat.eq(sequencer.beat),
            readback.do.eq(sequencer.do),
            readback.test_id.eq(sequencer.operand),
            readback.mode.eq(mode),
            readback.cursor.eq(cursor),
            readback.sent.eq(frame_bits),
            readback.steady.eq(
                self._dimming >= program.floor_dimming if program.dims else cursor.bit >= program.floor_bits
            ),
            sequencer.conditions.HIGH.eq(readback.high),
            sequencer.stall.eq(readback.reporting),
        ]
        if self.display.readback:
            m.d.comb += [
                readback.dao.eq(self._inverted("dao", self.pins.dao)),
                readback.dao_early.eq(self._inverted("dao", self.pins.dao_early)),
            ]
        if self.display.chip.alarm:
            m.d.comb += readback.alarm_n.eq(self._inverted("alarm_n", self.pins.alarm_n))
        if self.monitor:
            self._watch(m, self.monitor, readback)
        else:
            wiring.connect(m, readback.findings, wiring.flipped(self.control.findings))
        return readback.pattern

    def _watch(self, m: Module, monitor: Monitor, readback: Readback) -> None:
        """Add the monitor. It sees all findings, and keeps those of its own rounds from the front end."""
        m.submodules.monitor = monitor
        sequencer, unasked = self.sequencer, self.scheduler.unasked
        findings, outward = readback.findings, self.control.findings
        m.d.comb += [
            outward.payload.eq(findings.payload),
            outward.valid.eq(findings.valid & ~unasked),
            findings.ready.eq(outward.ready | unasked),
            monitor.finding.eq(findings.payload),
            monitor.taken.eq(findings.valid & findings.ready),
            monitor.alarm.eq(self._now("FLAG") & ~readback.high),
            monitor.running.eq(~sequencer.jobs.ready),
            monitor.job.eq(sequencer.current),
            monitor.unasked.eq(unasked),
            sequencer.conditions.UNASKED.eq(unasked),
            self.scheduler.due.eq(monitor.due),
            self.control.monitor.eq(monitor.flags),
        ]
