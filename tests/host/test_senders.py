"""Frames from real senders, through real sockets, all on 127.0.0.1."""

import queue
import socket
import struct
from contextlib import closing

import numpy as np
import pytest
import sacn
from ledfx_senders.artnet import ArtNetSender
from ledfx_senders.ddp import DDPSender
from ledfx_senders.e131 import ChannelLayout, E131Sender
from sacn.sending.sender_socket_base import SenderSocketBase
from stupidArtnet import StupidArtnet

from dmchain.errors import InputError
from dmchain.host.network import Addressing, ArtnetReceiver, DdpReceiver, Listener, SacnReceiver
from dmchain.host.network.senders import SenderTable

HERE = "127.0.0.1"
PIXELS = 600  # four universes, or two DDP packets
FRAMES = np.random.default_rng(6).integers(0, 256, (3, PIXELS, 3), np.uint8)


@pytest.fixture
def udp():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind((HERE, 0))
        yield udp


@pytest.fixture
def listen(request):
    """Start a receiver, and return its port and a check that a way of sending shows each frame exactly."""

    def listen(kind, **addressing):
        shown = queue.Queue()
        receiver = kind(PIXELS * 3, Addressing(**addressing), shown.put)
        listener = Listener(HERE, {receiver: 0}).__enter__()
        request.addfinalizer(listener.__exit__)

        def check(send):
            for frame in FRAMES:
                send(frame)
                # A busy machine can pause a sender in mid-frame, which rightly shows the part that came.
                while shown.get(timeout=10) != frame.tobytes():
                    pass
            assert receiver.counts["malformed"] == 0

        return listener.ports[receiver], check

    return listen


def universes(frame, size=510):
    data = frame.tobytes()
    return [data[start : start + size] for start in range(0, len(data), size)]


def test_ledfx_ddp(listen):
    port, check = listen(DdpReceiver)
    with closing(DDPSender(PIXELS * 3, destination=HERE, port=port)) as sender:
        check(sender.send)


@pytest.mark.parametrize("size", [510, 512, 171])
def test_ledfx_artnet(listen, size):
    port, check = listen(ArtnetReceiver, universe_size=size)
    sender = ArtNetSender(
        destination=HERE, port=port, broadcast=False, universe=0, packet_size=size, even_packet_size=False,
        dmx_start_address=1, pixel_count=PIXELS, pixels_per_device=0, pre_amble=b"", post_amble=b"",
        rgb_order="RGB", white_mode="None",
    )  # fmt: skip
    with closing(sender):
        check(sender.send)


def test_ledfx_sacn(listen, udp):
    # On a socket this sender would multicast its discovery packets, so it only records, and we deliver.
    port, check = listen(SacnReceiver)
    sender = E131Sender._test_sender(
        ChannelLayout(PIXELS * 3), destination=HERE, source_name="t", mode="capture"
    )

    def send(frame):
        before = len(sender._engine.captures())
        sender.send(frame)
        for packet, _ in sender._engine.captures()[before:]:
            udp.sendto(packet, (HERE, port))

    with closing(sender):
        check(send)


@pytest.mark.parametrize("sync", [False, True])
def test_stupidartnet(listen, sync):
    port, check = listen(ArtnetReceiver, artnet_universe=254)
    senders = [StupidArtnet(HERE, 254 + n, 510, source_address=(HERE, 0), port=port) for n in range(4)]

    def send(frame):
        for sender, data in zip(senders, universes(frame), strict=True):
            sender.set(data.ljust(510, b"\0"))
            sender.show()
        if sync:
            senders[0].send_artsync()

    check(send)


@pytest.mark.parametrize("sync", ["none", "delivered", "lost"])
@pytest.mark.slow(unless=["none", "delivered"])
def test_sacn(listen, udp, sync):
    port, check = listen(SacnReceiver, universe_size=512)

    class Loopback(SenderSocketBase):
        """A replacement for the package's own socket, which would multicast its sync packets."""

        def send_unicast(self, data, destination):
            udp.sendto(bytes(data.getBytes()), (HERE, port))

        def send_multicast(self, data, destination, ttl):
            if sync == "delivered":
                self.send_unicast(data, destination)

        def stop(self):
            pass

    sender = sacn.sACNsender(universeDiscovery=False, socket=Loopback(None))
    for universe in 1, 2, 3, 4:
        sender.activate_output(universe)

    def send(frame):
        for universe, data in enumerate(universes(frame, 512), 1):
            sender[universe].dmx_data = tuple(data)
        if sync == "none":
            sender._sender_handler.on_periodic_callback(0)  # one turn of its sending thread
        else:
            sender.flush()

    check(send)


def test_a_port_in_use_is_refused(udp):
    with pytest.raises(InputError, match=r"cannot listen for DDP on 127.0.0.1 port \d+: .*choose another"):
        Listener(HERE, {DdpReceiver(3, Addressing(), print): udp.getsockname()[1]})


@pytest.mark.parametrize("rate", [0.3, 1, 40])
def test_a_steady_rate_reads_the_same_at_any_moment_and_is_zero_when_it_stops(rate):
    table, readings = SenderTable(), set()
    for frame in range(12):
        table.count("a", "frames", frame / rate)
        readings |= {
            table.rows((frame + part) / rate)[0]["frames_a_second"] for part in (0, 0.5, 1.05) if frame
        }
    assert (readings, table.rows(12 / rate + 3)[0]["frames_a_second"]) == ({rate}, 0)


def test_a_hint_stands_exactly_while_its_cause_sends():
    receiver, now_s = DdpReceiver(6, Addressing(), lambda frame: None), 0

    def after(seconds, offset):
        nonlocal now_s
        for _ in range(4 * seconds):
            now_s += 0.25
            if offset is not None:
                receiver.receive(struct.pack(">BBBBIH", 0x41, 0, 0x0B, 1, offset, 6) + bytes(6), now_s)
            receiver.advise(now_s)
        return ["--ddp-offset 3000" in words for words in receiver.hints(now_s)]

    assert [after(1, 3000), after(1, 0), after(4, 3000), after(3, None)] == [[True], [], [True], []]
