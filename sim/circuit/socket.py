"""One chip with its LEDs: the part of the circuit that repeats."""

from typing import Any

from amaranth import Array, Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import data

from ..models.base import ALL, STATUS, ChipModel, only
from . import registers, wires

CHIP_STATE = data.StructLayout({"out": 16, "current": 16, "status": STATUS, "result": 16})
_OSCILLATOR_PORTS = {"osc": 1, "skipped": 16, "steady": 16}


def make_bus(model: type[ChipModel]) -> dict[str, Any]:
    """The signals that reach every socket. `powered_row` counts only with `row_on`."""
    chip = model.members()
    names = ["clk", "lat", "settled", "heat", "power_on", "readings"]
    names += [name for name in model.pins if name not in ("alarm_n", "osc")]
    shapes = {name: chip[name].shape for name in names} | dict.fromkeys(model.inputs(), 1)
    shapes |= {"powered_row": 5, "row_on": 1}
    return {name: Signal(shape, name=f"bus_{name}") for name, shape in shapes.items()}


class Socket(Elaboratable):
    """One chip's model, its LEDs with their faults, and the data wire that leaves it.

    A socket beyond the end of a shorter chain is empty: its state is 0, and it raises no alarm.

    Inputs:

    - `bus`: the signals that every socket shares, from `make_bus`.
    - `dai`: the data input.
    - `write`: the strobe, address and value of the control registers. This socket's number there is `unit`.
    - ``osc``, ``skipped``: the chip's, for its oscillator. A chip that has none does not read them.

    Outputs:

    - ``data_out``: DAO at the far end of the data wire, which may be cut or noisy.
    - ``wire_intact``: high while that wire is neither.
    - ``alarm_n``: the ALARM pin, or 1 if the chip has none.
    - ``state``: the chip's outputs, current, status and last result, as `CHIP_STATE`.
    - ``steady``: the chip's, or 0.
    """

    def __init__(
        self,
        model: type[ChipModel],
        rows: int,
        bus: dict[str, Any],
        write: tuple[Signal, Signal, Signal],
        unit: Value | int,
        dai: Value,
    ) -> None:
        self._rows, self._bus, self._write, self._unit = rows, bus, write, unit
        self.chip: Any = model()
        # The chip is given the very signals, not copies, so that no pin lags another by a delta cycle.
        vars(self.chip).update({name: bus[name] for name in bus if hasattr(self.chip, name)}, dai=dai)
        self.data_out, self.state = Signal(name="data_out"), Signal(CHIP_STATE.size, name="state")
        self.alarm_n = Signal(init=1, name="socket_alarm_n") if hasattr(self.chip, "alarm_n") else 1
        self.osc, self.skipped, self.steady = (
            getattr(self.chip, name, Signal(width)) for name, width in _OSCILLATOR_PORTS.items()
        )
        self.wire_intact = Signal(name="wire_intact")

    def elaborate(self, platform: object) -> Module:
        m, bus = Module(), self._bus
        m.submodules.chip = chip = self.chip

        bank = registers.RegisterBank(m, *self._write, self._unit)
        conditions = bank.add(registers.CONDITIONS, registers.CONDITIONS_LAYOUT)
        rows = [Value.cast(bank.add(row, registers.LEDS_LAYOUT)) for row in range(self._rows)]
        leds: Any = data.View(
            registers.LEDS_LAYOUT, Array(rows)[bus["powered_row"]] if len(rows) > 1 else rows[0]
        )

        # A sense resistor takes up so much of the supply that only a shorted LED leaves the output any.
        sensing = bus[pin] if (pin := chip.sense_pin) else 0
        starved = Mux(sensing, ~leds.short, leds.open) | leds.gnd
        m.d.comb += [
            chip.starved.eq(Mux(bus["row_on"], starved, ALL)),
            chip.shorted.eq(only(bus["row_on"], leds.short & ~starved)),
            chip.grounded.eq(only(bus["row_on"], leds.gnd)),
            chip.temperature.eq(conditions.temperature),
            chip.noise.eq(conditions.noise),
            self.wire_intact.eq(~conditions.noisy & ~conditions.cut),
        ]

        m.submodules.state = state = Module()
        state.d.comb += self.state.eq(
            Mux(conditions.empty, 0, Cat(chip.out, chip.current, chip.status, chip.result))
        )
        if isinstance(self.alarm_n, Signal):
            state.d.comb += self.alarm_n.eq(chip.alarm_n | conditions.empty)
        m.submodules.wire = wire = Module()
        bit_error = wires.bit_errors(wire, bus["clk"], conditions.noisy, self._unit)
        wire.d.comb += self.data_out.eq((chip.dao ^ bit_error) & ~conditions.cut)
        return m
