"""Receivers for frames from lighting software: DDP, sACN and Art-Net."""

from .artnet import ArtnetReceiver
from .ddp import DdpReceiver
from .frames import Addressing, Receiver
from .listener import Listener
from .sacn import SacnReceiver

__all__ = ["Addressing", "ArtnetReceiver", "DdpReceiver", "Listener", "Receiver", "SacnReceiver"]
