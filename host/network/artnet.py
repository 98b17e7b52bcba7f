"""Art-Net 4."""

import math
import struct

from .frames import Malformed, Receiver

_ID = b"Art-Net\0"
_HEADER = struct.Struct("<8sH4x")  # every packet that is acted on is at least this long
_DATA, _SYNC = 0x5000, 0x5200
_DATA_START = 18
_SYNC_TIMEOUT_S = 4.0


class ArtnetReceiver(Receiver):
    """Takes data and sync packets. It does not answer polls, so a sender must be given its address."""

    name = "Art-Net"
    _synced_s = -math.inf

    def _parse(self, packet: bytes, now_s: float) -> None:
        if not packet.startswith(_ID) or len(packet) < _HEADER.size:
            raise Malformed
        _, opcode = _HEADER.unpack_from(packet)
        if opcode == _SYNC:
            self._synced_s = now_s
            return self.flush()
        if opcode != _DATA:
            return self._ignore()

        index = int.from_bytes(packet[14:16], "little") - self._addressing.artnet_universe
        length = int.from_bytes(packet[16:18], "big")
        if not 1 <= length <= 512 or len(packet) < _DATA_START + length:
            raise Malformed
        if not 0 <= index < self._universe_count:
            return self._ignore()
        sync_wait_s = self._synced_s + _SYNC_TIMEOUT_S - now_s
        data = packet[_DATA_START : _DATA_START + length]
        return self._write_universe(index, data, now_s, sync_wait_s if sync_wait_s > 0 else None)
