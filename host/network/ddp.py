"""The receiver for the Distributed Display Protocol (DDP)."""

import json
import math
import struct
from collections.abc import Callable

from .frames import PARTIAL_WAIT_S, Addressing, Malformed, Receiver

_HEADER = struct.Struct(">BBBBIH")  # flags, sequence, data type, device, offset, length
_VERSION_MASK, _VERSION_1, _TIMECODE, _REPLY, _QUERY, _PUSH = 0xC0, 0x40, 0x10, 0x04, 0x02, 0x01
_DISPLAY, _CONFIG, _STATUS, _ALL = 1, 250, 251, 255
_RGBW = 0x1B  # the data type of four channels of 8 bits
_PUSH_TIMEOUT_S = 4.0


class DdpReceiver(Receiver):
    """A DDP receiver.

    It ignores the sequence number and every data type except RGBW, because senders disagree on them.
    """

    name, flag = "DDP", "ddp"

    def __init__(self, frame_bytes: int, addressing: Addressing, show: Callable[[bytes], None]) -> None:
        super().__init__(frame_bytes, addressing, show)
        self._pushed_s = -math.inf
        self._plain_bytes = frame_bytes
        self._pixels = frame_bytes // (addressing.pixel_bytes or 3)
        self._lowest_offset, self._start_came = 1 << 32, False

    def _parse(self, packet: bytes, now_s: float) -> bytes | None:
        if len(packet) < _HEADER.size:
            raise Malformed
        flags, sequence, kind, device, offset, length = _HEADER.unpack_from(packet)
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
        frame_bytes = (
            4 * self._pixels if kind == _RGBW and self._addressing.pixel_bytes else self._plain_bytes
        )
        if length:
            self._lowest_offset = min(self._lowest_offset, offset)
            self._start_came |= offset <= 0 < offset + length
            self._first_heard_s = min(self._first_heard_s, now_s)
        if -length < offset < frame_bytes and length:
            if not self._claim_parts(max(offset, 0), min(offset + length, frame_bytes)):
                return self._ignore()
            if frame_bytes != len(self._frame):
                self._frame = bytearray(frame_bytes)
        elif self._others_own_frame():
            return self._ignore()

        sender_pushes = now_s - self._pushed_s < _PUSH_TIMEOUT_S
        self._write(
            offset, packet[start : start + length], math.inf if sender_pushes else now_s + PARTIAL_WAIT_S
        )
        if flags & _PUSH:
            self._pushed_s = now_s
        if flags & _PUSH or (not sender_pushes and offset + length >= len(self._frame)):
            self.flush()
        return None

    def _addressing_hint(self) -> str | None:
        if self._start_came:
            return None
        first = self._addressing.ddp_offset
        lowest = first + self._lowest_offset
        return f"the data begins at byte {lowest}, and the display at {first}; give --ddp-offset {lowest}"

    def _answer(self, sequence: int, device: int) -> bytes | None:
        """The reply to a status or configuration query. xLights uses these to discover a controller."""
        if device == _STATUS:
            answer = {"status": {"man": "dmchain", "mod": "dmchain", "push": True}}
        elif device == _CONFIG:
            port = {"port": 0, "ts": 0, "l": self._pixels, "ss": self._addressing.ddp_offset}
            answer = {"config": {"ports": [port]}}
        else:
            return self._ignore()
        body = json.dumps(answer).encode()
        return _HEADER.pack(_VERSION_1 | _REPLY | _PUSH, sequence, 0, device, 0, len(body)) + body
