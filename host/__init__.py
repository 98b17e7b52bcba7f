"""Running a display: pictures to levels, the device, fault reports and network inputs."""

from .client import SilentDevice
from .device import Device
from .diagnosis import Diagnosis, Fault
from .port import Unplugged

__all__ = ["Device", "Diagnosis", "Fault", "SilentDevice", "Unplugged"]
