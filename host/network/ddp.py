"""The receiver for the Distributed Display Protocol (DDP)."""

import json
import math
import struct
from collections.abc import Callable

from .frames import PARTIAL_WAIT_S, Addressing, Malformed, Receiver

_HEADER = struct.Struct(">BBBBIH")  # flags, sequence, data type, device, offset, length
_VERSION_MASK, _VERSION_1, _TIMECODE, _REPLY, _QUERY, _PUSH = 0xC0, 0x40, 0x10, 0x04, 0x02, 0x01
_DISPLAY, _CONFIG, _STATUS, _ALL = 1, 250, 251, 255
_PUSH_TIMEOUT_S = 4.0
_LONGEST_HOLD_S = 0.25  # so that a stream of small changes is not taken for one endless frame

# A data type has its kind in bits 5 to 3, and the size of a value in bits 2 to 0. Either may be 0, unstated.
_KINDS = {1: "RGB", 2: "HSL", 3: "RGBW", 4: "grey"}
_VALUE_BITS = {1: 1, 2: 4, 3: 8, 4: 16, 5: 24, 6: 32}
_UNSTATED, _RGB, _RGBW, _GREY = 0, 1, 3, 4
_OLD_RGB = 0x01  # in an earlier version of the protocol
_VALUE_BYTES = {3: 1, 4: 2}


class DdpReceiver(Receiver):
    """A DDP receiver, for values of 8 or 16 bits. The high byte comes first.

    It ignores the sequence number, because senders disagree on it.

    Some senders set the push flag on every packet of a frame. So a push that may be in mid-frame is *held*:
    it takes effect when the rest of the frame has come, or when it is clear that no more will.
    """

    name, flag = "DDP", "ddp"

    def __init__(self, frame_bytes: int, addressing: Addressing, show: Callable[[bytes], None]) -> None:
        super().__init__(frame_bytes, addressing, show)
        self._pushed_s = -math.inf
        self._pushed_stop = 0  # the furthest that a pushed packet of this stream has reached
        self._held_stop: int | None = None  # where the data of the held push ends
        self._hold_ends_s = math.inf
        self._plain_bytes = frame_bytes
        self._pixels = frame_bytes // (addressing.pixel_bytes or 3)
        self._lowest_offset, self._start_came = 1 << 32, False

    def flush(self) -> None:
        self._held_stop, self._hold_ends_s = None, math.inf
        super().flush()

    def _parse(self, packet: bytes, now_s: float) -> bytes | None:
        if len(packet) < _HEADER.size:
            raise Malformed
        flags, sequence, data_type, device, offset, length = _HEADER.unpack_from(packet)
        if flags & _VERSION_MASK != _VERSION_1:
            raise Malformed
        if flags & _QUERY and not flags & _REPLY:
            return self._answer(sequence, device)
        start = _HEADER.size + (4 if flags & _TIMECODE else 0)
        if len(packet) < start + length:
            raise Malformed
        if flags & _REPLY or device not in (_DISPLAY, _ALL):
            return self._ignore()
        # An empty packet only pushes, and its type means nothing.
        frame_bytes = self._frame_bytes(data_type) if length else len(self._frame)
        if frame_bytes is None:
            self.hint(f"type {data_type}", _unreadable(data_type))
            return self._ignore()
        data = packet[start : start + length]
        return self._parse_data(offset - self._addressing.ddp_offset, data, frame_bytes, bool(flags & _PUSH))

    def _frame_bytes(self, data_type: int) -> int | None:
        """The size of a frame of this data type, or None if the type cannot be read."""
        kind, size = divmod(0 if data_type == _OLD_RGB else data_type, 8)
        pixel_bytes, usual_bytes = self._addressing.pixel_bytes, self._addressing.value_bytes or 1
        value_bytes = _VALUE_BYTES.get(size) if size else usual_bytes
        if not value_bytes or (
            value_bytes != usual_bytes and not (pixel_bytes and self._addressing.value_bytes)
        ):
            return None
        if not pixel_bytes:
            return self._plain_bytes if kind in (_UNSTATED, _RGB, _RGBW) else None
        usual = pixel_bytes // usual_bytes
        # Many senders call any 8-bit data RGB, so that label does not overrule the display's channels.
        channels = {_UNSTATED: usual, _RGB: 3 if size and value_bytes == 2 else usual, _RGBW: 4}
        channels |= {_GREY: 1} if usual == 1 else {}
        return self._pixels * channels[kind] * value_bytes if kind in channels else None

    def _parse_data(self, offset: int, data: bytes, frame_bytes: int, push: bool) -> None:
        now_s, stop = self._now_s, offset + len(data)
        if data:
            self._lowest_offset = min(self._lowest_offset, offset)
            self._start_came |= offset <= 0 < stop
            self._first_heard_s = min(self._first_heard_s, now_s)
        inside = max(offset, 0) < min(stop, frame_bytes)
        if inside:
            if not self._claim_parts(max(offset, 0), min(stop, frame_bytes)):
                return self._ignore()
            if self._held_stop is not None:
                continues = push and offset >= self._held_stop and self._sender[0] == self._writer
                if not continues or now_s >= self._hold_ends_s or frame_bytes != len(self._frame):
                    self.flush()
            if frame_bytes != len(self._frame):
                self._frame = bytearray(frame_bytes)
        elif self._others_own_frame():
            return self._ignore()

        sender_pushes = now_s - self._pushed_s < _PUSH_TIMEOUT_S
        follows_unpushed_data = self._changed and self._held_stop is None
        self._write(offset, data, math.inf if sender_pushes else now_s + PARTIAL_WAIT_S)
        if push:
            furthest = self._pushed_stop if sender_pushes else 0
            self._pushed_s, self._pushed_stop = now_s, max(furthest, stop if inside else 0)
            # A sender with fewer pixels than the display ends each frame where it ended the one before.
            if inside and stop < frame_bytes and stop != furthest and not follows_unpushed_data:
                self._hold(stop)
            else:
                self.flush()
        elif not sender_pushes and stop >= len(self._frame):
            self.flush()
        return None

    def _hold(self, stop: int) -> None:
        self._held_stop = stop
        self._hold_ends_s = min(self._hold_ends_s, self._now_s + _LONGEST_HOLD_S)
        self.due_s = self._now_s + PARTIAL_WAIT_S

    def _forget_survey(self) -> None:
        super()._forget_survey()
        self._lowest_offset, self._start_came = 1 << 32, False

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
            # xLights reads "ts" and "l" as strings.
            port = {"port": 0, "ts": "0", "l": str(self._pixels), "ss": self._addressing.ddp_offset}
            answer = {"config": {"ports": [port]}}
        else:
            return self._ignore()
        body = json.dumps(answer).encode()
        return _HEADER.pack(_VERSION_1 | _REPLY | _PUSH, sequence, 0, device, 0, len(body)) + body


def _unreadable(data_type: int) -> str:
    """The hint for a data type that cannot be read."""
    kind, bits = _KINDS.get(data_type >> 3), _VALUE_BITS.get(data_type & 7)
    name = f" ({bits}-bit {kind})" if kind and bits else ""
    cure = "set the sender to 8-bit RGB" + ", or give --channels w" * (data_type in (0x20, 0x23, 0x24))
    return f"data of type 0x{data_type:02X}{name} cannot be read, and is ignored; {cure}"
