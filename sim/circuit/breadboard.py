"""The design under test, and the cable from it to the chips' sockets."""

from typing import Any

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value

from ..panel import Panel
from . import registers, wires
from .design import MakeDesign
from .socket import make_bus
from .wires import Ends, Line, part

LEVEL_PINS = "dai", "en_n", "sense", "row", "row_en", "row_lines", "row_data"  # a glitch here does no harm


class Breadboard(Elaboratable):
    """All of the circuit but the chips: the design under test, the cable and the row switches.

    Ports to the engine, beside the design's own:

    - ``stimulus`` (in): 64 bits for the design's inputs.
    - ``write`` (in): the strobe, address and value of the control registers.
    - ``wires`` (out): the signals to log. Pins have the chips' levels, on the far side of any inverter.
      Those in ``counted`` are logged as their `wires.edge_count`, so that no glitch is missed.
    - ``lines``: the ends of each delay `Line`.

    Ports to the sockets:

    - ``bus`` (out): the signals that every socket shares.
    - ``dai`` (out), ``dao`` (in): the first and the last data wire of each chain.
    - ``alarm_n`` (in): the AND of all the chips' ALARM pins.
    """

    def __init__(self, panel: Panel, make_design: MakeDesign) -> None:
        self.panel = panel
        self.stimulus, self._seed = Signal(64, name="stimulus"), Signal(32)
        self.write = Signal(name="strobe"), Signal(32, name="address"), Signal(64, name="value")
        self.lines = [Ends(Signal(64, name="source"), Signal(64, name="sink")) for _ in Line]
        self.bus, self.dai = make_bus(panel.model), Signal(panel.count, name="first_dai")
        self.dao, self.alarm_n = Signal(panel.count, name="last_dao"), Signal(init=1, name="no_alarm")
        self.design = design = make_design(self.stimulus, self._seed)

        widths = {name: width for name, width in panel.inputs.items() if name in design.pins}
        self.counted = [name for name in widths if design.may_glitch and name not in LEVEL_PINS]
        widths |= panel.outputs | {"rows": panel.scan_rows}
        if "row_lines" in widths:  # a trace has the row's number too
            widths["row"] = (panel.scan_rows - 1).bit_length()
        self.widths = widths | {name: len(signal) for name, signal in design.watch.items()}
        own = self.bus | {"dai": self.dai, "dao": self.dao}
        self._levels = {
            name: own[name] if name in own else Signal(width, name=name.replace(".", "_"))
            for name, width in self.widths.items()
        }
        self.wires = self._levels | {name: Signal(wires.EDGE_COUNT_BITS) for name in self.counted}

    def elaborate(self, platform: object) -> Module:
        m, bus, design = Module(), self.bus, self.design
        m.submodules.design = design.top
        part(m).d.comb += [self.wires[name].eq(signal) for name, signal in design.watch.items()]
        m.d.comb += [own.eq(signal) for own, signal in zip(design.write, self.write, strict=False)]
        for name in self.counted:
            part(m).d.comb += self.wires[name].eq(wires.edge_count(m, self._levels[name]))

        bank = registers.RegisterBank(part(m), *self.write, 0)
        strobes = bank.add(registers.STROBES, registers.STROBES_LAYOUT)
        setup = bank.add(registers.SETUP, registers.SETUP_LAYOUT)
        m.d.comb += [
            bus["power_on"].eq(strobes.power_on),
            bus["heat"].eq(strobes.heat),
            bus["readings"].eq(bank.add(registers.READING, registers.READING_LAYOUT)),
            self._seed.eq(setup.seed),
        ]
        self._cable(part(m), setup.dao_on_fall)
        self._return_wires(part(m), bank.add(registers.STUCK, registers.STUCK_LAYOUT))
        return m

    def _invert_if_listed(self, pin: str, level: Value) -> Value:
        return ~level if pin in self.panel.invert else level

    def _cable(self, m: Module, dao_on_fall: Value) -> None:
        """Drive the pins that the chips see. They all change in one delta cycle, after the design's."""
        panel, bus = self.panel, self.bus
        given = {name: self._invert_if_listed(name, pin) for name, pin in self.design.pins.items()}
        pins = {name: Const(panel.idle(name)) for name in panel.inputs if name in bus}
        pins |= {name: dao_on_fall for name in panel.model.strap_pins if name in bus}
        pins |= {name: given[name] for name in panel.inputs if name in given}
        m.d.comb += [(bus | self._levels)[name].eq(pin) for name, pin in pins.items()]

        rows = self._row_switches(m, given)
        m.d.comb += self.wires["rows"].eq(rows), bus["row_on"].eq(rows.any())
        for row in range(1, len(rows)):
            with m.If(rows[row]):
                m.d.comb += bus["powered_row"].eq(row)
        if "row_lines" in given:
            last = wires.on_edge(m, bus["row_on"], Signal(5), bus["powered_row"])
            m.d.comb += self.wires["row"].eq(Mux(bus["row_on"], bus["powered_row"], last))
        if panel.model.response_ns:
            levels = Cat(*(pins[name] for name in panel.model.restarting_pins), rows)
            latches = wires.toggle(m, bus["lat"])
            m.d.comb += bus["settled"].eq(self.lines[Line.SETTLING].steady(m, levels, latches))
        if "rested" in bus:
            falls = wires.toggle(m, bus["lat"], falling=True)
            m.d.comb += bus["rested"].eq(self.lines[Line.RESTING].steady(m, falls))

    def _row_switches(self, m: Module, given: dict[str, Value]) -> Value:
        """A mask of the rows that have power."""
        rows, high = self.panel.scan_rows, self.panel.row_active == "high"
        if "row_lines" in given:
            return given["row_lines"] if high else ~given["row_lines"]
        if "row" in given:
            selected = 1 << given["row"]
        elif "row_clk" in given and "row_data" in given:
            clock, token = self._levels["row_clk"], given["row_data"] == high
            selected = wires.shift_register(m, clock, token, self._seed[:rows])
        else:
            return Const(1)
        return Mux(given.get("row_en", high) == high, selected, 0)[:rows]

    def _return_wires(self, m: Module, stuck: Any) -> None:
        """Bring ALARM and DAO back. While a change of DAO may or may not have arrived, its wire has noise."""
        pins = self.design.pins
        if "alarm_n" in self.wires:
            source, sink = self.lines[Line.ALARM]
            m.d.comb += source.eq(~self.alarm_n), self.wires["alarm_n"].eq(~sink[0])
            m.d.comb += pins.get("alarm_n", Signal()).eq(self._invert_if_listed("alarm_n", ~sink[0]))
        if "dao" in pins:
            earliest, latest, noise = self.lines[Line.DAO_EARLIEST], self.lines[Line.DAO_LATEST], Signal(32)
            wires.on_edge(m, self.bus["clk"], noise, noise * 1664525 + (self._seed | 1))
            arriving = latest.sink ^ (earliest.sink ^ latest.sink) & noise[16:]
            arriving = (arriving | stuck.high) & ~stuck.low
            m.d.comb += earliest.source.eq(self.dao), latest.source.eq(self.dao)
            m.d.comb += pins["dao"].eq(self._invert_if_listed("dao", arriving))
