"""The three protocols' rules, on packets laid out here byte by byte."""

import json
import random

import pytest

from dmchain.host.network import Addressing, ArtnetReceiver, DdpReceiver, SacnReceiver


def ddp(data=b"", offset=0, flags=0x40, device=1, length=None, data_type=0):
    length = len(data) if length is None else length
    return bytes([flags, 0, data_type, device]) + offset.to_bytes(4) + length.to_bytes(2) + data


def artnet(universe, data, sequence=0):
    header = b"Art-Net\0\x00\x50\0\x0e" + bytes([sequence, 0])
    return header + universe.to_bytes(2, "little") + len(data).to_bytes(2) + data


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
    assert json.loads(reply[10:])["config"]["ports"] == [{"port": 0, "ts": "0", "l": "16", "ss": 0}]


def pushed(frame, size):
    """The packets of a sender that sets the push flag on each."""
    return [ddp(frame[at : at + size], at, 0x41) for at in range(0, len(frame), size)]


@pytest.mark.parametrize("size", [1, 2, 4, 5, 9])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (3, 0), (0, 3), (4, 7)])
def test_ddp_that_pushes_every_packet_does_not_tear(size, before, after):
    frames = [b"abcdef", b"ghijkl", b"mnopqr"]
    packets = [each for frame in frames for each in pushed(bytes(before) + frame + bytes(after), size)]
    assert shown(DdpReceiver, *packets, size=6, ddp_offset=before) == frames


@pytest.mark.parametrize("size", [2, 4])
def test_ddp_shorter_than_the_display_waits_only_at_its_first_frame(size):
    first, second = pushed(b"abcd", size), pushed(b"efgh", size)
    assert shown(DdpReceiver, *first, 0.04, size=5) == []
    assert shown(DdpReceiver, *first, 0.05, size=5) == [b"abcd\0"]
    assert shown(DdpReceiver, *first, *second, size=5) == [b"abcd\0", b"efgh\0"]


def test_ddp_that_pushes_only_its_last_packet_never_waits():
    assert shown(DdpReceiver, ddp(b"a"), ddp(b"b", 1, 0x41)) == [b"ab\0\0"]


@pytest.mark.parametrize(("lost", "damaged"), [(0, b"aabbbb"), (1, b"bbaabb"), (2, b"bbbbaa")])
def test_a_lost_ddp_packet_does_not_tear_later_frames(lost, damaged):
    packets = [each for letter in (b"a", b"b", b"c") for each in pushed(letter * 6, 2)]
    del packets[3 + lost]
    assert shown(DdpReceiver, *packets, size=6) == [b"aaaaaa", damaged, b"cccccc"]


def test_a_slow_wipe_of_single_ddp_values_is_seen_to_move():
    packets = [each for n in range(20) for each in (n * 0.04, ddp(b"x", n, 0x41))]
    assert [frame.count(b"x") for frame in shown(DdpReceiver, *packets, size=99)] == [7, 14]


def test_ddp_shows_only_types_with_8_bit_values():
    def readable(**addressing):
        packets = [ddp(bytes([n]) * 3, flags=0x41, data_type=n) for n in range(256)]
        return {frame[0] for frame in shown(DdpReceiver, *packets, 1, size=3, **addressing)}

    assert readable(pixel_bytes=3) == {0, 1, 0x03, 0x08, 0x0B, 0x18, 0x1B}
    assert readable(pixel_bytes=1) - readable(pixel_bytes=3) == {0x20, 0x23}
    sync = ddp(flags=0x41, data_type=0x80)  # as xLights sends it
    assert shown(DdpReceiver, sync, ddp(b"abcd"), sync) == [b"abcd"]


@pytest.mark.parametrize(
    ("numbers", "taken"),
    [
        ([5, 7, 6, 8], [5, 7, 8]),
        ([254, 1, 255, 2], [254, 1, 2]),
        ([254, 255, 0, 1], [254, 255, 0, 1]),
        ([50, 31, 30], [50, 30]),
        ([1, 2, 2, 3], [1, 2, 3]),
        ([9, 0, 0], [9, 0, 0]),
        ([1, 1, 1], [1, 1, 1]),
    ],
    ids=["late", "late at the wrap", "through 0", "restart", "duplicate", "unused", "never counts"],
)
def test_artnet_drops_packets_that_were_overtaken(numbers, taken):
    frames = shown(ArtnetReceiver, *(artnet(0, bytes([n]), n) for n in numbers), size=1)
    assert [frame[0] for frame in frames] == taken


def test_artnet_keeps_a_sequence_for_each_universe_and_forgets_it_after_silence():
    first, second = (artnet(0, b"aa", 9), artnet(1, b"aa", 5)), (artnet(0, b"bb", 3), artnet(1, b"bb", 4))
    assert shown(ArtnetReceiver, *first, 2.4, *second) == [b"aaaa"]
    assert shown(ArtnetReceiver, *first, 2.6, *second) == [b"aaaa", b"bbbb"]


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
