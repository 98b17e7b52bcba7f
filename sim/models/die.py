"""Flip-flops that are clocked by the edges of several pins. These chips have no system clock."""

from functools import reduce
from operator import xor
from typing import Any

from amaranth import Cat, ClockDomain, Module, Signal, Value
from amaranth.hdl import ValueLike


def edge_domain(name: str, clock: Signal, *, falling: bool = False, reset: bool = False) -> Any:
    """A clock domain whose clock is this very signal. A copy of it would lag by a delta cycle."""
    domain: Any = ClockDomain(name, clk_edge="neg" if falling else "pos", reset_less=not reset, local=True)
    domain.clk = clock
    return domain


class Die:
    """The flip-flops of one chip. Each edge of each pin is a clock domain, named like ``lat_fall``.

    Amaranth lets only one domain drive a signal. So a cell is the XOR of one register for each edge that
    writes it, as in a dual-edge flip-flop. Edges in the same instant all see the cells as they were before
    it, which keeps the outcome the same in every simulator.
    """

    def __init__(self, m: Module, chip: object, noise: Value) -> None:
        self._m = m
        self._chip = chip
        self._noise = noise
        self._edges: set[str] = set()
        self._cells: dict[str, tuple[Signal, dict[str, Signal]]] = {}
        self.shifting: tuple[Signal, Value] | None = None

    def cell(self, name: str, width: int = 1, *, init: int = 0, random: bool = False) -> Signal:
        """Add a cell that holds `init` after power-on, or with `random`, `init` flipped by the noise."""
        cell = Signal(width, name=name, init=init)
        self._cells[name] = cell, {}
        words = (self._noise.rotate_left(7 * len(self._cells) + 5 * n) for n in range(width // 32 + 1))
        self.at("power_on_rise", cell, init ^ Cat(*words)[:width] if random else init)
        return cell

    def at(self, edge: str, cell: Signal, value: ValueLike) -> None:
        """Write `value` to `cell` on `edge`, under the module's current conditions."""
        if edge not in self._edges:
            self._edges.add(edge)
            pin, direction = edge.rsplit("_", 1)
            self._m.domains += edge_domain(edge, getattr(self._chip, pin), falling=direction == "fall")
        _, parts = self._cells[cell.name]
        if edge not in parts:
            parts[edge] = Signal(len(cell), name=f"{cell.name}_{edge}", init=0 if parts else cell.init)
        self._m.d[edge] += parts[edge].eq(parts[edge] ^ cell ^ Value.cast(value)[: len(cell)])

    def level(self, pin: str) -> Signal:
        """Add a cell that follows a pin, so that an edge in the same instant sees the level before it."""
        high = self.cell(f"{pin}_high")
        self.at("power_on_rise", high, getattr(self._chip, pin))
        self.at(f"{pin}_rise", high, 1)
        self.at(f"{pin}_fall", high, 0)
        return high

    def wire(self, signal: Signal, value: Value) -> Signal:
        """Drive `signal` with `value`, with no delay, and return it."""
        # It gets a module of its own, since Amaranth's simulator reruns a module as a whole.
        self._m.submodules[signal.name] = module = Module()
        module.d.comb += signal.eq(value)
        return signal

    def only_shifts(self, register: Signal, condition: Value) -> None:
        """Promise that while `condition` holds, a pulse of clk does nothing but shift DAI into `register`.

        Between pulses DAO is its top bit, and no other output depends on it. This changes no behaviour: it
        lets Verilator's engine shift a whole chain in one step.
        """
        self.shifting = register, condition

    def close(self) -> None:
        """Drive every cell from its registers."""
        for cell, parts in self._cells.values():
            self.wire(cell, reduce(xor, parts.values()))
