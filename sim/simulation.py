"""A simulation of dmchain's controller and its chips, behind its link."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, inf
from typing import Any

import numpy as np
from amaranth import Module, Signal

from ..display import Display, Timing
from ..errors import InputError
from ..host.pictures.show import flash_image, show_frames
from ..protocol import Request, packet
from ..protocol.timeouts import check_timeout, reply_s
from .circuit.batch import Batch
from .circuit.design import JOB, Design, board_domains
from .circuit.flash import FLASH_BYTES, FlashModel, fill_flash
from .circuit.fpga import Fpga
from .circuit.oscillator import Datasheet, Frequencies
from .circuit.running import RunningCircuit, Stimulus
from .circuit.serial import SimulatedPort
from .circuit.spi import WIRES, SpiWires
from .circuit.spi_master import SimulatedSpi
from .controls import Controls
from .engines import choose_engine, start_engine
from .instruments.instruments import Instruments
from .instruments.levels import ROW_SWITCH_NS, Measurement
from .models import Readings
from .models.die import edge_domain
from .panel import Panel

_RESET = 63  # a bit of the stimulus; the lowest are the link's


class Simulation(Controls):
    """The gateware for `display`, driving models of its chips. Talk to it through `port`, as to a board.

    - `engine`: "verilator", "amaranth", or "auto" for the first if it is installed.
    - `trace`: a VCD or FST file to write, or a folder for a VCD that is named for the running test.
    - `trace_chips`: the chips whose state it holds: "all", or chains and chips as in "0:3,1:0".
    - `seed`: chips and frame store power up holding random data. None leaves them as the datasheets say.
    - `return_delay_ns`: the return wire's delay beyond the chip's own, for all chains or for each.
    - `dao_edge`: how the chips are strapped, if not as `display` says.
    - `oscillator_hz`: of the chips that make their own PWM clock, for all or for each. By default it is the
      chip's typical one. None spreads them over the datasheet's range, by `seed`.
    - `row_on_ns`, `row_off_ns`: how long a row's switch takes. They change the real light, and no level.
    - `readings`: of the points that the datasheets leave open.
    - `baud_error`: of the host's baud rate or SPI clock, as a fraction.
    - `fitted`: chips in each chain, or a list with each chain's, if not as `display` says.
    - `record`: keep the edges for :meth:`pin_changes`.
    - `flash`: with ``boot = "show"``, what the flash holds, such as a top.bin. By default, the show.
    - `controller`: a substitute for ``SerialController`` or ``SpiController``.
    - `fpga`: makes a substitute for the whole :class:`Fpga`, from the display and its timing.

    Only the display, its timing, `fitted` and the substitutes are compiled in.
    """

    def __init__(
        self,
        display: Display,
        timing: Timing | None = None,
        engine: str = "auto",
        *,
        trace: str | os.PathLike[str] | None = None,
        trace_chips: str = "0:0",
        seed: int | None = 0,
        return_delay_ns: float | Sequence[float] = 0,
        dao_edge: str | None = None,
        oscillator_hz: Frequencies = Datasheet.TYPICAL,
        row_on_ns: float = ROW_SWITCH_NS,
        row_off_ns: float = ROW_SWITCH_NS,
        readings: Readings | None = None,
        baud_error: float = 0,
        fitted: int | Sequence[int] | None = None,
        record: bool = False,
        flash: bytes | None = None,
        controller: Callable[..., Any] | None = None,
        fpga: Callable[[Display, Timing], Any] | None = None,
    ) -> None:
        key = None if controller or fpga else (display, timing, str(fitted))
        self.display, self.timing = display, (timing := timing or Timing(display))
        panel = replace(
            Panel.of(display), dao_edge=dao_edge or display.dao_edge, length=fitted or display.length
        )
        engine = choose_engine(engine, panel.chips)
        if flash is None:
            flash = flash_image(display, show_frames(display)) if display.boot == "show" else b""
        if len(flash) > FLASH_BYTES:
            raise InputError(
                f"the flash holds {FLASH_BYTES:,} bytes, and was given {len(flash):,}; shorten the show"
            )

        def make_design(stimulus: Signal, seed: Signal) -> Design:
            device = fpga(display, timing) if fpga else Fpga(display, timing, seed, controller)
            watch = {
                name: getattr(device, name.split(".")[-1], None) for name in ("rx", "tx", "refresh", JOB)
            }
            top, clock, held = Module(), Signal(name="clock"), Signal.like(stimulus)
            top.domains += (sync := edge_domain("sync", clock, reset=True)), *board_domains(clock)
            top.d.board += held.eq(stimulus)
            top.d.comb += sync.rst.eq(held[_RESET])
            top.submodules.fpga = device
            if display.link == "spi":
                top.submodules.spi = SpiWires(device, held)
                watch = {f"design.{name}": getattr(device, name) for name in WIRES} | watch
            else:
                top.d.comb += device.rx.eq(~held[0])
            watch = {name: signal for name, signal in watch.items() if signal is not None}
            design = Design(top, device.pins, watch, [clock], sources=getattr(device, "sources", {}))
            if not getattr(device, "flash", None):
                return design
            # An image that was compiled in would make a new library of every show.
            model = FlashModel(device.flash, timing.system_hz, flash if engine == "amaranth" else None)
            top.submodules.flash = model
            return replace(design, sources={**design.sources, **model.sources}, write=model.write)

        circuit = RunningCircuit(
            panel,
            start_engine(engine, panel, make_design, key),
            timing.system_hz,
            [(timing.system_hz, 0)],
            seed=seed,
            readings=readings or panel.model.readings_for(display),
            oscillator_hz=oscillator_hz,
            return_delay_ns=return_delay_ns,
        )
        if flash and engine != "amaranth":
            fill_flash(circuit.engine.write, flash)
        circuit.run_cycles(1)  # the pads have their levels from the first edge on
        row_limit_ns = 1e9 / timing.refresh_hz / display.scan_rows
        rows = {"row_limit_ns": row_limit_ns, "row_on_ns": row_on_ns, "row_off_ns": row_off_ns}
        super().__init__(
            circuit, Instruments(circuit, trace=trace, trace_chips=trace_chips, record=record, **rows)
        )

        kind, rate = (SimulatedSpi, timing.spi_hz) if display.link == "spi" else (SimulatedPort, display.baud)
        self.port: Any = kind(circuit, timing.system_hz, rate * (1 + baud_error))
        self.between_runs: Callable[[], None] = lambda: None
        """Called whenever the engine has run a chunk of at most `stride` cycles."""
        self._resetting = False
        self._longest_silence_s = inf
        self._starts: list[int] = []  # the cycles at which the last two refreshes began
        circuit.stimulus, circuit.after_chunk = self._drive, self._receive

    def _drive(self, cycles: int) -> Stimulus:
        if self.port.silent_s > self._longest_silence_s:
            self.port.queue(packet(Request.IDENTIFY))
        levels, durations = self.port.transmit(cycles)
        return levels | self._resetting << _RESET, durations

    def _receive(self, chunk: Batch) -> None:
        self.port.receive(chunk)
        times, values = chunk.wire("refresh")
        self._starts = [*self._starts, *(times[values == 1][-2:] // self.circuit.cycle).tolist()][-2:]
        self.between_runs()

    def keep_alive(self) -> None:
        """From now on, hold off `timeout_s` as a host does: poll the status after a silence."""
        if not (timeout_s := self.display.timeout_s):
            return
        check_timeout(self.display)
        # Asking before the last answer is out could replace it.
        self._longest_silence_s = max(reply_s(self.display), timeout_s / 2)
        self.stride = min(self.stride, ceil(timeout_s * self.clock_hz / 8))

    def reset(self, cycles: int = 4) -> None:
        """Reset the FPGA while the chips stay powered. The pulses that this cuts short break no rule."""
        with self.instruments.waived():
            self._resetting = True
            self.run_cycles(cycles)
            self._resetting = False
            self.run_cycles(1)
        self._starts = []

    @property
    def _free_running(self) -> bool:
        """Whether the chips make the light's period, and not the controller."""
        return self.panel.pwm and self.panel.scan_rows == 1

    @property
    def _longest_period(self) -> float:
        """The longest time between two refresh starts that still counts as a refresh period, in cycles.

        Where the chips hold the picture themselves, a longer time is idle time. Elsewhere there is no limit.
        """
        return self.clock_hz * self.timing.swap_s + 1 if self.timing.rests else inf

    def measure(self, refreshes: int = 1) -> Measurement:
        """Wait for the frame that was last sent to take effect, and read it from `refreshes` of its light."""
        swap_cycles = ceil(self.clock_hz * max(self.timing.swap_s, 1 / self.timing.wire_frame_hz)) + 16
        start, self._starts = self.cycles, []
        if self._free_running:
            self.run_cycles(2 * swap_cycles)
            self.run_cycles(self.instruments.levels.pwm_period())
        while not self._free_running and len(self._starts) < 2 and self.cycles < start + 3 * swap_cycles:
            self.run_cycles(swap_cycles // 8)
        *earlier, last = (self.look() for _ in range(refreshes))
        inexact = np.any([seen.inexact | (seen.levels != last.levels) for seen in (*earlier, last)], axis=0)
        return replace(last, exact=not inexact.any(), inexact=inexact)

    def look(self) -> Measurement:
        """Read the levels from the light of one refresh, starting now."""
        levels = self.instruments.levels
        if self._free_running:
            return levels.read(levels.pwm_period())
        # Steady light has no period, and its frame is seldom repeated: any part of it will do.
        if len(self._starts) < 2 or self._starts[1] - self._starts[0] > self._longest_period:
            return levels.read(round(self.clock_hz / self.timing.refresh_hz))
        return levels.read(self._starts[1] - self._starts[0])
