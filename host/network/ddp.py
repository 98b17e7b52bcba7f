"""The Distributed Display Protocol."""

import json
import math
import struct

from .frames import PARTIAL_WAIT_S, Malformed, Receiver

_HEADER = struct.Struct(">BBBBIH")  # flags, sequence, data type, device, offset, length
_VERSION_MASK, _VERSION_1, _TIMECODE, _REPLY, _QUERY, _PUSH = 0xC0, 0x40, 0x10, 0x04, 0x02, 0x01
_DISPLAY, _CONFIG, _STATUS, _ALL = 1, 250, 251, 255
_PUSH_TIMEOUT_S = 4.0


class DdpReceiver(Receiver):
    """Senders disagree on the data type and the sequence number, so neither is looked at."""

    name = "DDP"
    _pushed_s = -math.inf

    def _parse(self, packet: bytes, now_s: float) -> bytes | None:
        if len(packet) < _HEADER.size:
            raise Malformed
        flags, sequence, _, device, offset, length = _HEADER.unpack_from(packet)
        if flags & _VERSION_MASK != _VERSION_1:
            raise Malformed
        if flags & _QUERY and not flags & _REPLY:
            return self._answer(sequence, device)
        start = _HEADER.size + (4 if flags & _TIMECODE else 0)
        if len(packet) < start + length:
            raise Malformed
        if flags & _REPLY or device not in (_DISPLAY, _ALL):
            return self._ignore()

        offset -= self._addressing.ddp_offset
        sender_pushes = now_s - self._pushed_s < _PUSH_TIMEOUT_S
        self._write(
            offset, packet[start : start + length], math.inf if sender_pushes else now_s + PARTIAL_WAIT_S
        )
        if flags & _PUSH:
            self._pushed_s = now_s
        if flags & _PUSH or (not sender_pushes and offset + length >= len(self._frame)):
            self.flush()
        return None

    def _answer(self, sequence: int, device: int) -> bytes | None:
        """The replies by which xLights finds a controller."""
        if device == _STATUS:
            answer = {"status": {"man": "dmchain", "mod": "dmchain", "push": True}}
        elif device == _CONFIG:
            port = {"port": 0, "ts": 0, "l": len(self._frame) // 3, "ss": self._addressing.ddp_offset}
            answer = {"config": {"ports": [port]}}
        else:
            return self._ignore()
        body = json.dumps(answer).encode()
        return _HEADER.pack(_VERSION_1 | _REPLY | _PUSH, sequence, 0, device, 0, len(body)) + body
