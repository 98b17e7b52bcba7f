"""The controllers, for any FPGA: one core, and the front ends that feed it. Start with controllers.py."""

from ..protocol.registers import FaultKind
from .controllers import Controller, PixelController, SerialController, SpiController, WishboneController
from .core.pins import PinSignature
from .core.readback.fault_map import Finding
from .core.sizes import frame_geometry, memories
from .core.store.memory import BlockMemory, MemorySignature
from .core.store.ports import LoadSignature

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
