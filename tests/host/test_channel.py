"""The client's flow control, tags and timeouts, against a fake controller behind a slow USB bridge."""

import zlib
from collections import deque
from math import floor

import numpy as np
import pytest
from cobs import cobs

from dmchain.display import Display, Timing
from dmchain.errors import DmchainError
from dmchain.host.client import Client, SilentDevice

DISPLAY = Display(chip="DM13H", length=4, count=2, scan_rows=8, depth=8, width=32, height=32, colors="W")
SWAP_S, BYTE_S = Timing(DISPLAY).swap_s, 10 / DISPLAY.baud
FRAME_S = DISPLAY.outputs * BYTE_S
FRAME, BUSY, WORKING, WAITING, SHOWING, FINDINGS = 2, 1 << 8, 1 << 10, 1 << 11, 1 << 12, 1 << 15


def reply(bits):
    bits |= zlib.crc32(bits.to_bytes(8, "little")) << 64
    return cobs.encode(bytes(0x40 | bits >> 4 * n & 15 for n in range(24))) + b"\0"


class Board:
    """A fake controller that swaps frames every `swap_s`. `shown` has each frame's first level."""

    def __init__(self, swap_s=SWAP_S, latency_s=0.016):
        self.swap_s, self.latency_s = swap_s, latency_s
        self.now = self.taken_at = self.job_ends = 0.0
        self.shown, self.damage, self.flags, self.babble = [], set(), 0, b""
        self._replies = deque()

    def monotonic(self):
        return self.now

    @property
    def in_waiting(self):
        return 26 * sum(at <= self.now for at, _ in self._replies) + len(self.babble)

    def read(self, size):
        self.now += 0 if self.in_waiting > len(self.babble) else 0.001
        data = self.babble
        while self._replies and self._replies[0][0] <= self.now:
            data += self._replies.popleft()[1]
        return data

    def write(self, data):
        for packet in data.split(b"\0"):
            begun, self.now = self.now, self.now + (len(packet) + 1) * BYTE_S
            if packet:
                self._take(cobs.decode(packet), begun)

    def _take(self, body, begun):
        bits = body[0] | self.flags | 2 << 53
        if body[0] & 15 == FRAME:
            if body[1] in self.damage:
                return self.damage.remove(body[1])
            if begun < self.taken_at:
                bits |= BUSY
            else:
                self.shown.append(body[1])
                self.taken_at = max(self.job_ends, (floor(self.now / self.swap_s) + 1) * self.swap_s)
        bits |= WAITING * (self.now < self.taken_at) | WORKING * (self.now < self.job_ends) | SHOWING
        self._replies.append((self.now + self.latency_s, reply(bits)))


def stream(client, levels):
    """Returns the seconds that a frame took."""
    start = client.port.now
    for level in levels:
        client.send_levels(np.full(client.display.outputs, level), wait=False)
    return (client.port.now - start) / len(levels)


@pytest.mark.parametrize("slower", [0.5, 1, 1.1, 1.3, 2.08, 5])
def test_no_frame_is_lost_whatever_the_true_pace(slower):
    client = Client(DISPLAY, board := Board(slower * SWAP_S))
    stream(client, range(100))
    frame_s = min(stream(client, range(first, first + 26)) for first in range(100, 256, 26))
    client.wait_idle()
    assert board.shown == list(range(256))
    assert frame_s < FRAME_S + (1.05 * SWAP_S if slower <= 1 else 2 * slower * SWAP_S) + 60 * BYTE_S


def test_a_job_does_not_slow_the_frames_after_it():
    client = Client(DISPLAY, board := Board())
    stream(client, range(20))
    before_s = stream(client, range(20, 40))
    board.job_ends = board.now + 0.05
    stream(client, range(40, 45))
    client.wait_idle()
    assert board.shown[-1] == 44
    stream(client, range(20))
    assert stream(client, range(20)) == pytest.approx(before_s, rel=0.01)


def test_a_gap_that_is_no_longer_needed_shrinks():
    client = Client(DISPLAY, board := Board(1.5 * SWAP_S))
    assert stream(client, range(30)) > FRAME_S + 1.5 * SWAP_S
    board.swap_s = SWAP_S
    stream(client, [1] * 600)
    assert stream(client, range(20)) < FRAME_S + 1.05 * SWAP_S + 60 * BYTE_S


@pytest.mark.parametrize("last", range(30, 47))
def test_an_old_answer_does_not_confirm_a_damaged_frame(last):
    tiny = Display(chip="DM13H", length=1, width=16, height=1, colors="W")
    client = Client(tiny, board := Board(1e-6))
    board.damage = {last}
    for number in range(last + 1):
        client.send_levels(number >> np.arange(16) & 1, wait=False)
    client.wait_idle()
    assert board.shown == list(range(last + 1))


@pytest.mark.parametrize(
    ("trouble", "call", "words"),
    [
        ({"flags": WORKING}, "wait_idle", "never finishes"),
        ({"flags": WAITING}, "wait_idle", "never finishes"),
        ({"flags": WORKING}, "restart", "never finishes"),
        ({"flags": WORKING | BUSY}, "restart", "never finishes"),
        ({"flags": BUSY}, "restart", "too busy"),
        ({"flags": WORKING, "babble": reply(FINDINGS)}, "diagnose", "never finishes"),
        ({"latency_s": 1e9, "babble": reply(FINDINGS)}, "wait_idle", "never finishes"),
        ({"latency_s": 1e9, "babble": reply(15)}, "restart", "never finishes"),
        ({"latency_s": 1e9, "babble": b"noise"}, "wait_idle", "does not answer"),
        ({"latency_s": 1e9}, "restart", "does not answer"),
    ],
)
@pytest.mark.slow
def test_every_wait_ends(trouble, call, words):
    client = Client(DISPLAY, board := Board(latency_s=0), timeout_s=0.1)
    client.wait_idle()
    vars(board).update(trouble)
    with pytest.raises(DmchainError, match=words):
        getattr(client, call)()
    assert board.now < 5


@pytest.mark.parametrize("frames", [1, 30])
@pytest.mark.parametrize("hold_s", [0.002, 0.016])
def test_a_bridge_that_holds_answers_does_not_delay_the_news_of_a_silent_wall(hold_s, frames):
    wall = Display(chip="DM13A", length=4, count=6, scan_rows=32, depth=8, width=64, height=64)
    client = Client(wall, board := Board(latency_s=hold_s))
    client.wait_idle()
    stream(client, range(frames))
    board.latency_s, silent_at = 1e9, board.now
    with pytest.raises(SilentDevice):
        stream(client, range(200))
    assert board.now - silent_at < 4


def test_a_frame_that_takes_an_emulator_longer_than_the_timeout_is_waited_for():
    class Emulator(Board):
        """Its terminal takes bytes at once, and it then needs `slowdown` times a board's time for them."""

        slowdown, free_at = 200, 0

        def write(self, data):
            now = self.now
            self.free_at = max(now, self.free_at) + self.slowdown * len(data) * BYTE_S
            self.latency_s = self.free_at - now + 0.005 - len(data) * BYTE_S
            super().write(data)
            self.now = now

    client = Client(DISPLAY, board := Emulator(), timeout_s=0.3)
    client.wait_idle()
    board.slowdown *= 2  # its computer gets busy
    client.send_levels(np.full(DISPLAY.outputs, 7))
    assert board.shown == [7] and board.now > 1


def test_a_job_on_a_device_a_thousand_times_slower_is_waited_for():
    client = Client(DISPLAY, board := Board(latency_s=1000 * 34 * BYTE_S))
    board.job_ends = 1000 * 0.02
    assert not client.wait_idle().working
