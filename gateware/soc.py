"""The Wishbone controller as a peripheral of amaranth-soc. Only this module imports that package."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from ..display import Display, Timing
from ..protocol.registers import WORD_BYTES, Register, Window, registers_of
from .controllers import WishboneController
from .core.store.memory import MemoryFactory
from .lib.part import Part, forward

try:
    from amaranth_soc import csr, wishbone  # pyright: ignore[reportMissingImports]
    from amaranth_soc.memory import MemoryMap  # pyright: ignore[reportMissingImports]
except ImportError as error:
    raise ImportError(
        "dmchain.gateware.soc needs amaranth-soc; install it from its repository, as PyPI's package is empty"
    ) from error

__all__ = ["Peripheral"]


class Peripheral(Part):
    """A `WishboneController` for amaranth-soc's `wishbone.Decoder`, with `bus` in place of `wb`.

    The bus's memory map names each register with its fields, and the window of `pixels`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        self._controller = controller = WishboneController(display, timing, memory)
        self.display, self.timing, self.job = display, controller.timing, controller.job
        self._registers = {register: _describe(register) for register in registers_of(display)}
        self._forwarded = {
            name: member for name, member in controller.signature.members.items() if name != "wb"
        }
        window = Window.of(display)
        bus = wishbone.Signature(addr_width=window.address_bits, data_width=8 * WORD_BYTES, granularity=8)
        super().__init__({"bus": In(bus), **self._forwarded})

        memory_map = MemoryMap(addr_width=window.address_bits + 2, data_width=8)
        for register, resource in self._registers.items():
            address = WORD_BYTES * register.address
            memory_map.add_resource(resource, name=(register.name,), addr=address, size=WORD_BYTES)
        pixels_size = WORD_BYTES << window.x_bits + window.y_bits
        memory_map.add_resource(controller, name=("pixels",), addr=WORD_BYTES * window.base, size=pixels_size)
        self.bus.memory_map = memory_map

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.controller = controller = self._controller
        for register, resource in self._registers.items():
            m.submodules[register.name] = resource
        wiring.connect(m, wiring.flipped(self.bus), controller.wb)
        forward(m, self, controller, *self._forwarded)
        return m


def _describe(register: Register) -> Any:
    """A register as amaranth-soc's tools read it. It drives nothing, as the controller holds the bits."""
    action = getattr(csr.action, register.access.upper())
    fields = {field.name: csr.Field(action, field.bits) for field in register.fields}
    return csr.Register(fields, access=register.access)
