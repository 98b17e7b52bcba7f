"""A stand-in for a flashed board, written from the link's first version and not from dmchain.protocol."""

import os
import select
import threading
import zlib
from contextlib import contextmanager

from cobs import cobs

CHIP_CODES = {"DM133": 1, "DM137": 2, "DM13H": 3, "DM631": 4, "DM634": 5, "DM633": 6, "DM13A": 7}
IDENTIFY, FRAME, FRAME_8, CURVE, BUILD = 1, 2, 3, 4, 15


def words(payload, width, count):
    bits = int.from_bytes(payload, "little")
    return [bits >> width * n & (1 << width) - 1 for n in range(count)]


class FakeBoard:
    """A port on which every request is done at once. It keeps the requests, and the last frame's levels.

    With a `build`, which has `system_khz` and `digest`, it is a board of revision 3.
    """

    def __init__(self, display, build=None):
        self.display, self.build, self.requests, self.levels = display, build, [], None
        self._curve, self._heard, self._replies = [], b"", b""

    @property
    def in_waiting(self):
        return len(self._replies)

    def read(self, size):
        data, self._replies = self._replies[:size], self._replies[size:]
        return data

    def write(self, data):
        *packets, self._heard = (self._heard + data).split(b"\0")
        for packet in map(cobs.decode, filter(None, packets)):
            body = packet[:-4]
            assert packet[-4:] == zlib.crc32(body).to_bytes(4, "little")
            self._take(body[0] & 15, body[1:])
            self._answer(body[0])

    def _take(self, request, payload):
        if request != IDENTIFY:
            self.requests.append(f"{request}:{payload.hex()}")
        if request == FRAME:
            self.levels = words(payload, self.display.depth, self.display.outputs)
        elif request == CURVE:
            self._curve = words(payload, self.display.depth, 256)
        elif request == FRAME_8:
            self.levels = [self._curve[value] for value in payload]

    def _answer(self, header):
        d = self.display
        bits = header | (self.levels is not None) << 12 | bool(self._curve) << 13 | 1 << 16
        bits |= CHIP_CODES[d.chip.name] << 20 | d.length << 24 | d.count << 34 | d.scan_rows << 39
        bits |= d.depth << 45 | (d.pwm_clock == "external") << 50 | d.readback << 51 | d.short_sense << 52
        if self.build:
            if header & 15 == BUILD:
                bits = bits & 0xFFFF | self.build["system_khz"] << 16 | self.build["digest"] << 36
            bits |= 3 << 53
        bits |= zlib.crc32(bits.to_bytes(8, "little")) << 64
        self._replies += cobs.encode(bytes(0x40 | bits >> 4 * n & 15 for n in range(24))) + b"\0"

    @contextmanager
    def plugged_in(self):
        """Yields the name of a serial port that leads here."""
        near, far = os.openpty()
        unplugged = threading.Event()

        def serve():
            while not unplugged.is_set():
                if select.select([near], [], [], 0.02)[0]:
                    self.write(os.read(near, 4096))
                    os.write(near, self.read(self.in_waiting))

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield os.ttyname(far)
        finally:
            unplugged.set()
            thread.join()
            os.close(near)
            os.close(far)


class FakeSpiBoard(FakeBoard):
    """The same over SPI. A select is answered with four status bytes, and then with the replies."""

    def exchange(self, data):
        self.write(data)
        replies = self.read(max(0, len(data) - 4))
        flags = (self.levels is not None) << 2 | bool(self._curve) << 3
        first, last = (
            bytes([0x20 | flags | bool(more) << 4]) for more in (replies or self._replies, self._replies)
        )
        return (4 * first + replies).ljust(len(data), last)[: len(data)]


def board_for(display, build=None):
    return (FakeSpiBoard if display.link == "spi" else FakeBoard)(display, build)
