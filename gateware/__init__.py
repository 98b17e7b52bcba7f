"""The controllers, for any FPGA: one core, and the front ends and transports that feed it."""

from ..protocol.registers import FaultKind
from .controller import Controller
from .pins import PinSignature
from .pixel_controller import PixelController
from .readback.fault_map import Finding
from .serial import SerialController
from .sizes import frame_geometry, memories
from .spi import SpiController
from .store.memory import BlockMemory, MemorySignature
from .store.ports import LoadSignature
from .wishbone import WishboneController

__all__ = [
    "BlockMemory",
    "Controller",
    "FaultKind",
    "Finding",
    "LoadSignature",
    "MemorySignature",
    "PinSignature",
    "PixelController",
    "SerialController",
    "SpiController",
    "WishboneController",
    "frame_geometry",
    "memories",
]
