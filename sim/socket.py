"""One chip with its LEDs: the part of the circuit that repeats."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from . import settings
from .models.base import ALL, STATUS, only
from .panel import Panel

PROBE = data.StructLayout({"out": 16, "current": 16, "status": STATUS})

_SHARED = "clk", "lat", "dai", "settled", "heat", "power_on", "readings"


class Socket(wiring.Component):
    """A chip's model, its LEDs with their faults, and the data wire that leaves it.

    `row` is the row whose LEDs have power, if `row_on`. `sense` switches in DM133's sense resistors.
    """

    def __init__(self, panel: Panel, *, show_latch: bool) -> None:
        self._panel = panel
        super().__init__(self.members(panel, show_latch=show_latch))

    @staticmethod
    def members(panel: Panel, *, show_latch: bool) -> dict[str, wiring.Member]:
        chip = panel.model.members()
        names = *_SHARED, *panel.model.pins, *(["latched"] if show_latch else [])
        return {name: chip[name] for name in names} | {
            "onward": Out(1),
            "probe": Out(PROBE.size),
            "row": In(5),
            "row_on": In(1),
            "sense": In(1),
            "strobe": In(1),
            "write": In(settings.WRITE),
            "unit": In(18),
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port: Any = self
        m.submodules.chip = chip = self._panel.model()
        # The chip is given the very signals, not copies, so that no pin lags another by a delta cycle.
        for name in chip.signature.members.keys() & self.signature.members.keys():
            setattr(chip, name, getattr(self, name))

        registers = settings.Registers(m, port.strobe, port.write, port.unit)
        conditions = registers.add(settings.CONDITIONS, settings.CONDITIONS_LAYOUT)
        rows = [Value.cast(registers.add(row, settings.LEDS_LAYOUT)) for row in range(self._panel.scan_rows)]
        leds: Any = data.View(settings.LEDS_LAYOUT, Array(rows)[port.row] if len(rows) > 1 else rows[0])

        # A sense resistor takes up so much of the supply that only a shorted LED leaves the output any.
        starved = Mux(port.sense, ~leds.short, leds.open) | leds.gnd
        m.d.comb += [
            chip.starved.eq(Mux(port.row_on, starved, ALL)),
            chip.shorted.eq(only(port.row_on, leds.short & ~starved)),
            chip.grounded.eq(only(port.row_on, leds.gnd)),
            chip.temperature.eq(conditions.temperature),
            chip.noise.eq(conditions.noise),
        ]

        m.submodules.probe = probe = Module()
        probe.d.comb += port.probe.eq(Cat(chip.out, chip.current, chip.status))
        m.submodules.wire = wire = Module()
        wire.d.comb += port.onward.eq(chip.dao & ~conditions.cut)
        return m
