"""The one Amaranth design that both engines run: a design under test, wired to a panel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any

from amaranth import Cat, ClockDomain, Const, Elaboratable, Instance, Module, Mux, Signal, Value
from amaranth.lib.wiring import In

from . import settings, wires
from .panel import Panel
from .socket import PROBE, Socket


@dataclass(frozen=True)
class Hookup:
    """A design, and its signal for each pin of the panel. It runs in ``sync``."""

    design: Any
    pins: Mapping[str, Any]
    watch: Mapping[str, Any] = field(default_factory=dict)
    """Further signals to log."""
    inputs: Sequence[tuple[Any, Any]] = ()
    """Further inputs of the design, each with its value."""
    reset: Any = 0


class Circuit(Elaboratable):
    """An engine toggles `clock`, sets `stimulus`, pulses `strobe` to `write` a setting, and logs `words`.

    `hook_up` is given the stimulus and the run's seed, as signals. If `elaborate` is given a platform, the
    sockets become instances of one module, "socket", so that a wall of them is converted only once.
    """

    def __init__(
        self,
        panel: Panel,
        clock_hz: float,
        hook_up: Callable[[Signal, Signal], Hookup],
        *,
        show_latch: bool = False,
    ) -> None:
        self.panel, self.show_latch = panel, show_latch
        self._response = ceil(round(panel.model.response_ns * clock_hz / 1e9, 6))
        self.clock, self.strobe = Signal(name="clock"), Signal(name="strobe")
        self.stimulus = Signal(64, name="stimulus")
        self.address, self.value = Signal(24, name="address"), Signal(64, name="value")
        self._stimulus, self._seed = Signal(64), Signal(32)
        self._hookup = hookup = hook_up(self._stimulus, self._seed)

        widths = {name: width for name, width in panel.inputs.items() if name in hookup.pins}
        widths |= panel.outputs | {"rows": panel.scan_rows}
        widths |= {name: len(signal) for name, signal in hookup.watch.items()}
        self.wires = {name: Signal(width, name=name) for name, width in widths.items()}
        self._probes = [Signal(PROBE.size, name=f"probe_{n}") for n in range(panel.chips)]
        self._latches = [Signal(16 * panel.model.bits) for _ in range(panel.chips * show_latch)]
        latch_words = [latch[n : n + 64] for latch in self._latches for n in range(0, len(latch), 64)]
        self._latch_words = [(Signal(len(word)), word) for word in latch_words]
        self.words = [*self.wires.values(), *self._probes, *(signal for signal, _ in self._latch_words)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, edge in ("sync", "pos"), ("board", "pos"), ("board_fall", "neg"):
            domain = ClockDomain(name, clk_edge="pos" if edge == "pos" else "neg", reset_less=name != "sync")
            domain.clk = self.clock
            m.domains += domain
            if domain.rst is not None:
                _part(m).d.comb += domain.rst.eq(self._hookup.reset)
        m.domains.write = domain = ClockDomain(reset_less=True, local=True)
        domain.clk = self.strobe
        m.submodules.design = self._hookup.design

        # Verilator reruns all logic that hangs on an input at every step, so each is registered first.
        write: Any = Signal(settings.WRITE)
        m.d.write += write.eq(Cat(self.value, self.address))
        m.d.board += self._stimulus.eq(self.stimulus)
        registers = settings.Registers(_part(m), self.strobe, write, 0)
        strobes = registers.add(settings.STROBES, settings.STROBES_LAYOUT)
        clocks = registers.add(settings.CLOCKS, settings.CLOCKS_LAYOUT)
        shared: dict[str, Any] = {
            "strobe": self.strobe,
            "write": write,
            "readings": registers.add(settings.READING, settings.READING_LAYOUT),
            "power_on": Signal(),
            "heat": Signal(),
            "somode": Signal(),
            "osc": Signal(),
        }
        m.d.comb += [
            shared["power_on"].eq(strobes.power_on),
            shared["heat"].eq(strobes.heat),
            shared["somode"].eq(clocks.dao_on_fall),
            self._seed.eq(clocks.seed),
        ]

        rose, fell = Signal(), Signal()
        m.d.board += rose.eq(~rose)
        m.d.board_fall += fell.eq(rose)
        low_half = rose == fell
        if self.panel.pwm:
            part = _part(m)
            part.d.comb += shared["osc"].eq(wires.oscillator(part, clocks.oscillator_step, low_half))

        shared |= self._cable(_part(m), clocks.dao_on_fall)
        self._chains(m, shared, platform)

        if "dao" in self._hookup.pins:
            part, noise = _part(m), Signal(32)
            part.d.board += noise.eq(noise * 1664525 + (clocks.seed | 1))
            for chain in range(self.panel.count):
                setting = registers.add(settings.FIRST_WIRE + chain, settings.WIRE_LAYOUT)
                garbage = Mux(low_half, noise[31 - chain], noise[30 - chain])
                arriving = wires.return_wire(part, self.wires["dao"][chain], setting, garbage, low_half)
                part.d.comb += self._hookup.pins["dao"][chain].eq(arriving)
        if "alarm_n" in self._hookup.pins:
            _part(m).d.comb += self._hookup.pins["alarm_n"].eq(self.wires["alarm_n"])
        _part(m).d.comb += [self.wires[name].eq(signal) for name, signal in self._hookup.watch.items()]
        _part(m).d.comb += [signal.eq(value) for signal, value in (*self._hookup.inputs, *self._latch_words)]
        return m

    def _cable(self, m: Module, dao_on_fall: Value) -> dict[str, Any]:
        """The pins as every chip sees them. All change in one delta cycle, after the registers here."""
        panel, given = self.panel, self._hookup.pins
        idle = {name: Const(panel.idle(name)) for name in (*panel.inputs, "en_n", "os", "sense")}
        pins = idle | {"gck": dao_on_fall} | {name: given[name] for name in panel.inputs if name in given}
        cable = {name: self.wires.get(name, Signal(name=name)) for name in pins}
        m.d.comb += [cable[name].eq(pin) for name, pin in pins.items()]

        rows: Value = Const(1)
        if "row_lines" in given:
            rows = given["row_lines"] if panel.row_active == "high" else ~given["row_lines"]
        elif "row" in given:
            rows = Mux(pins["row_en"] == (panel.row_active == "high"), 1 << given["row"], 0)[
                : panel.scan_rows
            ]
        row, row_on, settled = Signal(5), Signal(init=panel.scan_rows == 1), Signal()
        m.d.comb += self.wires["rows"].eq(rows)
        m.d.board += row_on.eq(rows.any())
        for n in range(len(rows)):
            with m.If(rows[n]):
                m.d.board += row.eq(n)
        if self._response:
            levels = Cat(pins["en_n"], pins["os"], rows)
            m.d.comb += settled.eq(wires.settling(m, levels, pins["lat"], self._response))
        return cable | {"row": row, "row_on": row_on, "settled": settled}

    def _chains(self, m: Module, shared: dict[str, Any], platform: object) -> None:
        panel, ends, alarms = self.panel, [], []
        members = Socket.members(panel, show_latch=self.show_latch)
        for chain in range(panel.count):
            data = shared["dai"][chain]
            for n in range(chain * panel.length, (chain + 1) * panel.length):
                own = {"dai": data, "unit": Const(n + 1, 18), "probe": self._probes[n]}
                own |= {"onward": (data := Signal()), "alarm_n": Signal()}
                own |= {"latched": self._latches[n]} if self.show_latch else {}
                alarms.append(own["alarm_n"])
                ports = {name: (shared | own)[name] for name in members}
                if platform is None:
                    socket = Socket(panel, show_latch=self.show_latch)
                    vars(socket).update(ports)
                else:
                    flows = {name: "i" if member.flow == In else "o" for name, member in members.items()}
                    socket = Instance("socket", *((flows[name], name, port) for name, port in ports.items()))
                m.submodules[f"socket_{n}"] = socket
            ends.append(data)
        part = _part(m)
        part.d.comb += self.wires["dao"].eq(Cat(*ends))
        if "alarm_n" in self.wires:
            part.d.comb += self.wires["alarm_n"].eq(wires.sluggish(part, Cat(*alarms).all(), self._response))


def _part(m: Module) -> Module:
    """A new submodule. Amaranth's simulator reruns a module as a whole, so small ones are quicker."""
    m.submodules += (part := Module())
    return part
