"""Vendor-neutral cores: link, frame store, sequencer, readback, controller."""

from .banks import LoadSignature
from .controller import Controller
from .memory import BlockMemory, MemorySignature
from .pins import PinSignature
from .record import Finding
from .serial import SerialController
from .sizes import frame_geometry, memories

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
