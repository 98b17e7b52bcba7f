"""Several senders at once, polls, and streams that do not fit: on packets laid out byte by byte."""

import math

import pytest

from dmchain.host.network import Addressing, ArtnetReceiver, DdpReceiver, SacnReceiver

from .test_network import ART_SYNC, artnet, ddp, sacn, shown

DESK, DESKS_OTHER_SOCKET, STRANGER = ("192.0.2.1", 6454), ("192.0.2.1", 50_000), ("192.0.2.2", 6454)
POLL = b"Art-Net\0\x00\x20\0\x0e\0\0"


def made(kind, size, **addressing):
    frames, hints = [], []
    receiver = kind(size, Addressing(**addressing), frames.append)
    receiver.say = hints.append
    return receiver, frames, hints


@pytest.mark.parametrize("stray", [STRANGER, DESKS_OTHER_SOCKET])
@pytest.mark.parametrize("before", [0, 1])
@pytest.mark.parametrize("syncs", [False, True])
def test_a_stray_sync_each_second_costs_no_frame_and_tears_none(stray, before, syncs):
    receiver, frames, _ = made(ArtnetReceiver, 4, universe_size=2)
    sent = [n.to_bytes(2) * 2 for n in range(400)]
    for n, frame in enumerate(sent):
        for universe in 0, 1:
            if n % 40 == 0 and universe == before:
                receiver.receive_from(stray, ART_SYNC, n / 40)
            receiver.receive_from(DESK, artnet(universe, frame[:2]), n / 40)
        if syncs:
            receiver.receive_from(DESK, ART_SYNC, n / 40)
    assert frames == sent


def test_a_source_may_sync_from_a_socket_of_its_own():
    receiver, frames, _ = made(ArtnetReceiver, 2)
    receiver.receive_from(DESKS_OTHER_SOCKET, ART_SYNC, 0)
    receiver.receive_from(DESK, artnet(0, b"ab"), 0)
    receiver.receive_from(STRANGER, ART_SYNC, 0)
    assert frames == []
    receiver.receive_from(DESKS_OTHER_SOCKET, ART_SYNC, 0)
    assert frames == [b"ab"]


@pytest.mark.parametrize(
    ("kind", "packet"),
    [
        (DdpReceiver, lambda data, n: ddp(data, flags=0x41)),
        (ArtnetReceiver, lambda data, n: artnet(0, data)),
        (SacnReceiver, lambda data, n: sacn(1, data, n, source=data[0])),
    ],
)
def test_of_two_equal_sources_the_first_is_shown_until_it_falls_silent(kind, packet):
    receiver, frames, hints = made(kind, 2)
    for second in range(6):
        if second < 3:
            receiver.receive_from(DESK, packet(b"aa", second), second)
        receiver.receive_from(STRANGER, packet(b"bb", second), second)
    assert (frames, len(hints)) == ([b"aa"] * 3 + [b"bb"], 1)
    rows = [(row["address"], row["packets"], row["ignored"]) for row in receiver.roster.rows(6)]
    assert rows == [("192.0.2.1", 3, 0), ("192.0.2.2", 6, 5)]


def test_two_ddp_sources_may_share_the_display_but_not_a_byte():
    receiver, frames, _ = made(DdpReceiver, 4)
    for sender, data, offset in (DESK, b"aa", 0), (STRANGER, b"xx", 1), (STRANGER, b"bb", 2):
        receiver.receive_from(sender, ddp(data, offset, 0x41), 0)
    assert frames == [b"aa\0\0", b"aabb"]


def test_an_artnet_sender_that_restarts_on_another_socket_is_not_late():
    receiver, frames, _ = made(ArtnetReceiver, 2)
    receiver.receive_from(DESK, artnet(0, b"aa", 9), 0)
    receiver.receive_from(DESKS_OTHER_SOCKET, artnet(0, b"bb", 1), 0)
    assert frames == [b"aa", b"bb"]


@pytest.mark.parametrize(
    ("data_type", "words"),
    [(0x0C, "0x0C (16-bit RGB)"), (0x13, "0x13 (8-bit HSL)"), (0x23, "--channels w"), (0x8B, "0x8B cannot")],
)
def test_an_unreadable_ddp_type_is_counted_and_named_and_keeps_no_one_out(data_type, words):
    receiver, frames, hints = made(DdpReceiver, 3, pixel_bytes=3)
    for _ in range(2):
        receiver.receive_from(STRANGER, ddp(b"xxxxxx", flags=0x41, data_type=data_type), 0)
    receiver.receive_from(DESK, ddp(b"abc", flags=0x41), 0)
    assert (frames, receiver.counts["ignored"], [words in hint for hint in hints]) == ([b"abc"], 2, [True])


def test_a_source_that_ends_does_not_unseat_another():
    ending = sacn(1, b"..", priority=200, options=0x40, source=3)
    assert shown(SacnReceiver, sacn(1, b"aa"), ending, sacn(1, b"bb", source=2), size=2) == [b"aa"]


def test_the_roster_has_each_name_and_rate_and_stays_small():
    receiver, _, _ = made(SacnReceiver, 2)
    for n in range(200):
        packet = sacn(1, b"ab", n)
        receiver.receive_from((f"198.51.100.{n}", 1), b"junk", n / 40)
        receiver.receive_from(DESK, packet[:44] + b"<b>\xff" + packet[48:], n / 40)
    desk, *others = receiver.roster.rows(199 / 40)
    assert (desk["name"], desk["frames_a_second"], desk["packets"]) == ("<b>\ufffd", 40, 200)
    assert [row["malformed"] for row in others] == [1] * 31
    assert receiver.roster.rows(9)[0]["frames_a_second"] == 0


def test_a_poll_is_told_every_universe_and_a_reply_is_not_answered():
    receiver, _, _ = made(ArtnetReceiver, 8 * 510, artnet_universe=0x1FD)
    receiver.endpoint_for = lambda _: ("192.0.2.9", 6454)
    replies = receiver.receive_from(DESK, POLL, 0)
    told = [[r[18] << 8 | r[19] << 4 | low for low in r[190 : 190 + r[173]]] for r in replies]
    assert told == [[0x1FD, 0x1FE, 0x1FF], [0x200, 0x201, 0x202, 0x203], [0x204]]
    assert {(len(r), r[:16]) for r in replies} == {(239, b"Art-Net\0\x00\x21\xc0\0\2\x09\x36\x19")}
    assert ([r[211] for r in replies], replies[0][174:178]) == ([1, 2, 3], b"\x80\x80\x80\0")
    assert receiver.receive_from(DESK, replies[0], 0) == []
    targeted = POLL[:12] + b"\x20\0"
    assert receiver.receive_from(DESK, targeted + b"\x01\xfc\0\0", 0) == []
    assert receiver.receive_from(DESK, targeted + b"\x01\xfd\0\0", 0) == replies


FULL = b"\1" * 510


@pytest.mark.parametrize(
    ("kind", "addressing", "packets", "cure"),
    [
        (ArtnetReceiver, {}, [artnet(2, FULL), artnet(1, FULL)], "--artnet-universe 1"),
        (ArtnetReceiver, {"artnet_universe": 1}, [artnet(0, FULL), artnet(1, FULL)], "--artnet-universe 0"),
        (SacnReceiver, {}, [sacn(41, FULL), sacn(40, FULL)], "--sacn-universe 40"),
        (SacnReceiver, {}, [sacn(1, FULL + b"\0\1")], "--universe-size 512"),
        (ArtnetReceiver, {"universe_size": 512}, [artnet(0, FULL)], "--universe-size 510"),
        (DdpReceiver, {}, [ddp(FULL, 3510), ddp(FULL, 3000)], "--ddp-offset 3000"),
        (ArtnetReceiver, {}, [artnet(7, FULL), artnet(0, FULL + b"\0\0"), artnet(1, FULL + b"\1\1")], None),
        (DdpReceiver, {"ddp_offset": 600}, [ddp(FULL), ddp(FULL, 510)], None),
        (DdpReceiver, {}, [], None),
    ],
)
def test_a_misfit_is_told_once_with_its_cure(kind, addressing, packets, cure):
    receiver, _, hints = made(kind, 1020, **addressing)
    for second in range(3):
        for packet in packets:
            receiver.receive(packet, second)
            receiver.advise(second)
    receiver.advise(math.inf)
    assert [hint.partition("; give ")[2] for hint in hints] == [cure] * bool(cure)
