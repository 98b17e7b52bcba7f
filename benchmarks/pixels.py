"""The pixel controllers on an iCEBreaker, with a 64x64 HUB75 panel: python benchmarks/pixels.py

Exits with 1 if a target is missed.
"""

import runpy
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.sim import Simulator

from dmchain import platforms
from dmchain.display import Timing
from dmchain.gateware import PinSignature, WishboneController

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "pixels" / "plaid.py"))
DISPLAY, Plaid = EXAMPLE["DISPLAY"], EXAMPLE["Plaid"]
SEEDS = range(1, 6)
LINES = 4


class NoisyBus(wiring.Component):
    """A WishboneController whose bus is driven by an LFSR, so that synthesis can remove none of it."""

    def __init__(self, timing: Timing, memory: Any) -> None:
        self.controller = WishboneController(timing.display, timing, memory)
        super().__init__({"pins": wiring.Out(PinSignature(timing.display))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.controller = self.controller
        wiring.connect(m, self.controller.pins, wiring.flipped(self.pins))
        wb = self.controller.wb
        driven = Cat(wb.cyc, wb.stb, wb.we, wb.sel, wb.adr, wb.dat_w)
        noise, parity = Signal(len(driven), init=1), Signal()
        m.d.sync += [parity.eq(wb.dat_r.xor() ^ wb.ack), noise.eq(Cat(noise[-1] ^ parity, noise))]
        m.d.comb += driven.eq(noise)
        return m


def build(name: str, design: Callable[..., Any], seed: int) -> tuple[int, float]:
    """Logic cells, and Fmax over the system clock."""
    with tempfile.TemporaryDirectory() as out:
        report = platforms.build(DISPLAY, out, seed, tries=1, design=design)
    margin = report.fmax_hz / report.system_hz
    print(
        f"{name}, seed {seed}: {report.logic_cells} cells, {report.block_rams} block RAMs,"
        f" {report.sprams} SPRAMs, {report.fmax_hz / 1e6:.1f} MHz, margin {margin:.2f}",
        flush=True,
    )
    return report.logic_cells, margin


def pixels_per_second() -> float:
    """The rate at which the example's first lines are taken, in simulated time."""
    timing = platforms.board_timing(DISPLAY)
    design, taken = Plaid(timing), []

    async def count(ctx: Any) -> None:
        cycle = 0
        async for *_, ready in ctx.tick().sample(design.controller.pixels.ready):
            cycle += 1
            if ready:
                taken.append(cycle)
            if len(taken) > LINES * DISPLAY.width:
                return

    simulator = Simulator(design)
    simulator.add_clock(1 / timing.system_hz)
    simulator.add_testbench(count)
    simulator.run()
    rate = LINES * DISPLAY.width * timing.system_hz / (taken[-1] - taken[0])
    print(f"{rate:,.0f} pixels a second at {timing.system_hz / 1e6:g} MHz")
    return rate


def main() -> int:
    cells, margins = zip(*(build("plaid.py", Plaid, seed) for seed in SEEDS), strict=True)
    targets = {
        "plaid.py: at most 900 logic cells": max(cells) <= 900,
        "plaid.py: Fmax at least 1.05 times the system clock, on every seed": min(margins) >= 1.05,
        "Wishbone: timing met": build("Wishbone", NoisyBus, 1)[1] >= 1,
        "a million pixels a second": pixels_per_second() >= 1e6,
    }
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
