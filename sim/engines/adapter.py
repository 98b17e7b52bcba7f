"""A socket, with the ports by which harness.cpp drives it quickly."""

from amaranth import Cat, Elaboratable, Module, Signal, Value

from ...errors import DmchainError
from ..circuit.socket import Socket, make_bus
from ..models import ChipModel
from ..models.die import Die, edge_domain

LATCH_BYTES = 32
WRITE = "strobe", "address", "value"
_CLOCKS = "clk", "gck"


class Adapter(Elaboratable):
    """Each of `outputs` comes with the width that the harness takes it at.

    Once it is elaborated, `clocks` is the mask of the bus's clocks, and `width` that of the shift register
    that the harness may take over, or else 1.
    """

    def __init__(self, model: type[ChipModel], rows: int) -> None:
        self._bus = bus = make_bus(model)
        assert next(iter(bus)) == "clk"  # as the harness takes it
        if len(Cat(*bus.values())) >= 64:
            raise DmchainError(f"{model.name}'s pins and readings take over 63 bits; use the amaranth engine")
        widths = {"bus": 64, "flips": 64, "load": 1, "preset": 1, "new_bits": 64, "dai": 1, "unit": 32}
        self.inputs = inputs = {name: Signal(width, name=name) for name, width in widths.items()}
        write = Signal(), Signal(32), Signal(64)
        self._socket = socket = Socket(model, rows, bus, write, inputs["unit"], inputs["dai"])
        inputs.update(zip(WRITE, write, strict=True), osc=Signal() if socket.osc is None else socket.osc)

        self._only_shifts, self._bits = Signal(name="may_coast"), Signal(64, name="shifted")
        self.outputs = {
            "onward": (socket.onward, 1),
            "alarm_n": (socket.alarm_n, 1),
            "probe": (socket.probe, 64),
            "latched": (socket.chip.latched, 8 * LATCH_BYTES),
            "only_shifts": (self._only_shifts, 1),
            "bits": (self._bits, 64),
        }
        self.clocks, self.width = 0, 1

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.socket = self._socket
        self._socket.chip.on_elaboration(self._open_register)
        self._hold_bus(m)
        return m

    def _hold_bus(self, m: Module) -> None:
        """Drive the bus from a register, so that Verilator need not work all its logic out at each clock.

        Either edge of `load` takes `bus` in. The clocks can also be turned by `flips`.
        """
        packed, flips, load = (self.inputs[name] for name in ("bus", "flips", "load"))
        rose, fell, held = Signal(64), Signal(64), Signal(64)
        m.domains += edge_domain("load_rise", load), edge_domain("load_fall", load, falling=True)
        m.d.load_rise += rose.eq(packed ^ fell)
        m.d.load_fall += fell.eq(packed ^ rose)
        m.d.comb += held.eq(rose ^ fell)
        place = 0
        for name, signal in self._bus.items():
            value = Value.cast(signal)
            bits = held[place : place + len(value)]
            if name in _CLOCKS:
                bits ^= flips[place]
                self.clocks |= 1 << place
            m.d.comb += value.eq(bits)
            place += len(value)

    def _open_register(self, die: Die) -> None:
        """Show the register of :meth:`Die.only_shifts`. Either edge of `preset` gives it `new_bits`."""
        if die.shifting is None or self._socket.osc is not None:
            return
        register, condition = die.shifting
        if not 1 < len(register) <= len(self._bits):
            return
        self.width = len(register)
        die.wire(self._only_shifts, condition & self._socket.sound_wire)
        die.wire(self._bits, register)
        vars(self._socket.chip)["_preset"] = self.inputs["preset"]  # a die finds its edges among the pins
        for edge in "_preset_rise", "_preset_fall":
            die.at(edge, register, self.inputs["new_bits"])
