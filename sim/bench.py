"""A testbench that connects any Amaranth design to the chips' models."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from amaranth import Elaboratable, Fragment, Module, Signal, Value

from ..errors import InputError
from ..gateware.lib.pads import add_io_cells
from .circuit.design import JOB, Design, board_domains
from .circuit.fpga import make_pads
from .circuit.hierarchy import find_job, match_clocks, signals_in
from .circuit.running import RunningCircuit
from .controls import Controls
from .engines import choose_engine, start_engine
from .instruments.instruments import Instruments, split_options
from .instruments.levels import Measurement
from .panel import Panel

_FASTEST = 1000  # times `clock_hz`


class Bench(Controls):
    """A testbench in which your own Amaranth design drives a panel of models.

    `pins` is a controller's `pins`, or any interface with a `PinSignature`. The bench then supplies the I/O
    cells: a register on each wire, and both samples of DAO.

    `pins` can also be a mapping, which wires signals straight to the connector. Its keys are names from the
    panel's `inputs` and `outputs`. "clk", "lat" and "dai" are needed; scanned rows take "row" with "row_en",
    or "row_lines", or "row_clk" and "row_data" where a shift register selects them.

    ``sync`` runs at `clock_hz`. Every edge of a pin is checked at its own time, whichever clock made it.

    - `engine`: "amaranth", or "verilator", which is far quicker once it has compiled the design.
    - `clocks`: the frequency of each further domain whose clock the design does not make itself, by name.
      With 0, the bench leaves that clock for you to `set`.
    - `signals`: values to add to the trace, by name, of up to 64 bits each.

    The other options, as for :class:`Simulation`, are `trace`, `trace_chips`, `seed`, `return_delay_ns`,
    `oscillator_hz`, `row_on_ns`, `row_off_ns`, `readings` and `record`.
    """

    def __init__(
        self,
        design: Any,
        panel: Panel,
        *,
        clock_hz: float,
        pins: Any,
        engine: str = "amaranth",
        clocks: Mapping[str, float] | None = None,
        signals: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        clocks, watch = _checked_clocks(clocks or {}, clock_hz), _watched(signals or {})
        given = pins
        top, pins = (Module(), pins) if isinstance(pins, Mapping) else _io_cells(pins)
        widths = panel.inputs | panel.outputs
        for name in ("clk", "lat", "dai", *pins):
            if name not in widths:
                raise InputError(f"this {panel.chip} panel has no pin {name!r}; it has {', '.join(widths)}")
            if name not in pins or len(pins[name]) != widths[name]:
                raise InputError(f"pin {name!r} needs a signal of width {widths[name]}")
        if (job := find_job(fragment := Fragment.get(design, None))) is not None:
            watch[JOB] = job
        top.submodules.design = fragment
        reachable = signals_in(design, _public(design), given, watch)
        pins = {name: _as_signal(top, pin) if name in panel.inputs else pin for name, pin in pins.items()}
        watch = {name: _as_signal(top, value) for name, value in watch.items()}
        sealed = Fragment.get(top, None)
        clocked = match_clocks(sealed, clocks, clock_hz)
        ports = signals_in([signal for signal, _ in clocked], reachable)
        under_test = Design(sealed, pins, watch, ports, may_glitch=isinstance(given, Mapping))

        running, watching = split_options(options)
        started = start_engine(choose_engine(engine, panel.chips), panel, lambda *_: under_test)
        circuit = RunningCircuit(panel, started, clock_hz, [clock for _, clock in clocked], **running)
        super().__init__(circuit, Instruments(circuit, **watching))
        self.run_cycles(1)

    def set(self, signal: Any, value: Any) -> None:
        """Set an input of the design. On Verilator it must be a port, or one of `signals`."""
        self.circuit.engine.set(signal, value)
        self.circuit.settle()

    def get(self, signal: Any) -> Any:
        """Read a signal of the design. On Verilator it must be a port, or one of `signals`."""
        return self.circuit.engine.get(signal)

    def measure(self, seconds: float | None = None) -> Measurement:
        """Read the levels from the light of the next `seconds`, which should be one refresh.

        Without `seconds`, on/off chips are read at once, and PWM chips for the period after the next.
        """
        levels = self.instruments.levels
        if seconds is not None:
            return levels.read(max(1, round(seconds * self.clock_hz)))
        return levels.read_settled_period() if self.panel.pwm else levels.read(1)


def _public(design: Any) -> list[Any]:
    """The public attributes of a design. Where it has no signature, its ports are among them."""
    return [
        value
        for name, value in getattr(design, "__dict__", {}).items()
        if name[0] != "_" and not isinstance(value, Elaboratable)
    ]


def _as_signal(m: Module, value: Any) -> Any:
    """A signal with this value. An expression may hold a `ClockSignal`, which only `m` can resolve."""
    if isinstance(value, Signal):
        return value
    m.d.comb += (signal := Signal(len(value))).eq(value)
    return signal


def _checked_clocks(clocks: Mapping[str, float], clock_hz: float) -> Mapping[str, float]:
    if not (isinstance(clock_hz, Real) and 1 <= clock_hz <= 1e10):
        raise InputError(f"clock_hz is {clock_hz!r}; give the frequency of sync in Hz, such as 12e6")
    for name, hz in clocks.items():
        if name == "sync":
            raise InputError("clocks names 'sync', whose frequency is clock_hz; take it out")
        if not (isinstance(hz, Real) and 0 <= hz <= _FASTEST * clock_hz):
            raise InputError(
                f"the clock of {name!r} is {hz!r}; give it in Hz, from 0 to {_FASTEST * clock_hz:g}"
            )
    return clocks


def _watched(signals: Mapping[str, Any]) -> dict[str, Value]:
    """The user's signals, by their names in `Design.watch`."""
    watch = {}
    for name, signal in signals.items():
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.]*", str(name)):
            raise InputError(f"{name!r} cannot name a signal in a trace; use a name like fifo_level")
        try:
            watch[f"signals.{name}"] = value = Value.cast(signal)
        except TypeError:
            raise InputError(f"signals[{name!r}] is no Amaranth value; give each signal by itself") from None
        if not 1 <= len(value) <= 64:
            raise InputError(f"signals[{name!r}] has {len(value)} bits; give slices of 1 to 64")
    return watch


def _io_cells(pins: Any) -> tuple[Module, Mapping[str, Any]]:
    """I/O cells for the interface `pins`, and their pads."""
    if not hasattr(pins, "signature"):
        raise InputError(f"pins is a {type(pins).__name__}; give a controller's pins, or signals by pin name")
    m, pads = Module(), make_pads(pins)
    m.domains += board_domains(Signal(name="board_clock"))
    add_io_cells(m, pins, pads, "board", "board_fall")
    return m, pads
