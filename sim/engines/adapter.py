"""The top level that Verilator compiles for a chip: a socket, with the ports that the C++ harness drives."""

from collections.abc import Iterator
from typing import Any

from amaranth import Cat, Elaboratable, Module, Signal, Value

from ...errors import DmchainError
from ..circuit.socket import Socket, make_bus
from ..models import ChipModel
from ..models.die import Die, edge_domain
from .base import LATCH_WORDS

WRITE = "strobe", "address", "value"
_CLOCKS = "clk", "gck"


class Adapter(Elaboratable):
    """A socket with flat ports, for plain_chains.h.

    Inputs, in `inputs`:

    - ``bus``: the signals that all sockets share, packed into one word with ``clk`` and ``lat`` lowest.
    - ``dai``, ``osc``, ``skipped``: the chip's data input, and its oscillator.
    - ``strobe``, ``address``, ``value``: the write port of the control registers.
    - ``unit``: this socket's number in their addresses.

    Outputs, in `outputs`, each with the width at which the harness reads it:

    - ``data_out``, ``alarm_n``, ``state``, ``steady``: those of the socket.
    - ``latched``: what the chip has latched.

    After elaboration, `macros` has the constants that the harness needs.
    """

    def __init__(self, model: type[ChipModel], rows: int) -> None:
        self._bus = bus = make_bus(model)
        assert list(bus)[:2] == ["clk", "lat"]
        if len(Cat(*bus.values())) >= 64:
            raise DmchainError(f"{model.name}'s pins and readings take over 63 bits; use the amaranth engine")
        self.inputs = inputs = _signals(bus=64, dai=1, unit=32)
        write = Signal(), Signal(32), Signal(64)
        self._socket = socket = Socket(model, rows, bus, write, inputs["unit"], inputs["dai"])
        inputs.update(zip(WRITE, write, strict=True), osc=socket.osc, skipped=socket.skipped)
        self.outputs: dict[str, tuple[Any, int]] = {
            "data_out": (socket.data_out, 1),
            "alarm_n": (socket.alarm_n, 1),
            "state": (socket.state, 64),
            "steady": (socket.steady, 16),
            "latched": (socket.chip.latched, 64 * LATCH_WORDS),
        }
        first_row_bit = next(offset for name, _, offset in self._bus_fields() if name == "powered_row")
        self.macros: dict[str, object] = {"ROWS": f"(~0ull << {first_row_bit})"}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.socket = self._socket
        packed = self._packed_bus(m)
        m.d.comb += [value.eq(packed[offset:]) for _, value, offset in self._bus_fields()]
        return m

    def _packed_bus(self, m: Module) -> Value:
        return self.inputs["bus"]

    def _bus_fields(self) -> Iterator[tuple[str, Value, int]]:
        """The name, the signal and the offset of each field of the packed bus."""
        offset = 0
        for name, signal in self._bus.items():
            yield name, (value := Value.cast(signal)), offset
            offset += len(value)


class FastAdapter(Adapter):
    """An adapter with further ports, for the shortcuts of fast_chains.h.

    Inputs:

    - ``load``: either edge loads ``bus`` into a register, which drives the socket. Verilator then skips
      the logic behind the bus while only a clock moves.
    - ``flips``: inverts the clocks in that register, with no load.
    - ``preset``: either edge loads ``new_bits`` into the chip's shift register.

    Outputs:

    - ``only_shifts``: high while a clock pulse would do nothing but shift; see :meth:`Die.only_shifts`.
    - ``bits``: the chip's shift register.
    """

    def __init__(self, model: type[ChipModel], rows: int) -> None:
        super().__init__(model, rows)
        self.inputs |= _signals(load=1, flips=64, preset=1, new_bits=64)
        self._only_shifts, self._bits = Signal(name="may_bypass"), Signal(64, name="shifted")
        self.outputs |= {"only_shifts": (self._only_shifts, 1), "bits": (self._bits, 64)}
        self._clocks = [offset for name, _, offset in self._bus_fields() if name in _CLOCKS]
        self.macros |= {"CLOCKS": f"{sum(1 << offset for offset in self._clocks)}ull", "WIDTH": 1}
        self._socket.chip.on_elaboration(self._expose_shift_register)

    def _packed_bus(self, m: Module) -> Value:
        packed, flips, load = (self.inputs[name] for name in ("bus", "flips", "load"))
        rose, fell, held = Signal(64), Signal(64), Signal(64)
        m.domains += edge_domain("load_rise", load), edge_domain("load_fall", load, falling=True)
        m.d.load_rise += rose.eq(packed ^ fell)
        m.d.load_fall += fell.eq(packed ^ rose)
        m.d.comb += held.eq(rose ^ fell)
        return Cat(held[n] ^ flips[n] if n in self._clocks else held[n] for n in range(64))

    def _expose_shift_register(self, die: Die) -> None:
        if die.shifting is None or "osc" in self._socket.chip.pins:
            return
        register, condition = die.shifting
        if not 1 < len(register) <= len(self._bits):
            return
        self.macros["WIDTH"] = len(register)
        die.wire(self._only_shifts, condition & self._socket.wire_intact)
        die.wire(self._bits, register)
        vars(self._socket.chip)["_preset"] = self.inputs["preset"]  # a die finds its edges among the pins
        for edge in "_preset_rise", "_preset_fall":
            die.at(edge, register, self.inputs["new_bits"])


def _signals(**widths: int) -> dict[str, Signal]:
    return {name: Signal(width, name=name) for name, width in widths.items()}
