"""The link, with packets built here by hand from docs/link.md, and damaged on purpose."""

import zlib
from dataclasses import replace
from math import ceil

import numpy as np
import pytest
from cobs import cobs

from dmchain.errors import InputError
from dmchain.host.client import Client, SilentDevice
from dmchain.host.diagnosis.faults import Fault
from dmchain.protocol import Request, Result, Status, frame_packet, pack_words, packet, parse_reply
from dmchain.protocol.build import Build, digest


def by_hand(*body):
    return cobs.encode(bytes(body) + zlib.crc32(bytes(body)).to_bytes(4, "little")) + b"\0"


def replies(rig, data):
    """What comes back until the line is quiet."""
    rig.sim.port.write(data)
    received = b""
    while chunk := rig.sim.port.read(1000):
        received += chunk
    return [parse_reply(encoded) for encoded in received.split(b"\0")[:-1]]


def test_the_documented_bytes_show_a_frame_and_get_the_documented_answer(bench):
    rig = bench("dm13h")
    rig.sim.port.write(by_hand(0x52, 0x01, 0x00, 0x00, 0x80))
    reply = rig.sim.port.read(26)
    assert (reply[0], reply[-1], {byte >> 4 for byte in reply[1:-1]}) == (25, 0, {4})
    body = bytes(low & 15 | (high & 15) << 4 for low, high in zip(reply[1:-1:2], reply[2::2], strict=True))
    assert zlib.crc32(body[:8]).to_bytes(4, "little") == body[8:]
    assert (body[0], body[1] & 0x83) == (0x52, 0)
    # Version 1, DM13H, 2 chips, 1 chain, 1 row, 1 bit, readback, revision 3.
    identity = 1 | 3 << 4 | 2 << 8 | 1 << 18 | 1 << 23 | 1 << 29 | 1 << 35
    assert int.from_bytes(body[2:8], "little") == identity | 4 << 37
    assert rig.shows([1] + [0] * 30 + [1])


def test_the_build_request_gives_the_clock_and_the_digest_in_place_of_the_identity(bench):
    rig = bench("dm13h")
    rig.client.set_gbc(3)
    build, status = replies(rig, by_hand(0x3F) + bytes(30) + by_hand(0x41))
    assert (build.tag, build.result, build.revision, build.adjusted) == (3, Result.DONE, 4, 1)
    assert Build.from_status(build) == Build(system_khz=50_000, digest=digest(rig.display))
    assert (status.tag, status.chip, status.length) == (4, 3, 2)


@pytest.mark.parametrize("level", [0, 1, 0xFFF])
@pytest.mark.slow
def test_long_runs_with_and_without_zeros_pass_through_cobs(bench, level):
    rig = bench("dm631-long")
    assert rig.shows(rig.show(level))


@pytest.mark.parametrize(
    ("body", "result"),
    [
        ((0x02, 1, 2, 3), Result.WRONG_SIZE),
        ((0x02, 1, 2, 3, 4, 5), Result.WRONG_SIZE),
        ((0x02, *[1] * 12), Result.WRONG_SIZE),
        ((0x02,), Result.WRONG_SIZE),
        ((0x01, 0), Result.WRONG_SIZE),
        ((0x09, 1, 2), Result.WRONG_SIZE),
        ((0x03, *[1] * 32), Result.UNSUPPORTED),
        ((0x05, 7), Result.UNSUPPORTED),
        ((0x0E,), Result.UNSUPPORTED),
        ((0x00,), Result.UNSUPPORTED),
    ],
)
def test_a_whole_packet_that_makes_no_sense_is_answered_and_changes_nothing(bench, body, result):
    rig = bench("dm13h")
    picture = rig.show()
    (status,) = replies(rig, by_hand(*body))
    assert (status.request, status.result) == (body[0], result)
    assert rig.shows(picture)
    assert rig.sim.gbc == [[64, 64]]


def test_damaged_settings_curves_and_dimming_change_nothing(bench):
    def damaged(request, payload):
        data = bytearray(packet(request, payload))
        data[-2] ^= 0x80 if data[-2] != 0x80 else 1
        return bytes(data)

    rig = bench("dm634")
    rig.client.set_curve(np.arange(256) * 3)
    rig.client.set_gbc(5)
    rig.show(3)
    assert replies(rig, damaged(Request.SETTINGS, b"\xfe\xfe") + damaged(Request.CURVE, b"\xff" * 512)) == []
    assert rig.client.identify().damaged
    assert not rig.client.identify().damaged
    rig.client.restart()
    assert rig.sim.gbc == [[5, 5]]
    assert rig.shows(rig.show(6))

    rig = bench("dm137")
    rig.show()
    rig.sim.port.write(damaged(Request.DIMMING, b"\x10"))
    assert rig.sim.measure().lit_share == 1


def spoil(random, data):
    """One of the things that happen to a packet on its way. `data` has no delimiters."""
    at, byte = int(random.integers(len(data))), bytes([random.integers(256)])
    flipped = bytes([data[at] ^ 1 << random.integers(8)])
    return [
        data[:at] + flipped + data[at + 1 :],
        data[:at] + data[at + 1 :],
        data[:at] + byte + data[at:],
        data[:at] + random.bytes(4) + data[at + 4 :],
        random.bytes(random.integers(1, 40)) + data,
        data[:at],
        data[:at] + data,
    ][random.integers(7)]


@pytest.mark.parametrize("name", ["dm13h", "dm631-long"])
@pytest.mark.parametrize("baud_error", [-0.02, 0, 0.02])
@pytest.mark.slow(unless=["-0.02-dm13h", "0.02-dm13h"])
def test_no_fault_on_the_link_shows_a_wrong_frame_or_costs_the_next_packet(
    bench, name, baud_error, exhaustive
):
    rig = bench(name, baud_error=baud_error)
    random, sim = np.random.default_rng(round(100 + 100 * baud_error)), rig.sim
    odd = np.arange(rig.display.outputs) % 2
    shown = rig.show(0)
    sim.exposure()
    for number in range(1750 if exhaustive else 40):
        # Only the frames that are damaged light odd outputs.
        data = frame_packet(rig.display, rig.picture() | odd)[1:-1]
        while data in (spoilt := spoil(random, data)).split(b"\0") or spoilt[1:] == data[1:]:
            pass
        good = rig.picture() * (1 - odd)
        follows = frame_packet(rig.display, good, number % 16) if number % 2 else packet(1, tag=number % 16)
        (status,) = replies(rig, spoilt + follows)
        assert (status.request, status.tag, status.result) == (1 + number % 2, number % 16, Result.DONE)
        shown = good if number % 2 else shown
        assert rig.shows(shown)
    assert not (sim.exposure().lit_s * odd).any()


@pytest.mark.parametrize("name", ["dm13h", "dm631-slow"])
def test_noise_that_puts_the_receiver_out_of_step_ends_at_the_delimiter(bench, name):
    rig = bench(name)
    port = rig.sim.port
    for tag in range(48):
        # A burst at another rate, with the packet hard on its heels.
        baud, port.baudrate = port.baudrate, port.baudrate * rig.random.uniform(0.4, 2.5)
        port.queue(rig.random.bytes(3))
        port.baudrate = baud
        assert [status.tag for status in replies(rig, packet(1, tag=tag % 16))] == [tag % 16]


def test_requests_during_a_diagnosis_are_answered_and_do_not_disturb_it(bench):
    rig = bench("dm13h-scan")
    rig.show()
    rig.sim.inject("short:1:0:15:2")
    picture, meddled = rig.picture(), []

    class Meddler:
        """Slips other requests in while the client reads its findings."""

        def __getattr__(self, name):
            return getattr(rig.sim.port, name)

        def read(self, size):
            data = rig.sim.port.read(size)
            meddled.extend(data)
            if len(meddled) > 100 * (5 - len(extra)) and extra:
                rig.sim.port.queue(extra.pop())
            return data

    extra = [
        frame_packet(rig.display, picture, 9),
        packet(Request.SETTINGS, pack_words([0b0011110_100] * 4, 10), 9),
        packet(Request.RESTART, tag=9),
        packet(Request.ALL_ONES, tag=9),
    ]
    faults = Client(rig.display, Meddler()).diagnose().faults
    assert [replace(f, x=None, y=None, color=None) for f in faults] == [Fault("short", 1, 0, 15, 2)]
    answers = [
        r for r in map(parse_reply, bytes(meddled).split(b"\0")) if isinstance(r, Status) and r.tag == 9
    ]
    assert {status.request: status.result for status in answers} == {
        Request.ALL_ONES: Result.BUSY,
        Request.RESTART: Result.BUSY,
        Request.SETTINGS: Result.DONE,
        Request.FRAME: Result.DONE,
    }
    assert rig.shows(picture)
    assert rig.sim.gbc == [[30, 30]] * 2


class Lossy:
    """Damages every `period`th write, and one reply's byte in every 400 until `patience` runs out."""

    def __init__(self, port, period, patience):
        self.port, self.period, self.patience, self.writes, self.bytes = port, period, patience, 0, 0
        self.monotonic = port.monotonic

    in_waiting = property(lambda self: self.port.in_waiting)

    def write(self, data):
        self.writes += 1
        self.port.write(data[:3] + data[4:] if self.writes % self.period == 0 else data)

    def read(self, size):
        data = self.port.read(size)
        before, self.bytes = self.bytes, self.bytes + len(data)
        return data[1:] if before // 400 != self.bytes // 400 and before < self.patience else data


def test_the_client_repeats_what_gets_lost(bench):
    rig = bench("dm13h")
    client = Client(rig.display, Lossy(rig.sim.port, period=3, patience=1500), timeout_s=0.004)
    rig.sim.inject("gnd:0:1:0")
    for wait in True, False, True, False, False, False:
        client.send_levels(picture := rig.picture(), wait=wait)
        client.wait_idle()
        assert [fault.kind for fault in client.diagnose().faults] == ["gnd"]
        assert rig.shows(picture)


def test_a_host_with_another_display_toml_is_told_the_difference(bench):
    rig = bench("dm13h")
    with pytest.raises(InputError, match="chip is DM13H there and DM137 here; length is 2 there and 3 here"):
        Client(replace(rig.display, chip="DM137", length=3), rig.sim.port).identify()


def test_a_host_at_another_baud_rate_is_told_of_silence(bench):
    rig = bench("dm13h", baud_error=-0.5, ready=False)
    with pytest.raises(SilentDevice, match="baud = 12000000"):
        Client(rig.display, rig.sim.port, timeout_s=0.001).identify()


@pytest.mark.parametrize("counted", [1, 3, 11])
def test_the_probe_counts_a_chain_of_the_wrong_length(bench, counted):
    rig = bench("dm13h", fitted=counted, return_delay_ns=100)
    result = rig.client.diagnose()
    assert (result.faults, result.counted) == ([Fault("length", 0)], [counted])
    assert result.raw["probe"] == [("0" * ceil(16 * counted / 6)).ljust(32, "1")]  # a sample every 6 clocks


@pytest.mark.slow
def test_a_long_job_is_waited_for_as_long_as_the_device_answers(bench):
    rig = bench("dm634-scan")
    rig.show()
    assert Client(rig.display, rig.sim.port, timeout_s=0.002).diagnose().faults == []


def test_a_device_far_slower_than_a_board_is_not_flooded_with_questions(bench):
    rig = bench("dm13h")
    rig.sim.inject("open:0:1:1")
    simulated_s, asked = rig.sim.port.monotonic, []
    rig.sim.port.monotonic = lambda: simulated_s() * 20_000  # as the emulator on Amaranth's engine
    rig.sim.port.write = lambda data: (asked.append(data), rig.sim.port.queue(data))
    client = Client(rig.display, rig.sim.port)
    client.identify()
    assert [fault.kind for fault in client.diagnose().faults] == ["open"]
    assert len(asked) < 10
