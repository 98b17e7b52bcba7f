"""The Wishbone slave, whose registers drive the pixel front end."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ...chips import Job
from ...display import Display
from ...display.power import highest_gbc
from ...protocol.registers import REGISTERS, Window
from ..core.drivers import UNDIMMED
from ..lib.part import Part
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


def safe_gbc(display: Display) -> int:
    """The highest code that the GBC register takes. With `max_amps` that is the start-up code."""
    return display.start_gbc if display.power.max_amps else int(highest_gbc(display).min())


class RegisterFile(Part):
    """The Wishbone slave: the registers of protocol/registers.py, and the window of pixels.

    Every access is acknowledged in its third cycle, at any address. Only a write to the pixels, COMMIT or
    BRIGHTNESS can take longer: it waits while `commands` holds the one before it, which keeps their order.
    """

    def __init__(self, display: Display, jobs: list[Job]) -> None:
        self._display, self._jobs = display, jobs
        super().__init__(
            {
                "wb": In(wishbone_signature(display)),  # the bus
                # The pixels and the commits, in the order of their writes.
                "commands": Out(stream.Signature(command_layout(display))),
                "brightness": Out(8, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                "gbc": Out(8, init=display.start_gbc if display.chip.gbc else 0),  # pyright: ignore[reportCallIssue]
                # The job that was written. Another is ignored until it is taken.
                "jobs": Out(stream.Signature(Job)),
                "faults": In(stream.Signature(FAULT)),  # reading FAULT takes one
                **dict.fromkeys(("busy", "showing", "working"), In(1)),  # for STATUS
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wb, window, commands = self.wb, Window.of(self._display), self.commands

        # The first cycle decodes the address, the second makes the access, and the third acknowledges it.
        names = [*(register.name for register in REGISTERS), "pixels"]
        target = Signal(data.StructLayout(dict.fromkeys(names, 1)), reset_less=True)
        m.d.sync += [target[register.name].eq(wb.adr == register.address) for register in REGISTERS]
        pixel_bits = window.x_bits + window.y_bits
        m.d.sync += target.pixels.eq(wb.adr[pixel_bits:] == window.base >> pixel_bits)

        request = wb.cyc & wb.stb
        decoded = Signal()
        done = Signal()
        queues = wb.we & (target.pixels | target.commit | target.brightness)
        access = request & decoded & ~(queues & commands.valid)
        m.d.sync += [decoded.eq(request & ~access & ~done), done.eq(access)]
        m.d.comb += wb.ack.eq(done & request)

        ignored = Signal()
        reading = access & ~wb.we
        accepted = self._write(m, target, access & wb.we)
        m.d.sync += [
            ignored.eq(ignored & ~(reading & target.status) | access & wb.we & ~accepted),
            self.faults.ready.eq(reading & target.fault & self.faults.valid),
        ]
        self._read(m, target, ignored)
        return m

    def _write(self, m: Module, target: Any, writing: Any) -> Any:
        """Carry out a write. Returns whether it is accepted."""
        wb, display, commands, command = self.wb, self._display, self.commands, self.commands.payload
        written = {
            r.name: data.StructLayout(r.layout())(wb.dat_w[: sum(r.layout().values())]) for r in REGISTERS
        }
        allowed = Signal(
            data.StructLayout(dict.fromkeys(("pixels", "commit", "brightness", "gbc", "job"), 1))
        )
        m.d.sync += [
            allowed.pixels.eq(wb.sel[:3].all()),
            allowed.commit.eq(wb.sel[0]),
            allowed.brightness.eq(wb.sel[0]),
            allowed.gbc.eq(wb.sel[0] & (written["gbc"].code <= safe_gbc(display)) if display.chip.gbc else 0),
            allowed.job.eq(wb.sel[0] & written["job"].code.matches(*self._jobs)),
        ]
        accepts = {name: target[name] & allowed[name] for name, _ in allowed.shape()}
        accepts["job"] &= ~self.jobs.valid

        with m.If(~commands.valid):
            m.d.sync += [
                command.color.eq(wb.dat_w),
                Cat(command.x, command.y).eq(wb.adr),
                command.draw.eq(target.pixels),
                command.commit.eq(target.commit & written["commit"].frame),
                commands.valid.eq(writing & (accepts["pixels"] | accepts["commit"])),
            ]
        with m.Elif(commands.ready):
            m.d.sync += commands.valid.eq(0)
        with m.If(writing & accepts["brightness"]):
            m.d.sync += self.brightness.eq(written["brightness"].light)
        with m.If(writing & accepts["gbc"]):
            m.d.sync += self.gbc.eq(written["gbc"].code)
        with m.If(~self.jobs.valid):
            m.d.sync += [
                self.jobs.valid.eq(writing & accepts["job"]),
                self.jobs.payload.eq(written["job"].code),
            ]
        with m.Elif(self.jobs.ready):
            m.d.sync += self.jobs.valid.eq(0)
        return Cat(accepts.values()).any()

    def _read(self, m: Module, target: Any, ignored: Signal) -> None:
        faults = self.faults
        values = {
            "status": {
                "busy": self.busy | self.commands.valid,
                "showing": self.showing,
                "working": self.working | self.jobs.valid,
                "ignored": ignored,
            },
            "brightness": {"light": self.brightness},
            "gbc": {"code": self.gbc},
            "fault": {name: Mux(faults.valid, faults.payload[name], 0) for name, _ in FAULT}
            | {"valid": faults.valid},
        }
        word = 0
        for register in (register for register in REGISTERS if "r" in register.access):
            for field in register.fields:
                word |= Mux(target[register.name], values[register.name][field.name], 0) << register.offset(
                    field
                )
        m.d.sync += self.wb.dat_r.eq(word)
