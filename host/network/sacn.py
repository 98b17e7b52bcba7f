"""The receiver for Streaming ACN (sACN), ANSI E1.31."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

from .frames import LATE_WINDOW, SOURCE_TIMEOUT_S, Addressing, Malformed, Receiver

_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\0\0\0"
_ROOT = struct.Struct(">18xI16s2xI")  # root vector, source, framing vector
_DATA = struct.Struct(">108xBHBBH2xBB4xHB")
_SYNC = struct.Struct(">45xH2x")
_DATA_VECTORS, _SYNC_VECTORS, _DISCOVERY_VECTORS = (4, 2), (8, 1), (8, 2)
_SET_PROPERTY = (0x02, 0xA1)
_PREVIEW, _TERMINATED = 0x80, 0x40
_LAST_UNIVERSE = 63_999
_MAX_SYNC_GROUPS = 8


class _Source(NamedTuple):
    identity: bytes
    priority: int
    sequence: int
    heard_s: float


class SacnReceiver(Receiver):
    """An sACN receiver. Each universe follows its source of highest priority, or the first among equals."""

    name, flag = "sACN", "sacn"

    def __init__(self, frame_bytes: int, addressing: Addressing, show: Callable[[bytes], None]) -> None:
        super().__init__(frame_bytes, addressing, show)
        self._sources: dict[int, _Source] = {}
        self._sync_universe = 0
        self._synced_s = -math.inf
        self._sync_is_lost = False
        first = addressing.sacn_universe
        self.groups += map(_group, range(first, min(first + self._universe_count, _LAST_UNIVERSE + 1)))
        self._max_groups = len(self.groups) + _MAX_SYNC_GROUPS

    def _parse(self, packet: bytes, now_s: float) -> None:
        if not packet.startswith(_PREAMBLE) or len(packet) < _SYNC.size:
            raise Malformed
        root_vector, identity, framing_vector = _ROOT.unpack_from(packet)
        vectors = (root_vector, framing_vector)
        if vectors == _DATA_VECTORS and len(packet) >= _DATA.size:
            self._parse_data(packet, identity, now_s)
        elif vectors == _SYNC_VECTORS and _SYNC.unpack_from(packet)[0] == self._sync_universe:
            self._synced_s, self._sync_is_lost = now_s, False
            self.flush()
        elif vectors in (_SYNC_VECTORS, _DISCOVERY_VECTORS):
            self._ignore()
        else:
            raise Malformed

    def _parse_data(self, packet: bytes, identity: bytes, now_s: float) -> None:
        priority, sync_universe, sequence, options, universe, *kind, count, start_code = _DATA.unpack_from(
            packet
        )
        data = packet[_DATA.size : _DATA.size + count - 1]
        if tuple(kind) != _SET_PROPERTY or not 1 <= count <= 513 or len(data) != count - 1:
            raise Malformed
        self.roster.name(self._sender[0], packet[44:108].partition(b"\0")[0].decode(errors="replace"))
        index = None if options & _PREVIEW else self._index_of(universe, self._addressing.sacn_universe)
        if index is None:
            return self._ignore()

        last = self._sources.get(index)
        if last and now_s - last.heard_s < SOURCE_TIMEOUT_S:
            if identity == last.identity:
                if (last.sequence - sequence) % 256 < LATE_WINDOW:
                    return self._ignore()
            elif priority <= last.priority or start_code or options & _TERMINATED:
                if priority == last.priority and not options & _TERMINATED:
                    rivals = f"two sources send universe {universe} at priority {priority}"
                    self.hint("rival", f"{rivals}, and the first is shown; stop one, or raise its priority")
                return self._ignore()
        if options & _TERMINATED:
            self._sources.pop(index, None)
            return self._ignore()
        self._sources[index] = _Source(identity, priority, sequence, now_s)
        if start_code:
            return self._ignore()

        # Senders multicast their sync packets even when they unicast their data, so an announced sync may
        # never arrive. If a second frame arrives with no sync in between, the receiver stops waiting for
        # syncs.
        if sync_universe:
            self._follow(sync_universe)
            if index in self._universes and now_s - self._synced_s > SOURCE_TIMEOUT_S:
                self._sync_is_lost = True
        waits = sync_universe and not self._sync_is_lost
        return self._write_universe(index, data, now_s, SOURCE_TIMEOUT_S if waits else None)

    def _follow(self, sync_universe: int) -> None:
        if sync_universe != self._sync_universe and sync_universe <= _LAST_UNIVERSE:
            if _group(sync_universe) not in self.groups and len(self.groups) < self._max_groups:
                self.groups.append(_group(sync_universe))
        self._sync_universe = sync_universe


def _group(universe: int) -> str:
    return f"239.255.{universe >> 8}.{universe & 255}"
