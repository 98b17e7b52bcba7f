"""The host software: it turns pictures into levels, drives the device, and reads faults and network input."""

from .device import Device
from .diagnosis import Diagnosis, Fault
from .link.client import SilentDevice
from .link.port import Unplugged

__all__ = ["Device", "Diagnosis", "Fault", "SilentDevice", "Unplugged"]
