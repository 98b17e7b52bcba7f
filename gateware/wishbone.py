"""The controller on a Wishbone bus."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..chips import Job
from ..display import Display, Timing
from ..display.power import highest_gbc
from ..protocol.registers import REGISTERS, Window
from .core import pass_through
from .drivers.light import UNDIMMED
from .pins import PinSignature
from .pixels.core import PixelCore, jobs_of
from .pixels.writer import command_layout
from .readback.fault_filter import FAULT
from .store.memory import MemoryFactory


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


class RegisterFile(wiring.Component):
    """The Wishbone slave: the registers of protocol/registers.py, and the window of pixels.

    Every access is acknowledged in its third cycle, at any address. Only a write to the pixels, COMMIT or
    BRIGHTNESS can take longer: it waits while `commands` holds the one before it, which keeps their order.

    Ports:
        wb (in): The bus.
        commands (out): The pixels and the commits, in the order of their writes.
        brightness, gbc (out): Those registers.
        jobs (out): The job that was written. Another is ignored until it is taken.
        faults (in): Reading FAULT takes one.
        busy, showing, working (in): For STATUS.
    """

    def __init__(self, display: Display, jobs: list[Job]) -> None:
        self._display, self._jobs = display, jobs
        super().__init__(
            {
                "wb": In(wishbone_signature(display)),
                "commands": Out(stream.Signature(command_layout(display))),
                "brightness": Out(8, init=UNDIMMED),  # pyright: ignore[reportCallIssue]
                "gbc": Out(8, init=display.start_gbc if display.chip.gbc else 0),  # pyright: ignore[reportCallIssue]
                "jobs": Out(stream.Signature(Job)),
                "faults": In(stream.Signature(FAULT)),
                **dict.fromkeys(("busy", "showing", "working"), In(1)),
            }
        )

    wb: Any
    commands: Any
    brightness: Signal
    gbc: Signal
    jobs: Any
    faults: Any
    busy: Signal
    showing: Signal
    working: Signal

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


class WishboneController(wiring.Component):
    """A controller with a frame buffer on a Wishbone bus. It runs in `sync`, at `timing.system_hz`.

    Pixels can be written in any order, and keep their light from one commit to the next. They start black.
    docs/core.md lists the registers.

    Ports:
        wb (in): The bus: `cyc`, `stb`, `we`, `sel`, `adr` (in 32-bit words), `dat_w`, `dat_r` and `ack`.
        refresh (out): Pulses as each refresh begins.
        pins (out): A PinSignature, the wires to the chains.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self._core = core = PixelCore(display, timing, memory, retain=True, sets_gbc=True)
        self.display, self.timing, self.job = display, core.timing, core.job
        super().__init__(
            {"wb": In(wishbone_signature(display)), "refresh": Out(1), "pins": Out(PinSignature(display))}
        )

    wb: Any
    refresh: Signal
    pins: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = core = self._core
        m.submodules.registers = registers = RegisterFile(self.display, jobs_of(self.timing))
        pass_through(m, self, registers)
        pass_through(m, self, core)
        wiring.connect(m, registers.commands, core.commands)
        wiring.connect(m, registers.jobs, core.jobs)
        wiring.connect(m, core.faults, registers.faults)
        m.d.comb += [
            core.brightness.eq(registers.brightness),
            core.take_brightness.eq(1),
            registers.busy.eq(core.busy),
            registers.showing.eq(core.showing),
            registers.working.eq(core.working),
        ]
        if self.display.chip.gbc:
            m.d.comb += core.gbc.eq(registers.gbc)
        return m
