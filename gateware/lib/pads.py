"""I/O registers in plain logic, for the exported Verilog and for the simulated FPGA."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Module, Signal
from amaranth.lib import wiring

from .part import Part, forward

_INPUTS = "dao", "alarm_n", "cipo"
_PREFIXES = {"pins": "pad_", "flash": "pad_flash_"}


def add_io_cells(m: Module, pins: Any, pads: dict[str, Signal], rise: str, fall: str) -> None:
    """Join `pins` to their `pads` through one register each. DAO is sampled in the domain `fall` too."""
    for name, pad in pads.items():
        inner = getattr(pins, name)
        m.d[rise] += inner.eq(pad) if name in _INPUTS else pad.eq(inner)
    if "dao_early" in pins.signature.members:
        at_fall = Signal.like(pads["dao"])
        m.d[fall] += at_fall.eq(pads["dao"])
        m.d[rise] += pins.dao_early.eq(at_fall)


class Padded(Part):
    """A controller with its I/O registers. `pins.clk` becomes `pad_clk`, and `flash.clk` `pad_flash_clk`."""

    def __init__(self, controller: Any) -> None:
        self._controller, members = controller, dict(controller.signature.members)
        self._pads = {
            port: {
                name: prefix + name
                for name in getattr(controller, port).signature.members
                if name != "dao_early"
            }
            for port, prefix in _PREFIXES.items()
            if members.pop(port, None)
        }
        self._forwarded = list(members)
        for port, pads in self._pads.items():
            members |= {pad: getattr(controller, port).signature.members[name] for name, pad in pads.items()}
        super().__init__(wiring.Signature(members))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.controller = controller = self._controller
        forward(m, self, controller, *self._forwarded)
        m.domains.rise = ClockDomain(reset_less=True, local=True)
        m.domains.fall = ClockDomain(reset_less=True, local=True, clk_edge="neg")
        m.d.comb += [ClockSignal(domain).eq(ClockSignal()) for domain in ("rise", "fall")]
        for port, pads in self._pads.items():
            signals = {name: getattr(self, pad) for name, pad in pads.items()}
            add_io_cells(m, getattr(controller, port), signals, "rise", "fall")
        return m
