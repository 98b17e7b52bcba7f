"""Ports shared with senders, on 127.0.0.1, and multicast groups, on fake sockets that record calls."""

import errno
import os
import queue
import socket
import sys
import threading
from contextlib import ExitStack
from unittest.mock import Mock

import click
import numpy as np
import pytest
import sacn

from dmchain.cli.sign._senders import receiving, sender_options
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.host.network import Addressing, ArtnetReceiver, Listener, SacnReceiver, sockets

from . import test_network as packets

HERE = "127.0.0.1"
linux = pytest.mark.skipif(sys.platform != "linux", reason="the rules of sharing are Linux's")


def served(colors, *options, send=None):
    """The first picture that `serve` would show on 16x16 pixels, and the protocols that it listens for."""

    found = []

    @click.command()
    @sender_options
    def command(senders):
        display = Display(chip="DM634", length=64, width=16, height=16, colors=colors)
        pictures = queue.Queue()
        with (
            receiving(senders, display, pictures.put, print) as listener,
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp,
        ):
            udp.bind((HERE, 0))
            for packet in send or ():
                udp.sendto(packet, (HERE, *listener.ports.values()))
            found.extend([send and pictures.get(timeout=10), [each.name for each in listener.ports]])

    command.main(["--ddp-port=0", "--sacn-port=0", "--artnet-port=0", *options], standalone_mode=False)
    return tuple(found)


@pytest.mark.parametrize(("options", "pixel"), [((), [9, 0, 0, 0]), (["--universe-size=510"], [0, 0, 0, 0])])
def test_rgbw_fills_its_universes_unless_told_otherwise(options, pixel):
    send = [packets.sacn(2, b"\x09" + bytes(511), sync=7), packets.sacn_sync(7)]
    picture, names = served("RGBW", "--channels=rgbw", "--no-ddp", "--no-artnet", *options, send=send)
    assert (picture[8, 0].tolist(), names) == (pixel, ["sACN"])


@pytest.mark.parametrize(("colors", "pixel"), [("RGBW", [1, 2, 250, 10]), ("RGB", [11, 12, 255])])
def test_ddp_marked_as_rgbw_needs_no_option(colors, pixel):
    packet = packets.ddp(bytes(1020) + bytes([1, 2, 250, 10]), flags=0x41)
    picture, _ = served(colors, "--no-sacn", "--no-artnet", send=[packet[:2] + b"\x1b" + packet[3:]])
    assert picture[15, 15].tolist() == pixel


@pytest.mark.parametrize(
    ("colors", "channels", "data_type", "data", "pixel"),
    [
        ("RGB", "rgb", 0x0C, "FFFF 0000 0000", [65_535, 0, 0]),
        ("RGB", "rgb", 0x1C, "0102 0304 FFFE 0002", [260, 774, 65_535]),
        ("RGBW", "rgbw16", 0x01, "0001 0002 0003 0400", [1, 2, 3, 1024]),
        ("W", "w", 0x24, "03E8", [1000]),
    ],
)
def test_ddp_of_16_bits_keeps_them(colors, channels, data_type, data, pixel):
    packet = packets.ddp(bytes.fromhex(data) * 2, flags=0x41)
    send = [packet[:2] + bytes([data_type]) + packet[3:]]
    picture, _ = served(colors, "--no-sacn", "--no-artnet", f"--channels={channels}", send=send)
    assert np.rint(picture[0, :3] * 65_535).tolist() == [pixel, pixel, [0] * len(pixel)]


@pytest.mark.parametrize(("channels", "y", "x"), [("rgb16", 5, 5), ("rgbw16", 4, 0), ("w16", 15, 15)])
def test_a_universe_holds_whole_pixels_of_16_bit_channels(channels, y, x):
    send = [packets.sacn(2, b"\x03\xe8", sync=7), packets.sacn_sync(7)]
    picture, _ = served("RGBW", f"--channels={channels}", "--no-ddp", "--no-artnet", send=send)
    assert picture[y, x, 0] == picture.sum() == 1000 / 65_535


def test_every_protocol_can_be_off():
    assert served("RGB", "--no-ddp", "--no-sacn", "--no-artnet") == (None, [])


@linux
@pytest.mark.parametrize("order", [1, -1], ids=["listener first", "sender first"])
@pytest.mark.slow(unless=["sender first"])
def test_the_sacn_package_sends_from_its_own_socket_on_the_same_port(order):
    arrived, senders = threading.Event(), []
    receiver = SacnReceiver(3, Addressing(), lambda frame: frame == b"\1\2\3" and arrived.set())
    with ExitStack() as stack:

        def start_sender():
            senders.append(sacn.sACNsender(bind_address=HERE, source_name="desk", universeDiscovery=False))
            senders[0].start()
            stack.callback(senders[0].stop)

        for start in (lambda: stack.enter_context(Listener(HERE, {receiver: 5568})), start_sender)[::order]:
            start()
        senders[0].activate_output(1)
        senders[0][1].multicast, senders[0][1].destination = False, HERE
        senders[0][1].dmx_data = (1, 2, 3)
        assert arrived.wait(10)
    assert [(row["address"], row["name"]) for row in receiver.roster.rows(0)] == [(HERE, "desk")]


def test_a_second_listener_is_refused_and_the_first_still_answers_polls():
    first, second = (ArtnetReceiver(5 * 510, Addressing(), print) for _ in range(2))
    with socket.create_server((HERE, 0)) as free:
        port = free.getsockname()[1]
    with Listener(HERE, {first: port}) as listener, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        with pytest.raises(InputError, match=r"another `dmchain serve` has it.*--no-artnet"):
            Listener(HERE, {second: port})
        udp.bind((HERE, 0))
        udp.settimeout(10)
        first.reply_port = udp.getsockname()[1]
        udp.sendto(b"Art-Net\0\x00\x20\0\x0e\0\0", (HERE, port))
        replies = [udp.recv(999), udp.recv(999)]
        assert [(row["protocol"], row["packets"]) for row in listener.senders()] == [("Art-Net", 1)]
    assert [(socket.inet_ntoa(reply[10:14]), reply[173]) for reply in replies] == [(HERE, 4), (HERE, 1)]


def test_a_poll_is_answered_on_the_protocols_port_and_on_its_own():
    receiver = ArtnetReceiver(3, Addressing(), print)
    assert receiver.reply_port == 6454
    with ExitStack() as stack:
        poller, standard = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        for udp in poller, standard:
            udp.bind((HERE, 0))
            udp.settimeout(10)
        receiver.reply_port = standard.getsockname()[1]
        listener = stack.enter_context(Listener(HERE, {receiver: 0}))
        poller.sendto(b"Art-Net\0\x00\x20\0\x0e\0\0", (HERE, listener.ports[receiver]))
        assert [udp.recv(999)[:10] for udp in (standard, poller)] == [b"Art-Net\0\x00\x21"] * 2


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), ValueError("closed file")])
@pytest.mark.slow
def test_frames_go_on_after_callbacks_fail(error):
    hints, frames = queue.Queue(), queue.Queue()

    def say(hint):
        hints.put(hint)
        raise error

    def show(frame):
        if frame.startswith(b"!"):
            raise error
        frames.put(frame)

    receiver = ArtnetReceiver(4, Addressing(universe_size=2), show)
    with Listener(HERE, {receiver: 0}, say) as listener, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((HERE, 0))
        udp.connect((HERE, listener.ports[receiver]))
        udp.send(packets.artnet(7, b".."))
        assert "--artnet-universe 7" in hints.get(timeout=10)
        udp.send(packets.artnet(0, b"!!"))  # incomplete, so the timer shows it
        assert str(error) in hints.get(timeout=10)
        for universe, data in (0, b"!!"), (1, b"!!"), (0, b"abc"), (1, b"cd"):
            udp.send(packets.artnet(universe, data))
        assert frames.get(timeout=10).startswith(b"ab")
        assert "--universe-size 3" in hints.get(timeout=10)


def test_a_receiver_of_ones_own_is_still_called_with_a_packet_and_a_time():
    class Echo(ArtnetReceiver):
        def receive(self, packet, now_s):
            return packet

    assert Echo(3, Addressing(), print).receive_from((HERE, 1), b"hello", 0) == [b"hello"]


@pytest.fixture
def stand_ins(monkeypatch, tmp_path):
    """Fake sockets, listed as they are opened. As on Linux, each can join 20 groups."""
    opened = []

    class StandIn(ExitStack):
        limit = 20

        def __init__(self, family, kind):
            super().__init__()
            self.address, self.joined, self.is_open = None, [], True
            self.callback(setattr, self, "is_open", False)
            self.setblocking, self.fileno = Mock(), lambda: 2
            opened.append(self)

        def bind(self, address):
            self.address = address

        def getsockname(self):
            return self.address

        def setsockopt(self, level, option, value):
            if (level, option) == (socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP):
                if len(self.joined) == self.limit:
                    raise OSError(errno.ENOBUFS, os.strerror(errno.ENOBUFS))
                self.joined.append((socket.inet_ntoa(value[:4]), socket.inet_ntoa(value[4:])))

    monkeypatch.setattr(sockets, "socket", Mock(wraps=socket, **_constants(), socket=StandIn))
    monkeypatch.setattr(sockets, "_SOCKET_TABLE", tmp_path / "udp")
    return opened


def _constants():
    return {name: value for name, value in vars(socket).items() if name.isupper()}


def joining(address):
    receiver, hints = SacnReceiver(45 * 510, Addressing(sacn_universe=250), print), []
    receiver.say = hints.append
    return sockets.SharedPort(address, 5568, receiver, Mock()), receiver, hints


GROUPS = [f"239.255.0.{low}" for low in range(250, 256)] + [f"239.255.1.{low}" for low in range(39)]


@linux
@pytest.mark.parametrize("address", ["0.0.0.0", "192.0.2.9", HERE])
def test_data_and_sync_groups_are_joined_only_beyond_loopback(stand_ins, address):
    port, receiver, hints = joining(address)
    port.join_groups()
    for sync in range(1, 100):
        receiver.receive(packets.sacn(250, b"ab", sync, sync=sync), 0)
        port.join_groups()
    wanted = [] if address == HERE else GROUPS + [f"239.255.0.{sync}" for sync in range(1, 9)]
    assert [each for udp in stand_ins for each in udp.joined] == [(group, address) for group in wanted]
    if address == "192.0.2.9":
        assert [udp.address for udp in stand_ins if udp.joined] == [(group, 5568) for group in wanted]
    port.close()
    assert (hints, [udp for udp in stand_ins if udp.is_open]) == ([], [])


def test_a_refused_group_is_told_once(stand_ins):
    port, _, hints = joining("0.0.0.0")
    type(stand_ins[0]).limit = 0
    port.join_groups()
    assert [hint.split(": ")[1] for hint in hints] == ["cannot join 239.255.0.250"]


@linux
def test_groups_outlast_taking_the_port_back_and_a_nearer_socket_is_told(stand_ins):
    port, _, hints = joining("0.0.0.0")
    port.join_groups()
    here = f"{int.from_bytes(socket.inet_aton(HERE), sys.byteorder):08X}"
    rows = [f"0: {address}:15C0 0 0 0 0 0 0 0 {inode}" for inode, address in [(-1, "0"), (-2, here)]]
    sockets._SOCKET_TABLE.write_text("\n".join(["heading", *rows]))
    port.reclaim()
    count = len(stand_ins)
    port.reclaim()
    assert (stand_ins[0].is_open, len(stand_ins)) == (False, count)
    assert [group for udp in stand_ins if udp.is_open for group, _ in udp.joined] == GROUPS
    assert [hint.split("; ")[1] for hint in hints] == ["--listen 127.0.0.1 takes it back"]
