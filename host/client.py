"""The public import path of the link client."""

from .link.client import Client, Port, SilentDevice, SpiPort

__all__ = ["Client", "Port", "SilentDevice", "SpiPort"]
