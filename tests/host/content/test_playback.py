import io
import threading

import pytest

from dmchain.errors import InputError
from dmchain.host.pictures import playback
from dmchain.host.pictures.clips import Clip
from dmchain.host.pictures.playback import on_time, raw_frames


class Clock:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(playback, "time", clock := Clock())
    return clock


def played(clock, frames, cost_s=0, limit=99):
    """The time at which each frame was taken, by a display that needs `cost_s` for each."""
    times = []
    for frame, _ in zip(frames, range(limit), strict=False):
        times.append((clock.now_s, frame))
        clock.sleep(cost_s)
    return times


def test_frames_keep_their_own_timing(clock):
    assert played(clock, on_time([1, 4, 2], loop=False), 0.5) == [(0, 0), (1, 1), (5, 2)]
    assert clock.now_s == 7


def test_a_slow_display_drops_frames_but_neither_lags_nor_misses_the_last(clock):
    assert played(clock, on_time([1] * 10, loop=False), 4) == [(0, 0), (4, 4), (8, 8), (12, 9)]


def test_a_loop_does_not_drift(clock):
    assert played(clock, on_time([1, 2], loop=True), 0.25, 5) == [(0, 0), (1, 1), (3, 0), (4, 1), (6, 0)]


def test_a_long_frame_is_repeated_within_the_time_out(clock):
    frames = Clip([1, 4], "ab".__getitem__).play(longest_s=2)
    assert played(clock, frames) == [(0, "a"), (1, "b"), (3, "b")]


def test_a_frame_of_any_length_is_repeated_in_every_lap(clock):
    ages = Clip([2.0**60, 1], "ab".__getitem__).play(longest_s=2)
    assert played(clock, ages, limit=3) == [(0, "a"), (2, "a"), (4, "a")]
    clock.now_s = 0
    laps = Clip([3, 1], "ab".__getitem__).play(loop=True, longest_s=2)
    assert played(clock, laps, limit=5) == [(0, "a"), (2, "a"), (3, "b"), (4, "a"), (6, "a")]


def test_raw_frames_are_put_together_from_pieces_and_only_the_newest_is_taken():
    pieces = [b"a", b"a", b"bb", b"c", b"c", b"dd", b""]
    first_taken, all_read = threading.Event(), threading.Event()

    def read(size):
        if pieces[0] == b"bb":
            first_taken.wait(10)
        if not pieces[0]:
            all_read.set()
        return pieces.pop(0)

    frames = raw_frames(read, 2, None)
    assert next(frames) == b"aa"
    first_taken.set()
    all_read.wait(10)
    assert list(frames) == [b"dd"]


def test_fps_paces_a_stream_that_comes_all_at_once(clock):
    assert list(raw_frames(io.BytesIO(b"abcde").read, 1, fps=4))[-1] == b"e"
    assert clock.now_s == 1


@pytest.mark.parametrize("stream", [b"", b"aab"])
def test_a_stream_of_the_wrong_size_is_refused(stream):
    with pytest.raises(InputError, match="into a frame of 2"):
        list(raw_frames(io.BytesIO(stream).read, 2, None))
