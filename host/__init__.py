"""The host software: it turns pictures into levels, drives the device, and reads faults and network input."""

from .device.device import Device
from .diagnosis.faults import Diagnosis, Fault
from .link.client import SilentDevice
from .link.port import Unplugged

__all__ = ["Device", "Diagnosis", "Fault", "SilentDevice", "Unplugged"]
