"""A testbench that connects any Amaranth design to the chips' models."""

from collections.abc import Callable, Mapping
from typing import Any

from amaranth import Module

from ..errors import InputError
from .circuit.design import Design
from .circuit.fpga import add_io_cells, make_pads
from .controls import Controls
from .engines.amaranth import AmaranthEngine
from .instruments.instruments import Instruments
from .instruments.levels import Measurement
from .panel import Panel
from .running.running import RunningCircuit


class Bench(Controls):
    """A testbench in which your own Amaranth design drives a panel of models, on the amaranth engine.

    `pins` is a controller's `pins`, or any interface with a `PinSignature`. The bench then supplies the I/O
    cells: a register on each wire, and both samples of DAO.

    `pins` can also be a mapping, which wires signals straight to the connector. Its keys are names from the
    panel's `inputs` and `outputs`. "clk", "lat" and "dai" are needed; scanned rows take "row" with "row_en",
    or "row_lines", or "row_clk" and "row_data" where a shift register selects them.

    The design runs in ``sync`` at `clock_hz`. Its options, as for :class:`Simulation`, are `trace`, `seed`,
    `return_delay_ns`, `oscillator_hz`, `row_on_ns`, `row_off_ns`, `readings` and `record`.
    """

    def __init__(self, design: Any, panel: Panel, *, clock_hz: float, pins: Any, **options: Any) -> None:
        if not isinstance(pins, Mapping):
            design, pins = _behind_io_cells(design, pins)
        widths = panel.inputs | panel.outputs
        for name in ("clk", "lat", "dai", *pins):
            if name not in widths:
                raise InputError(f"this {panel.chip} panel has no pin {name!r}; it has {', '.join(widths)}")
            if name not in pins or len(pins[name]) != widths[name]:
                raise InputError(f"pin {name!r} needs a signal of width {widths[name]}")
        watching = {
            name: options.pop(name)
            for name in ("trace", "record", "row_limit_ns", "row_on_ns", "row_off_ns")
            if name in options
        }
        circuit = RunningCircuit(
            panel,
            clock_hz,
            lambda *_: Design(design, pins),
            engine="amaranth",
            drives_gck="gck" in pins,
            **options,
        )
        super().__init__(circuit, Instruments(circuit, **watching))

    def _call(self, job: Callable[[Any], Any]) -> Any:
        assert isinstance(self.circuit.engine, AmaranthEngine)
        return self.circuit.engine.kernel.call(job)

    def set(self, signal: Any, value: Any) -> None:
        """Set an input of the design."""
        self._call(lambda ctx: ctx.set(signal, value))

    def get(self, signal: Any) -> Any:
        """Read any signal of the design."""
        return self._call(lambda ctx: ctx.get(signal))

    def measure(self, seconds: float | None = None) -> Measurement:
        """Read the levels from the light of the next `seconds`, which should be one refresh.

        Without `seconds`, on/off chips are read at once, and PWM chips for the period after the next.
        """
        levels = self.instruments.levels
        if seconds is not None:
            return levels.read(max(1, round(seconds * self.clock_hz)))
        return levels.read_settled_period() if self.panel.pwm else levels.read(1)


def _behind_io_cells(design: Any, pins: Any) -> tuple[Module, Mapping[str, Any]]:
    """The design with I/O cells on the interface `pins`, and their pads."""
    if not hasattr(pins, "signature"):
        raise InputError(f"pins is a {type(pins).__name__}; give a controller's pins, or signals by pin name")
    m, pads = Module(), make_pads(pins)
    m.submodules.design = design
    add_io_cells(m, pins, pads)
    return m, pads
