"""The whole bench over SPI: any clock and phase, a damaged wire, resets, and the host's deadlines."""

import numpy as np
import pytest

from dmchain.display import Display
from dmchain.errors import DmchainError
from dmchain.host import Device, SilentDevice
from dmchain.host.client import Client
from dmchain.protocol import Request, frame_packet, packet
from dmchain.sim import Simulation

DISPLAY = Display(chip="DM631", length=1, width=5, height=1, gamma=1, link="spi")
# Its refresh is many times as long as a frame on the link.
SCANNED = Display(chip="DM13A", length=1, scan_rows=2, depth=8, width=16, height=2, colors="W", link="spi")


@pytest.fixture
def sim():
    with Simulation(DISPLAY, engine="verilator") as sim:
        yield sim


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def send_whole(port, bits, random):
    port.write_bits(bits)


def send_with_pauses(port, bits, random):
    for part in np.split(bits, 8 * np.sort(random.integers(0, len(bits) // 8, 4))):
        port.write_bits(part)
        port.sleep(random.uniform(0, 20e-6))


def send_with_cut_bytes_between(port, bits, random):
    """A part of a byte at the end of a select is discarded, so the packet is still whole."""
    for part in np.split(bits, 8 * np.sort(random.integers(0, len(bits) // 8, 3))):
        port.write_bits(np.append(part, random.integers(0, 2, random.integers(1, 8))))


def inside(bits, random):
    return random.integers(16, len(bits) - 24)


def cut_a_byte(port, bits, random):
    for part in np.split(bits, [inside(bits, random) | 1]):
        port.write_bits(part)


def add_a_clock(port, bits, random):
    port.write_bits(np.insert(bits, at := inside(bits, random), bits[at]))


def lose_a_clock(port, bits, random):
    port.write_bits(np.delete(bits, inside(bits, random)))


HARMLESS = send_whole, send_with_pauses, send_with_cut_bytes_between
HARMFUL = cut_a_byte, add_a_clock, lose_a_clock


@pytest.mark.slow(unless=["False"])
@pytest.mark.parametrize("every_case", [False, True])
def test_at_any_clock_and_phase_only_whole_frames_are_shown(sim, every_case, exhaustive):
    random, client, latched = np.random.default_rng(21), Client(DISPLAY, sim.port), set()
    client.send_levels(shown := np.zeros(16, int))
    client.wait_idle()
    sim.stride = 256  # under one shift of the chain
    sim.between_runs = lambda: latched.add(tuple(sim.latched.ravel()))
    rates_mhz = [*range(1, 31), 12.5, 50 / 3, *random.uniform(1, 30, 100 if exhaustive else 4)]
    for mhz in rates_mhz:
        for send in HARMLESS + HARMFUL if every_case else (random.choice(HARMLESS), random.choice(HARMFUL)):
            sim.port.hz, sim.port.phase, levels = 1e6 * mhz, random.random(), random.integers(0, 4096, 16)
            latched.clear()
            send(sim.port, bits_of(frame_packet(DISPLAY, levels)), random)
            status = client.identify()
            sim.run(2.5 * sim.timing.swap_s)
            before, shown = shown, levels if send in HARMLESS else shown
            assert status.damaged == (send in HARMFUL), (mhz, send)
            assert latched <= {tuple(before), tuple(shown)}, (mhz, send)
            assert sim.latched.ravel().tolist() == shown.tolist(), (mhz, send)
    assert sim.measure().levels.tolist() == shown.tolist() and not sim.violations


@pytest.mark.slow
def test_a_clock_that_is_too_fast_spoils_the_packets(sim):
    sim.port.hz = sim.clock_hz
    with pytest.raises(DmchainError, match="lower spi_mhz"):
        Client(DISPLAY, sim.port, timeout_s=0.002).send_levels(np.arange(16) * 255)


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.slow
def test_each_frame_is_sent_once_and_as_soon_as_it_can_be_shown(wait):
    with Simulation(SCANNED, engine="verilator") as sim:
        (client := Client(SCANNED, sim.port)).wait_idle()
        sent, write, start_s = [], sim.port.write, sim.seconds
        sim.port.write = lambda data: (sent.append(data), write(data))
        for dot in 255 * np.eye(32, dtype=int):
            client.send_levels(dot, wait)
        assert len(sent) == 32 and sim.seconds - start_s < 32 * sim.timing.swap_s
        sim.measure()
        assert sim.exposure().lit_s.all()


@pytest.mark.parametrize("direction", ["write", "exchange"])
def test_damage_in_either_direction_is_made_good(sim, direction):
    random, client, whole = (
        np.random.default_rng(3),
        Client(DISPLAY, sim.port, 0.004),
        getattr(sim.port, direction),
    )
    hits = [False]

    def spoil(data):
        if len(data) < 30:  # a poll, or an IDENTIFY
            return data
        hits.append(not hits[-1] and random.random() < 0.5)
        at = random.integers(4, 28)
        return data[:at] + bytes([data[at] ^ hits[-1] << random.integers(8)]) + data[at + 1 :]

    spoilt = {"write": lambda data: whole(spoil(data)), "exchange": lambda data: spoil(whole(data))}
    setattr(sim.port, direction, spoilt[direction])
    for frames in random.integers(0, 4096, (4, 2, 16)):
        for frame in frames:
            client.send_levels(frame, wait=False)
        client.wait_idle()
        assert sim.measure().levels.tolist() == frames[-1].tolist()
    assert sum(hits) > 1


def test_a_reset_at_any_moment_of_a_stream_is_made_good(sim, exhaustive):
    random, device = np.random.default_rng(4), Device(DISPLAY, sim.port)
    device._client.timeout_s = 0.004  # a lost request is noticed after a quarter of this
    device.set_brightness(20)
    resets_at = []

    def trip():
        if resets_at and sim.cycles >= resets_at[0]:
            resets_at.clear()
            sim.stride = 4096
            sim.reset()

    sim.between_runs = trip
    for _ in range(200 if exhaustive else 12):
        sim.stride = 64
        resets_at.append(sim.cycles + random.integers(3000))
        while resets_at:
            device.show(lit := random.integers(0, 2, (1, 5, 3)).astype(float), wait=False)
        device.keep_alive()
        device.keep_alive()
        assert sim.latched.ravel().tolist() == [*(819 * lit.ravel()), 0]


def test_what_an_earlier_program_left_unread_misleads_no_later_one(sim):
    sim.run(100e-6)
    sim.port.write(packet(Request.ALL_ONES))  # its findings stay in the controller
    sim.port.write(packet(Request.IDENTIFY, tag=1) + packet(Request.FRAME, bytes(24))[:9])
    sim.run(0.001)
    sim.inject("open:0:0:7")
    assert [fault.output for fault in Client(DISPLAY, sim.port).diagnose().faults] == [7]


@pytest.mark.parametrize(
    ("stuck", "error", "words"),
    [
        (lambda byte: 0x00, SilentDevice, "link = 'spi'"),
        (lambda byte: 0xFF, SilentDevice, "link = 'spi'"),
        (lambda byte: byte | (byte >> 5 == 1), DmchainError, "never finishes"),
    ],
    ids=["low", "high", "waiting"],
)
@pytest.mark.slow(unless=["low", "high"])
def test_every_wait_ends(sim, stuck, error, words):
    (client := Client(DISPLAY, sim.port, timeout_s=0.002)).wait_idle()
    exchange = sim.port.exchange
    sim.port.exchange = lambda data: bytes(map(stuck, exchange(data)))
    with pytest.raises(error, match=words):
        for _ in range(2):
            client.send_levels(np.arange(16), wait=False)
    assert sim.seconds < 0.1
