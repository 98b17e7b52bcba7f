"""The core: addressed writes and jobs in, pins and findings out."""

from functools import reduce
from operator import or_
from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..chips.assembler.program import Do, Job, Mode
from ..display import Display, Timing
from .delay import delayed
from .drivers.driver import PinDriver
from .drivers.light import UNDIMMED, LightDriver
from .drivers.rows import RowDriver
from .drivers.shift import ShiftDriver
from .output_gamma import OutputGamma
from .pins import PinSignature
from .readback.fault_map import Finding
from .readback.readback import Readback
from .sequencer.clock_divider import ClockDivider
from .sequencer.cursor import Cursor
from .sequencer.sequencer import MODES, Sequencer
from .sizes import frame_shape
from .store.double_buffer import DoubleBuffer
from .store.memory import BlockMemory, MemoryFactory
from .store.ports import LoadSignature, WriteSignature
from .store.settings import SettingsStore
from .store.value_buffer import ValueBuffer


class CorePorts(wiring.Component):
    """The names of the ports that `Core` and `Controller` share, for the type checker."""

    settings: Any
    gamma: Any
    has_gamma: Signal
    dimming: Signal
    jobs: Any
    findings: Any
    blank: Signal
    working: Signal
    showing: Signal
    refresh: Signal
    pins: Any


def pass_through(m: Module, outer: Any, inner: Any) -> None:
    """Connect each port of `outer` to the port of the same name on its submodule `inner`."""
    for name, member in inner.signature.members.items():
        if name not in outer.signature.members:
            continue
        outside, inside = getattr(outer, name), getattr(inner, name)
        if member.is_signature:
            wiring.connect(m, wiring.flipped(outside), inside)
        else:
            m.d.comb += inside.eq(outside) if member.flow == In else outside.eq(inside)


class Core(CorePorts):
    """The part that every controller has: frame store, sequencer, pin drivers and readback.

    Ports:
        frames (in): A WriteSignature for the levels of the next frame, at any address and in any order.
        copy (in): As on `DoubleBuffer`. Only with `copies`.
        mute (in): The frame is shifted as zeros from the next refresh on, and is kept. Only with `mutes`.
        All others: As on `Controller`.
    """

    def __init__(
        self,
        display: Display,
        timing: Timing | None = None,
        memory: MemoryFactory | None = None,
        *,
        copies: bool = False,
        mutes: bool = False,
    ) -> None:
        self.display = display
        self.timing = timing = timing or Timing(display)
        self.sequencer = Sequencer(timing.program)
        self.job = self.sequencer.job
        store = ValueBuffer if display.frame_bits else DoubleBuffer
        self.store: Any = store(frame_shape(display), memory or BlockMemory, copies=copies)
        members = {
            "frames": In(WriteSignature(frame_shape(display))),
            "jobs": In(stream.Signature(Job)),
            "findings": Out(stream.Signature(Finding(display))),
            "blank": In(1),
            "working": Out(1),
            "showing": Out(1),
            "refresh": Out(1),
            "pins": Out(PinSignature(display)),
        }
        if display.frame_bits:
            self.tables = OutputGamma(display)
            members |= {"gamma": In(LoadSignature(display.depth)), "has_gamma": Out(1)}
        if copies:
            members["copy"] = In(1)
        if mutes:
            members["mute"] = In(1)
        if display.chip.gbc:
            members["settings"] = In(LoadSignature(display.chip.gbc.word_bits))
        if timing.program.dim_shift is not None:
            members["dimming"] = In(8, init=UNDIMMED)  # pyright: ignore[reportCallIssue]
        super().__init__(members)

    frames: Any
    copy: Signal
    mute: Signal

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

    def _frames(self, m: Module, cursor: Any) -> Any:
        """Add the frame store. Returns its bit for each chain."""
        sequencer, waiting = self.sequencer, self.frames.waiting
        store = m.submodules.store = self.store
        is_stale = self.gamma.waiting if self.display.frame_bits else 0
        if "mute" in self.signature.members:
            is_stale = self.mute != store.use_default
            with m.If(store.swap):
                m.d.sync += store.use_default.eq(self.mute)
        wiring.connect(m, wiring.flipped(self.frames), store.write)
        m.d.comb += [
            store.beat.eq(sequencer.beat),
            store.swap.eq(self.refresh | self._now("EARLY_SWAP") & sequencer.conditions.FIRST_ROW),
            store.blank.eq(self.blank),
            store.read.eq(sequencer.do.FRAME),
            store.row.eq(cursor.row),
            store.position.eq(cursor.position),
            sequencer.conditions.FRAME.eq(store.valid | waiting),
            sequencer.wake.eq(waiting | is_stale | self.blank & store.valid | sequencer.conditions.DIMMED),
            self.showing.eq(store.valid),
            self.refresh.eq(self._now("SWAP")),
        ]
        if "copy" in self.signature.members:
            m.d.comb += store.copy.eq(self.copy)
        plane = cursor.bit if self.display.chip.pwm else sequencer.plane
        if not self.display.frame_bits:
            m.d.comb += store.plane.eq(plane)
            return store.bits

        m.submodules.gamma = gamma = self.tables
        wiring.connect(m, wiring.flipped(self.gamma), gamma.table)
        m.d.comb += [
            store.new_word.eq(cursor.first_bit),
            gamma.swap.eq(store.swap | ~store.valid),
            gamma.beat.eq(sequencer.beat),
            gamma.read.eq(store.read & store.valid),
            gamma.plane.eq(plane),
            gamma.values.eq(store.values),
            self.has_gamma.eq(gamma.loaded),
        ]
        return gamma.bits

    def _jobs(self, m: Module, mode: Any) -> Any:
        """Feed the sequencer its jobs. Committed settings start one, with priority. Returns their bits."""
        jobs = self.sequencer.jobs
        waiting = self.settings.waiting if self.display.chip.gbc else Const(0)
        m.d.comb += [
            jobs.valid.eq(waiting | self.jobs.valid),
            jobs.payload.eq(Mux(waiting, Job.SETTINGS, self.jobs.payload)),
            self.working.eq(waiting | ~jobs.ready),
            self.jobs.ready.eq(~self.working),
        ]
        if not self.display.chip.gbc:
            return 0
        settings = m.submodules.settings = SettingsStore(self.display)
        wiring.connect(m, wiring.flipped(self.settings), settings.load)
        m.d.comb += [
            settings.beat.eq(self.sequencer.beat),
            settings.swap.eq(jobs.ready),
            settings.read.eq(self.sequencer.do.SETTINGS),
            settings.aux.eq(mode.AUX),
            settings.start_up.eq(mode.SENSE),
        ]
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
        if self.timing.program.dim_shift is not None:
            m.d.comb += light.dimming.eq(self.dimming)

    def _readback(self, m: Module, mode: Any, cursor: Any, frame_bits: Any) -> Any:
        """Add the readback. Returns the bit of the pattern that tests a chain for noise."""
        sequencer, program = self.sequencer, self.timing.program
        readback = m.submodules.readback = Readback(self.display, self.timing)
        wiring.connect(m, readback.findings, wiring.flipped(self.findings))
        dims = program.dim_shift is not None
        m.d.comb += [
            readback.beat.eq(sequencer.beat),
            readback.do.eq(sequencer.do),
            readback.test_id.eq(sequencer.operand),
            readback.mode.eq(mode),
            readback.cursor.eq(cursor),
            readback.sent.eq(frame_bits),
            readback.steady.eq(
                self.dimming >= program.floor_dimming if dims else cursor.bit >= program.floor_bits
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
        return readback.pattern
