"""The three protocols' rules, on packets laid out here byte by byte."""

import json
import random

import pytest

from dmchain.host.network import Addressing, ArtnetReceiver, DdpReceiver, SacnReceiver


def ddp(data=b"", offset=0, flags=0x40, device=1, length=None):
    length = len(data) if length is None else length
    return bytes([flags, 0, 0, device]) + offset.to_bytes(4) + length.to_bytes(2) + data


def artnet(universe, data):
    return b"Art-Net\0\x00\x50\0\x0e\0\0" + universe.to_bytes(2, "little") + len(data).to_bytes(2) + data


ART_SYNC = b"Art-Net\0\x00\x52\0\x0e\0\0"


def sacn_root(root_vector, framing_vector, source=1):
    return (
        b"\0\x10\0\0ASC-E1.17\0\0\0\x70\0"
        + root_vector.to_bytes(4)
        + bytes([source]) * 16
        + b"\x70\0"
        + framing_vector.to_bytes(4)
    )


def sacn(universe, data, sequence=0, priority=100, sync=0, options=0, start_code=0, source=1):
    framing = bytes(64) + bytes([priority, 0, sync, sequence, options, 0, universe])
    values = b"\x70\0\x02\xa1\0\0\0\1" + (len(data) + 1).to_bytes(2) + bytes([start_code]) + data
    return sacn_root(4, 2, source) + framing + values


def sacn_sync(universe):
    return sacn_root(8, 1) + bytes([0, 0, universe, 0, 0])


def shown(kind, *packets, size=4, **addressing):
    """The frames that these packets show, with two channels a universe. A number among them sets the time."""
    frames, now_s = [], 0
    receiver = kind(size, Addressing(universe_size=2, **addressing), frames.append)
    for packet in packets:
        if isinstance(packet, bytes):
            receiver.receive(packet, now_s)
        elif (now_s := packet) >= receiver.due_s:
            receiver.flush()
    return frames


def test_ddp_shows_at_a_push_once_the_sender_has_pushed():
    packets = ddp(b"ab"), ddp(b"cd", 2, 0x41), ddp(b"efgh"), 1, ddp(b"i"), ddp(flags=0x41, device=255)
    assert shown(DdpReceiver, *packets) == [b"abcd", b"ifgh"]


def test_ddp_serves_a_sender_that_never_pushes():
    assert shown(DdpReceiver, ddp(b"ab"), ddp(b"cd", 2), ddp(b"e"), 1) == [b"abcd", b"ebcd"]


def test_ddp_takes_its_part_of_a_larger_show():
    assert shown(DdpReceiver, ddp(b"..abcd..", 998, 0x41), ddp_offset=1000) == [b"abcd"]


def test_ddp_skips_a_timecode_and_other_devices():
    packets = ddp(b"TIMEabcd", flags=0x51, length=4), ddp(b"{..}", flags=0x41, device=250)
    assert shown(DdpReceiver, *packets) == [b"abcd"]


def test_ddp_answers_a_search_for_controllers():
    reply = DdpReceiver(48, Addressing(), print).receive(ddp(flags=0x42, device=250), 0)
    assert (reply[0], reply[3], int.from_bytes(reply[8:10])) == (0x45, 250, len(reply) - 10)
    assert json.loads(reply[10:])["config"]["ports"][0]["l"] == 16


def test_universes_make_one_frame_out_of_order_and_their_padding_is_dropped():
    packets = artnet(1, b"cd.."), artnet(0, b"ab.."), artnet(2, b"ef.."), artnet(3, b"..")
    assert shown(ArtnetReceiver, *packets, size=6) == [b"abcdef"]
    assert shown(ArtnetReceiver, artnet(2, b"ef"), artnet(1, b"cd"), artnet(0, b"ab"), size=6) == [b"abcdef"]


def test_a_lost_universe_does_not_tear_later_frames():
    packets = artnet(1, b"aa"), artnet(0, b"bb"), artnet(1, b"bb"), artnet(0, b"cc"), artnet(1, b"cc")
    assert shown(ArtnetReceiver, *packets) == [b"\0\0aa", b"bbbb", b"cccc"]


def test_artnet_waits_for_sync_until_four_seconds_pass_without_one():
    frame = artnet(0, b"ab"), artnet(1, b"cd")
    assert shown(ArtnetReceiver, ART_SYNC, *frame, 3.9) == []
    assert shown(ArtnetReceiver, ART_SYNC, *frame, ART_SYNC) == [b"abcd"]
    assert shown(ArtnetReceiver, ART_SYNC, 4.1, *frame) == [b"abcd"]


def test_sacn_waits_for_the_sync_that_it_names():
    frame = sacn(1, b"ab", sync=7), sacn(2, b"cd", sync=7)
    assert shown(SacnReceiver, *frame, sacn_sync(8), 1) == []
    assert shown(SacnReceiver, *frame, sacn_sync(7)) == [b"abcd"]


def test_sacn_stops_waiting_for_a_sync_that_never_comes():
    packets = [sacn(u, bytes([n, n]), sequence=n, sync=7) for n in (1, 2, 3) for u in (1, 2)]
    assert shown(SacnReceiver, *packets) == [b"\1\1\1\1", b"\2\2\2\2", b"\3\3\3\3"]
    assert shown(SacnReceiver, *packets[:2], 2.6) == [b"\1\1\1\1"]


@pytest.mark.parametrize(("step", "taken"), [(1, True), (0, False), (-19, False), (-20, True), (100, True)])
def test_sacn_drops_packets_that_were_overtaken(step, taken):
    frames = shown(SacnReceiver, sacn(1, b"aa", 255), sacn(1, b"bb", (255 + step) % 256), size=2)
    assert frames == [b"aa", b"bb"][: 1 + taken]


def test_sacn_follows_the_highest_priority_until_it_ends_or_falls_silent():
    high, low = sacn(1, b"HI", priority=150), sacn(1, b"lo", source=2)
    assert shown(SacnReceiver, low, high, 2.4, low, size=2) == [b"lo", b"HI"]
    assert shown(SacnReceiver, high, 2.6, low, size=2) == [b"HI", b"lo"]
    assert shown(SacnReceiver, high, sacn(1, b"..", 1, options=0x40), low, size=2) == [b"HI", b"lo"]


def test_sacn_shows_neither_previews_nor_other_start_codes():
    assert (
        shown(SacnReceiver, sacn(1, b"ab", options=0x80), sacn(1, b"ab", 1, start_code=0xDD), 9, size=2) == []
    )


PROTOCOLS = [
    (DdpReceiver, ddp(b"abcd", flags=0x41)),
    (SacnReceiver, sacn(1, b"abcd")),
    (ArtnetReceiver, artnet(0, b"abcd")),
]


@pytest.mark.parametrize(("kind", "packet"), PROTOCOLS, ids=["ddp", "sacn", "artnet"])
def test_cut_off_and_foreign_packets_are_counted_and_dropped(kind, packet):
    frames = []
    receiver = kind(4, Addressing(), frames.append)
    bad = [packet[:length] for length in range(len(packet))] + [b"\xff" + packet[1:]]
    for each in [*bad, packet]:
        receiver.receive(each, 0)
    assert (frames, receiver.counts["malformed"]) == ([b"abcd"], len(bad))


@pytest.mark.parametrize(("kind", "packet"), PROTOCOLS, ids=["ddp", "sacn", "artnet"])
def test_damaged_packets_never_change_the_size_of_a_frame(kind, packet):
    rng = random.Random(1)
    damaged = [
        bytes(rng.randrange(256) if rng.random() < 0.05 else byte for byte in packet) for _ in range(3000)
    ]
    assert {len(frame) for frame in shown(kind, *damaged)} == {4}
