"""The design under test, and the cable from it to the chips' sockets."""

from math import ceil

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value

from ..models.die import edge_domain
from ..panel import Panel
from . import registers, wires
from .design import MakeDesign
from .socket import make_bus


class Breadboard(Elaboratable):
    """All of the circuit but the chips: the design under test, the cable and the row switches.

    Ports to the engine:

    - ``clock`` (in): the design's clock.
    - ``stimulus`` (in): 64 bits for the design's inputs, registered on the rise of the clock.
    - ``write`` (in): the strobe, address and value of the control registers.
    - ``wires`` (out): the signals to log. Pins have the chips' levels, on the far side of any inverter.

    Ports to the sockets:

    - ``bus`` (out): the signals that every socket shares.
    - ``dai`` (out), ``dao`` (in): the first and the last data wire of each chain.
    - ``alarm_n`` (in): the AND of all the chips' ALARM pins.
    """

    def __init__(self, panel: Panel, clock_hz: float, make_design: MakeDesign) -> None:
        self.panel = panel
        self._response = ceil(round(panel.model.response_ns * clock_hz / 1e9, 6))
        self.clock, self.stimulus = Signal(name="clock"), Signal(64, name="stimulus")
        self.write = Signal(name="strobe"), Signal(32, name="address"), Signal(64, name="value")
        self.bus, self.dai = make_bus(panel.model), Signal(panel.count, name="first_dai")
        self.dao, self.alarm_n = Signal(panel.count, name="last_dao"), Signal(init=1, name="no_alarm")
        self._stimulus, self._seed = Signal(64), Signal(32)
        self.design = design = make_design(self._stimulus, self._seed)

        widths = {name: width for name, width in panel.inputs.items() if name in design.pins}
        widths |= panel.outputs | {"rows": panel.scan_rows}
        if "row_lines" in widths:  # a trace has the row's number too
            widths["row"] = (panel.scan_rows - 1).bit_length()
        widths |= {name: len(signal) for name, signal in design.watch.items()}
        self.widths = widths
        self.wires = {name: Signal(width, name=name.replace(".", "_")) for name, width in widths.items()}

    def elaborate(self, platform: object) -> Module:
        m, bus, design = Module(), self.bus, self.design
        m.domains += (sync := edge_domain("sync", self.clock, reset=True))
        m.domains += edge_domain("board", self.clock), edge_domain("board_fall", self.clock, falling=True)
        m.submodules.design = design.top
        m.d.board += self._stimulus.eq(self.stimulus)
        _part(m).d.comb += [signal.eq(value) for signal, value in ((sync.rst, design.reset), *design.inputs)]
        _part(m).d.comb += [self.wires[name].eq(signal) for name, signal in design.watch.items()]

        m.d.comb += [own.eq(signal) for own, signal in zip(design.write, self.write, strict=False)]

        bank = registers.RegisterBank(_part(m), *self.write, 0)
        strobes = bank.add(registers.STROBES, registers.STROBES_LAYOUT)
        clocks = bank.add(registers.CLOCKS, registers.CLOCKS_LAYOUT)
        m.d.comb += [
            bus["power_on"].eq(strobes.power_on),
            bus["heat"].eq(strobes.heat),
            bus["readings"].eq(bank.add(registers.READING, registers.READING_LAYOUT)),
            self._seed.eq(clocks.seed),
        ]
        self._cable(_part(m), clocks.dao_on_fall)

        part = _part(m)
        part.d.comb += self.wires["dao"].eq(self.dao)
        if "alarm_n" in self.wires:
            alarm_n = wires.inertial_delay(part, self.alarm_n, self._response)
            part.d.comb += (
                self.wires["alarm_n"].eq(alarm_n),
                design.pins.get("alarm_n", Signal()).eq(self._invert_if_listed("alarm_n", alarm_n)),
            )
        if "dao" in design.pins:
            part, noise, rose, fell = _part(m), Signal(32), Signal(), Signal()
            part.d.board += noise.eq(noise * 1664525 + (clocks.seed | 1)), rose.eq(~rose)
            part.d.board_fall += fell.eq(rose)
            low_half = rose == fell
            for chain in range(self.panel.count):
                config = bank.add(registers.FIRST_WIRE + chain, registers.WIRE_LAYOUT)
                garbage = Mux(low_half, noise[31 - chain], noise[30 - chain])
                arriving = wires.return_wire(part, self.dao[chain], config, garbage, low_half)
                part.d.comb += design.pins["dao"][chain].eq(self._invert_if_listed("dao", arriving))
        return m

    def _invert_if_listed(self, pin: str, level: Value) -> Value:
        return ~level if pin in self.panel.invert else level

    def _cable(self, m: Module, dao_on_fall: Value) -> None:
        """Drive the pins that the chips see. They all change in one delta cycle, after the registers."""
        panel, bus = self.panel, self.bus
        given = {name: self._invert_if_listed(name, pin) for name, pin in self.design.pins.items()}
        pins = {name: Const(panel.idle(name)) for name in panel.inputs}
        pins |= dict.fromkeys(panel.model.strap_pins, dao_on_fall)
        pins |= {name: given[name] for name in panel.inputs if name in given}
        for ends in bus, self.wires, {"dai": self.dai}:
            m.d.comb += [ends[name].eq(pin) for name, pin in pins.items() if name in ends]

        rows = self._row_switches(m, given)
        m.d.comb += self.wires["rows"].eq(rows)
        m.d.board += bus["row_on"].eq(rows.any())
        for row in range(len(rows)):
            with m.If(rows[row]):
                m.d.board += bus["powered_row"].eq(row)
        if "row_lines" in given:
            m.d.comb += self.wires["row"].eq(bus["powered_row"])
            for row in range(len(rows)):
                with m.If(rows[row]):
                    m.d.comb += self.wires["row"].eq(row)
        if self._response:
            levels = Cat(*(pins[name] for name in panel.model.restarting_pins), rows)
            m.d.comb += bus["settled"].eq(wires.settling(m, levels, pins["lat"], self._response))
        if "rested" in bus:
            m.d.comb += bus["rested"].eq(wires.since_fall(m, pins["lat"], self._response))

    def _row_switches(self, m: Module, given: dict[str, Value]) -> Value:
        """A mask of the rows that have power."""
        rows, high = self.panel.scan_rows, self.panel.row_active == "high"
        if "row_lines" in given:
            return given["row_lines"] if high else ~given["row_lines"]
        if "row" in given:
            selected = 1 << given["row"]
        elif "row_clk" in given and "row_data" in given:
            selected = wires.shift_register(m, given["row_clk"], given["row_data"] == high, self._seed[:rows])
        else:
            return Const(1)
        return Mux(given.get("row_en", high) == high, selected, 0)[:rows]


def _part(m: Module) -> Module:
    """A new submodule. Amaranth's simulator reruns a module as a whole, so small ones are quicker."""
    m.submodules += (part := Module())
    return part
