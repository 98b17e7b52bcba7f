"""The controllers, for any FPGA: one core, and the front ends and transports that feed it."""

from .controller import Controller
from .pins import PinSignature
from .readback.fault_map import Finding
from .serial import SerialController
from .sizes import frame_geometry, memories
from .store.memory import BlockMemory, MemorySignature
from .store.ports import LoadSignature

__all__ = [
    "BlockMemory",
    "Controller",
    "Finding",
    "LoadSignature",
    "MemorySignature",
    "PinSignature",
    "SerialController",
    "frame_geometry",
    "memories",
]
