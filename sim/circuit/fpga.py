"""A model of the FPGA: the controller, its I/O registers, and RAM that powers up holding garbage."""

from typing import Any

from amaranth import Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import wiring

from ...display import Display, Timing
from ...gateware import BlockMemory, SerialController, SpiController
from ...gateware.lib.pads import add_io_cells
from .spi import WIRES


class UninitialisedMemory(wiring.Component):
    """A `BlockMemory`, with the same ports, in which an unwritten word reads as garbage unless `seed` is 0.

    Data are XORed with a hash of their address as they are written, and again as they are read.
    """

    def __init__(self, seed: Value, depth: int, lanes: int, lane_bits: int) -> None:
        self._seed, self._lanes, self._lane_bits = seed, lanes, lane_bits
        self._memory: Any = BlockMemory(depth, lanes, lane_bits)
        super().__init__(self._memory.signature)

    def _flips(self, address: Value) -> Value:
        return (address * self._seed + self._seed)[32 - self._lane_bits : 32]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port: Any = self
        m.submodules.memory = memory = self._memory
        read_flips, wrote = Signal(self._lane_bits), Signal()
        m.d.board += read_flips.eq(self._flips(port.read_addr)), wrote.eq(port.write)
        for name in "write", "write_addr", "write_lanes", "read_addr":
            m.d.comb += getattr(memory, name).eq(getattr(port, name))
        m.d.comb += [
            memory.write_data.eq(port.write_data ^ self._flips(port.write_addr)),
            # As in SPRAM, a cycle that writes reads nothing of use.
            port.read_data.eq(Mux(wrote, 0, memory.read_data) ^ read_flips.replicate(self._lanes)),
        ]
        return m


def make_pads(pins: Any) -> dict[str, Signal]:
    """A signal for each wire of an interface with a `PinSignature`, as it is outside the FPGA."""
    return {
        name: Signal.like(getattr(pins, name), name=f"{name}_pad", reset_less=True)
        for name in pins.signature.members
        if name != "dao_early"
    }


class Fpga(Elaboratable):
    """The controller behind its I/O cells. Every pad but ``rx`` and those of SPI has one register.

    Ports:

    - ``rx`` (in), ``tx`` (out): the UART. With SPI, ``sck``, ``cs_n``, ``copi`` and ``cipo`` instead.
    - ``pins``: a signal for each pad to the panel, by name. DAO is sampled on both edges of the clock.
    - ``flash``: the same for the flash, if the design plays a show.
    - ``refresh`` (out): high as a refresh begins.
    - ``job`` (out): the controller's number for the running job.

    Another FPGA, such as a netlist, can take its place if it has the link's pads and ``pins``. The other
    ports are optional, and so is ``sources``: the Verilog of its instances, by file name.
    """

    def __init__(self, display: Display, timing: Timing, seed: Value, controller: Any = None) -> None:
        controller = controller or (SpiController if display.link == "spi" else SerialController)
        self._core: Any = controller(display, timing, lambda *size: UninitialisedMemory(seed, *size))
        self.refresh, self.job = self._core.refresh, getattr(self._core, "job", None)
        if display.link == "spi":
            self.sck, self.cs_n, self.copi, self.cipo = (getattr(self._core, name) for name in WIRES)
        else:
            self.rx, self.tx = self._core.rx, Signal(init=1, reset_less=True)
        self.pins = make_pads(self._core.pins)
        flash = self._core.flash.signature.members if hasattr(self._core, "flash") else ()
        self.flash = {
            name: Signal.like(getattr(self._core.flash, name), name=f"flash_{name}_pad", reset_less=True)
            for name in flash
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self._core
        if hasattr(self, "tx"):
            m.d.board += self.tx.eq(core.tx)
        add_io_cells(m, core.pins, self.pins, "board", "board_fall")
        if self.flash:
            add_io_cells(m, core.flash, self.flash, "board", "board_fall")
        return m
