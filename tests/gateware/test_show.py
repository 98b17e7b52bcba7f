"""The controller playing from the flash model. The stored bytes are made here, from docs/guides/show.md."""

import zlib
from dataclasses import replace
from itertools import groupby
from random import Random

import numpy as np
import pytest

from dmchain.display import Timing
from dmchain.host.client import Client
from dmchain.protocol import Request, Result, packet, parse_reply
from dmchain.sim import Simulation

START, END = b"\xff" * 0x22000, b"\xff" * 32
A, B, C, HOSTS = 0x1111_00FF, 0xFFFF_FFFF, 0x0F0F_3C00, 0x5A5A_A5A5


def label(version=1, shape=(2, 2, 1, 1, 1)):
    word = version << 12 | zlib.crc32(np.array(shape, "<u2").tobytes()) & 0xFFF
    return packet(7, word.to_bytes(2, "little"))


def frame(picture):
    return packet(2, picture.to_bytes(4, "little"))


def hold(periods):
    return packet(6, (periods - 1).to_bytes(2, "little"))


def stored(*pictures, periods=1):
    return b"".join(frame(picture) + hold(periods) for picture in pictures)


def answers(sim):
    """The replies, less the status that every design sends when it has set its chips up."""
    replies = [parse_reply(part) for part in sim.port.read(sim.port.in_waiting).split(b"\0") if part]
    return [status for status in replies if status.request or status.damaged]


@pytest.fixture
def play(animated, timeline):
    """Starts the controller on a flash that holds these bytes behind the bitstream's place."""
    sims = []

    def start(data):
        sims.append(Simulation(animated[0], flash=START + data))
        return sims[-1], timeline(sims[-1])

    yield start
    for sim in sims:
        sim.close()


def test_an_animation_loops_with_no_host_exactly_and_on_time(animated, timeline):
    display, pictures, durations_s = animated
    with Simulation(display) as sim:
        watcher = timeline(sim)
        sim.run(3 * sum(durations_s) + 0.001)
        seen, starts_s = watcher.read()
        assert seen == [*pictures * 3, pictures[0]]
        assert np.diff(starts_s) == pytest.approx(durations_s * 3, rel=0.02)
        assert starts_s[-1] - starts_s[0] == pytest.approx(3 * sum(durations_s), abs=5e-6)  # no drift
        assert (answers(sim), sim.violations) == ([], [])


@pytest.mark.slow
def test_holds_in_a_row_add_up(play):
    sim, watcher = play(label() + frame(A) + hold(1) + hold(5) + stored(B, periods=2) + END)
    sim.run(0.003)
    assert np.diff(watcher.read()[1]) == pytest.approx([0.0015, 0.0005], rel=0.02)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        bytes(5000),
        Random(1).randbytes(5000),
        stored(A, B) + END,
        label(version=2) + stored(A, B) + END,
        label(shape=(2, 1, 2, 1, 1)) + stored(A, B) + END,
    ],
    ids=["erased", "zeros", "noise", "no label", "a later format", "another display's"],
)
def test_flash_with_no_show_for_this_display_leaves_it_dark_and_ready_for_a_host(play, animated, data):
    sim, watcher = play(data)
    sim.run(0.001)
    assert (watcher.read()[0], answers(sim)) == ([], [])
    sim.port.write(frame(HOSTS))
    sim.run(1e-4)
    assert watcher.read()[0] == [HOSTS]


@pytest.mark.slow
def test_no_damaged_byte_shows_a_wrong_frame_or_stops_the_show(play):
    good, random = label() * 2 + stored(A, B, C) + END, Random(2)
    for at in range(0, len(good) - 24, 2):
        damaged = bytearray(good)
        damaged[at] ^= 1 << random.randrange(8)
        sim, watcher = play(bytes(damaged) + stored(HOSTS))  # left by an earlier, longer show
        sim.run(0.0012)
        seen, starts_s = watcher.read()
        assert set(seen) <= {A, B, C}, at
        assert len(set(seen)) >= 2 and starts_s[-1] > 0.0007, at
        sim.close()


def test_a_show_that_was_cut_short_plays_what_there_is(play):
    sim, watcher = play(label() + stored(A, B) + frame(C)[:5])
    sim.run(0.0015)
    assert watcher.read()[0] == [A, B] * 3


@pytest.mark.slow
def test_a_host_takes_over_at_any_moment_with_its_first_packet(play):
    sim, watcher = play(label() + stored(A, B, C) + END)
    random = Random(3)
    for _ in range(40):
        sim.reset()
        # The flash is being read for some microseconds after its wake-up, and then after every 250.
        sim.run(80e-6 + 250e-6 * random.randrange(3) + random.uniform(0, 16e-6))
        sim.port.write(frame(HOSTS))
        sim.run(1e-4)
        (status,) = answers(sim)
        assert (status.request, status.damaged) == (Request.FRAME, 0)
        if status.result == Result.BUSY:  # the show's frame was still waiting for its turn
            continue
        assert watcher.read()[0][-1] == HOSTS
    seen = watcher.read()[0]
    assert set(seen) <= {0, A, B, C, HOSTS} and seen.count(HOSTS) > 35


def test_the_show_returns_from_its_start_after_the_timeout(play, animated):
    sim, watcher = play(label() + stored(A, B, C, periods=2) + END)
    sim.run(0.001)
    client = Client(animated[0], sim.port)
    assert not client.identify().showing
    client.send_levels([HOSTS >> n & 1 for n in range(32)])
    assert client.wait_idle().showing
    sim.port.write(frame(C)[:-1])  # a host that dies in mid-packet
    silent_s = sim.seconds
    sim.run(0.0056)
    seen, starts_s = watcher.read()
    assert [picture for picture in seen if picture][:6] == [A, B, HOSTS, A, B, C]
    assert 0.004 <= starts_s[seen.index(A, 1)] - silent_s < 0.0045


def test_noise_on_the_line_only_pauses_the_show(play):
    sim, watcher = play(label() + stored(A, B, periods=2) + END)
    sim.run(0.0005)
    sim.port.write(b"\xf7\x13")
    sim.run(0.0052)
    assert watcher.read()[0][:2] == [A, B]
    assert watcher.read()[1][1] > 0.0045


def test_a_host_cannot_send_cues(play):
    sim, _ = play(b"")
    for cue in hold(9), label():
        sim.port.write(cue)
        sim.run(1e-4)
    assert [status.result for status in answers(sim)] == [Result.UNSUPPORTED] * 2


def test_a_reset_in_mid_read_starts_the_show_again(play):
    sim, watcher = play(label() + stored(A, B, C) + END)
    for cycles in range(0, 1200, 47):
        sim.run(80e-6)
        sim.run_cycles(cycles)
        sim.reset()
    before = len(watcher.read()[0])
    sim.run(0.001)
    seen = watcher.read()[0]
    assert [picture for picture, _ in groupby(filter(None, seen[before:]))][:3] == [A, B, C]
    assert set(seen) <= {0, A, B, C}


@pytest.mark.slow
def test_without_a_timeout_the_host_keeps_the_display(animated):
    display = replace(animated[0], chip="DM13H", length=1, width=16, depth=9, timeout_s=None, baud=10**6)
    levels = np.random.default_rng(1).integers(0, 512, 16)
    with Simulation(display, Timing(display, 5e6)) as sim:
        sim.run(0.0045)
        assert sim.measure().levels.tolist() == [511 * (animated[1][2] >> n & 1) for n in range(8, 24)]
        client = Client(display, sim.port)
        client.set_curve(np.resize(levels, 256))
        client.send_levels(levels)
        sim.run(0.11)
        assert sim.measure().levels.tolist() == levels.tolist()
