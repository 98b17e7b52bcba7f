"""The public import path of the link client."""

from .link.client import Client, Port, SilentDevice

__all__ = ["Client", "Port", "SilentDevice"]
