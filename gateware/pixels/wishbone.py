"""The Wishbone slave, whose registers drive the pixel front end."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ...chips import Job
from ...display import Display
from ...display.power import highest_gbc
from ...protocol.registers import EVENTS, Window, registers_of
from ..core.drivers import UNDIMMED
from ..core.monitor import MONITOR_FLAGS
from ..lib.counter import delayed
from ..lib.part import Part
from ..lib.rom import Rom, lookup
from .brightness import by_address, write_layout
from .fault_filter import FAULT
from .writer import command_layout


def wishbone_signature(display: Display) -> wiring.Signature:
    """A 32-bit Wishbone B3 bus with classic cycles, with the master's directions. `adr` counts words."""
    return wiring.Signature(
        {
            "cyc": Out(1),
            "stb": Out(1),
            "we": Out(1),
            "sel": Out(4),
            "adr": Out(Window.of(display).address_bits),
            "dat_w": Out(32),
            "dat_r": In(32),
            "ack": In(1),
        }
    )


def safe_codes(display: Display) -> np.ndarray:
    """The highest GBC code that each chip takes from the bus. With `max_amps` that is its start-up code."""
    return display.start_codes if display.power.max_amps else highest_gbc(display)


def safe_gbc(display: Display) -> int:
    """The highest code that the GBC register takes, for all chips at once."""
    return int(safe_codes(display)[display.fitted].min())


class RegisterFile(Part):
    """The Wishbone slave: the registers of protocol/registers.py, and the window of pixels.

    An access is acknowledged in its third cycle, at any address. It takes effect in that cycle, so one that
    the master gives up has no effect. A write waits while `commands` or `gbc` holds the one before it.
    """

    def __init__(self, display: Display, jobs: list[Job]) -> None:
        self._display, self._jobs, self._registers = display, jobs, registers_of(display)
        super().__init__(
            {
                "wb": In(wishbone_signature(display)),  # the bus
                # The pixels and the commits, in the order of their writes.
                "commands": Out(stream.Signature(command_layout(display))),
                "brightness": Out(8, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                "gbc": Out(stream.Signature(write_layout(display))),
                "sleep": Out(1),
                # The job that was written. Another is ignored until it is taken.
                "jobs": Out(stream.Signature(Job)),
                "faults": In(stream.Signature(FAULT)),  # reading FAULT takes one
                **dict.fromkeys(("busy", "showing", "working"), In(1)),  # for STATUS
                "monitor": In(MONITOR_FLAGS),
                "waiting": In(1),  # a committed frame has not been taken yet
                "irq": Out(1),  # with [monitor]: an enabled event is pending
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wb, window = self.wb, Window.of(self._display)

        # The first cycle decodes the address, the second reads and checks, and the third acknowledges.
        names = [*(register.name for register in self._registers), "pixels"]
        target = Signal(data.StructLayout(dict.fromkeys(names, 1)), reset_less=True)
        m.d.sync += [target[register.name].eq(wb.adr == register.address) for register in self._registers]
        pixel_bits = window.x_bits + window.y_bits
        m.d.sync += target.pixels.eq(wb.adr[pixel_bits:] == window.base >> pixel_bits)

        request = wb.cyc & wb.stb
        decoded = Signal()
        checked = Signal()
        waits = (target.pixels | target.commit | target.brightness) & self.commands.valid
        committing = self.commands.valid & self.commands.payload.commit  # it waits for the chips' settings
        waits |= (target.gbc | target.chip_gbc | target.sleep) & (self.gbc.valid | committing)
        proceeds = request & decoded & ~(wb.we & waits)
        m.d.sync += [decoded.eq(request & ~proceeds & ~checked), checked.eq(proceeds)]
        m.d.comb += wb.ack.eq(checked & request)

        ignored = Signal()
        last_code = Signal(8, init=self._display.start_gbc)
        accepted, writes = self._write(m, target, last_code)
        read, reading = self._fields(wb.dat_r), wb.ack & ~wb.we
        m.d.sync += [
            ignored.eq(ignored & ~(reading & target.status) | wb.ack & wb.we & ~accepted),
            self.faults.ready.eq(reading & target.fault & read["fault"].valid),
        ]
        values = self._values(ignored, last_code)
        if self._display.monitor:
            values |= self._interrupt(m, writes)
        self._read(m, target, values)
        return m

    def _fields(self, word: Any) -> dict[str, Any]:
        """A word on the bus, as each register would divide it."""
        return {
            r.name: data.StructLayout(r.layout())(word[: sum(r.layout().values())]) for r in self._registers
        }

    def _write(self, m: Module, target: Any, last_code: Signal) -> tuple[Any, dict[str, Any]]:
        """Add the write logic, which acts on `ack`.

        Returns whether the write is accepted, and a write strobe for each register, by name.
        """
        wb, display, commands, command = self.wb, self._display, self.commands, self.commands.payload
        written, gbc = self._fields(wb.dat_w), display.chip.gbc
        rules = {
            "pixels": wb.sel[:3].all(),
            "commit": wb.sel[0],
            "brightness": wb.sel[0],
            "job": wb.sel[0] & written["job"].code.matches(*self._jobs) & ~self.jobs.valid,
            "gbc": gbc and wb.sel[0] & (written["gbc"].code <= safe_gbc(display)),
            "chip_gbc": gbc and wb.sel[:3].all() & self._is_safe(m, written["chip_gbc"]),
            "sleep": wb.sel[0] if gbc and gbc.sleep_bit else None,
        } | dict.fromkeys(("irq_enable", "irq_pending") * bool(display.monitor), wb.sel[0])
        accepts = Signal(data.StructLayout(dict.fromkeys(rules, 1)), reset_less=True)
        m.d.sync += [
            accepts[name].eq(wb.we & target[name] & rule) for name, rule in rules.items() if rule is not None
        ]
        writes = {name: wb.ack & accepts[name] for name in rules}

        with m.If(~commands.valid):
            m.d.sync += [
                command.color.eq(wb.dat_w),
                Cat(command.x, command.y).eq(wb.adr),
                command.draw.eq(target.pixels),
                command.commit.eq(target.commit & written["commit"].frame),
                commands.valid.eq(writes["pixels"] | writes["commit"]),
            ]
        with m.Elif(commands.ready):
            m.d.sync += commands.valid.eq(0)
        with m.If(~self.gbc.valid):
            m.d.sync += [
                self.gbc.payload[name].eq(written["chip_gbc"][name]) for name in ("code", "chain", "chip")
            ]
            m.d.sync += [
                self.gbc.payload.all.eq(target.gbc),
                self.gbc.valid.eq(writes["gbc"] | writes["chip_gbc"]),
            ]
        with m.Elif(self.gbc.ready):
            m.d.sync += self.gbc.valid.eq(0)
        with m.If(~self.jobs.valid):
            m.d.sync += [self.jobs.valid.eq(writes["job"]), self.jobs.payload.eq(written["job"].code)]
        with m.Elif(self.jobs.ready):
            m.d.sync += self.jobs.valid.eq(0)
        for name, register in {"brightness": self.brightness, "gbc": last_code, "sleep": self.sleep}.items():
            with m.If(writes[name]):
                m.d.sync += register.eq(wb.dat_w)
        return accepts.as_value().any(), writes

    def _interrupt(self, m: Module, writes: dict[str, Any]) -> dict[str, Any]:
        """Add the interrupt. Returns its two registers. An event wins over a write that clears it."""

        def rose(value: Any) -> Any:
            return value & ~delayed(m, value, 1)

        has_job = Signal()
        with m.If(self.jobs.ready):
            m.d.sync += has_job.eq(self.jobs.valid)
        events = {
            "fault": rose(self.monitor.fault),
            "hot": self.monitor.hot != delayed(m, self.monitor.hot, 1),
            "job": has_job & self.jobs.ready | rose(self.faults.valid),
            "frame": delayed(m, self.waiting, 1) & ~self.waiting,
        }
        layout = data.StructLayout(dict.fromkeys(EVENTS, 1))
        enable = Signal(layout.size)
        pending = Signal(layout.size)
        with m.If(writes["irq_enable"]):
            m.d.sync += enable.eq(self.wb.dat_w)
        cleared = Mux(writes["irq_pending"], self.wb.dat_w, 0)
        m.d.sync += [
            pending.eq(pending & ~cleared | Cat(events[name] for name in EVENTS)),
            self.irq.eq((pending & enable).any()),
        ]
        return {"irq_enable": layout(enable), "irq_pending": layout(pending)}

    def _is_safe(self, m: Module, write: Any) -> Any:
        """From an access's second cycle on: CHIP_GBC names a fitted chip, and a code that it can take."""
        display = self._display
        m.submodules.safe_codes = limits = Rom(by_address(display, safe_codes(display)), 8)
        exists = Signal(reset_less=True)
        chain = write.chain[: ceil_log2(display.count)]
        m.d.comb += limits.addr.eq(Cat(write.chip[: ceil_log2(display.length)], chain))
        m.d.sync += exists.eq((write.chain < display.count) & (write.chip < lookup(display.lengths, chain)))
        return exists & (write.code <= limits.data)

    def _values(self, ignored: Signal, last_code: Signal) -> dict[str, Any]:
        """What the fields of each register read as."""
        faults = self.faults
        return {
            "status": {
                "busy": self.busy | self.commands.valid,
                "showing": self.showing,
                "working": self.working | self.jobs.valid,
                "ignored": ignored,
                "fault": self.monitor.fault,
                "hot": self.monitor.hot,
            },
            "brightness": {"light": self.brightness},
            "gbc": {"code": last_code},
            "sleep": {"on": self.sleep},
            "fault": {name: Mux(faults.valid, faults.payload[name], 0) for name, _ in FAULT}
            | {"valid": faults.valid},
        }

    def _read(self, m: Module, target: Any, values: dict[str, Any]) -> None:
        word = 0
        for register in (register for register in self._registers if "r" in register.access):
            for field in register.fields:
                value = values[register.name][field.name]
                word |= Mux(target[register.name], value, 0) << register.offset(field)
        m.d.sync += self.wb.dat_r.eq(word)
