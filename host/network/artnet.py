"""The receiver for Art-Net 4."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from .artpoll import ID, poll_replies
from .frames import LATE_WINDOW, NO_ENDPOINT, SOURCE_TIMEOUT_S, Addressing, Endpoint, Malformed, Receiver

_HEADER = struct.Struct("<8sH4x")  # every packet that is acted on is at least this long
_POLL, _DATA, _SYNC = 0x2000, 0x5000, 0x5200
_DATA_START = 18
_SYNC_TIMEOUT_S = 4.0


class _Numbered(NamedTuple):
    """The latest packet of a universe that had a sequence number."""

    sender: Endpoint
    sequence: int
    heard_s: float
    advanced: bool  # whether its number differed from the one before; some senders never count


class ArtnetReceiver(Receiver):
    """An Art-Net receiver. It accepts data, accepts syncs from the data's source, and answers polls."""

    name, flag = "Art-Net", "artnet"
    reply_port = 6454

    def __init__(self, frame_bytes: int, addressing: Addressing, show: Callable[[bytes], None]) -> None:
        super().__init__(frame_bytes, addressing, show)
        self._sync_source, self._synced_s = NO_ENDPOINT, -math.inf
        self._sync_source_sends_data = False
        self._waiting = False  # whether the latest data waits for a sync
        self._numbered: dict[int, _Numbered] = {}

    def _parse(self, packet: bytes, now_s: float) -> bytes | None:
        if not packet.startswith(ID) or len(packet) < _HEADER.size:
            raise Malformed
        _, opcode = _HEADER.unpack_from(packet)
        if opcode == _DATA:
            return self._parse_data(packet, now_s)
        if opcode == _SYNC:
            return self._parse_sync(now_s)
        if opcode == _POLL:
            first = self._addressing.artnet_universe
            universes = range(first, first + self._universe_count)
            if replies := poll_replies(packet, universes, self.endpoint_for(self._sender[0])):
                reply, *self._further_replies = replies
                return reply
        return self._ignore()

    def _parse_sync(self, now_s: float) -> None:
        if self._others_own_frame():
            return self._ignore()
        if self._sender != self._sync_source:
            if self._sync_source_sends_data and now_s - self._synced_s < _SYNC_TIMEOUT_S:
                return self._ignore()
            self._sync_source, self._sync_source_sends_data = self._sender, False
        self._synced_s = now_s
        if self._sync_source_sends_data or len(self._universes) == self._universe_count or self._waiting:
            self.flush()
        return None

    def _parse_data(self, packet: bytes, now_s: float) -> None:
        length = int.from_bytes(packet[16:18], "big")
        if not 1 <= length <= 512 or len(packet) < _DATA_START + length:
            raise Malformed
        index = self._index_of(int.from_bytes(packet[14:16], "little"), self._addressing.artnet_universe)
        if index is None or not self._claim_parts(index, index + 1) or not self._in_order(index, packet[12]):
            return self._ignore()

        # A sync from another socket on the source's computer may come from the source or from another
        # program. If a second frame arrives with no sync in between, it came from another program.
        self._sync_source_sends_data |= self._sender == self._sync_source
        if not self._sync_source_sends_data and index in self._universes:
            self._synced_s = -math.inf
        sync_wait_s = self._synced_s + _SYNC_TIMEOUT_S - now_s
        self._waiting = sync_wait_s > 0 and self._sender[0] == self._sync_source[0]
        data = packet[_DATA_START : _DATA_START + length]
        return self._write_universe(index, data, now_s, sync_wait_s if self._waiting else None)

    def _in_order(self, index: int, sequence: int) -> bool:
        """Record a universe's sequence number, and return False if the packet is late or a duplicate.

        The numbers run from 1 to 255. A sender that does not use them sends 0.
        """
        if not sequence:
            return True
        last, advanced = self._numbered.get(index), False
        if last and last.sender == self._sender and self._now_s - last.heard_s < SOURCE_TIMEOUT_S:
            behind = (last.sequence - sequence) % 255
            if 0 < behind < LATE_WINDOW or (behind == 0 and last.advanced):
                return False
            advanced = behind != 0
        self._numbered[index] = _Numbered(self._sender, sequence, self._now_s, advanced)
        return True
