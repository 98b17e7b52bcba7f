"""The link on bytes, with no UART; and the UART, the watchdog and the arbiter alone."""

import re
import zlib
from random import Random

import pytest
from amaranth import Module
from cobs import cobs

from dmchain.display import Show, Timing
from dmchain.gateware.controllers import LinkController
from dmchain.gateware.lib.counter import Watchdog
from dmchain.gateware.link.arbiter import Arbiter, Writer
from dmchain.gateware.link.flash import FlashReader
from dmchain.gateware.link.framing import Deframer
from dmchain.gateware.link.parser import RequestParser
from dmchain.gateware.link.replies import ReplyEncoder
from dmchain.gateware.link.show import HoldTimer
from dmchain.gateware.link.uart import UartReceiver, UartTransmitter
from dmchain.protocol import Request, Result, parse_reply

from .harness import chain, collector, idle, pulse, recorder, run, send, waves


def packet(request, words=(), width=0, crc_error=0):
    bits = sum(word << width * n for n, word in enumerate(words))
    body = bytes([request]) + bits.to_bytes(len(words) * width // 8, "little")
    return cobs.encode(body + (zlib.crc32(body) ^ crc_error).to_bytes(4, "little")) + b"\0"


def on_wire(*packets):
    return [{"data": byte} for byte in b"".join(packets)]


def replies_in(sent):
    return [parse_reply(encoded) for encoded in bytes(sent).split(b"\0")[:-1]]


@pytest.mark.slow
def test_the_deframer_gives_each_packets_bits_and_then_its_verdict():
    deframer, bits, verdicts = Deframer(), [], []
    body = [0, 0, *range(1, 256), 7, 0]  # with a full COBS block
    cut = [*on_wire(packet(1)[:3]), {"data": 9, "framing_error": 1}]

    async def bench(ctx):
        await send(ctx, deframer.bytes, on_wire(packet(5, body, 8), packet(1, crc_error=1)) + cut)

    run(
        deframer,
        bench,
        collector(deframer.bits, bits, 0.2),
        recorder(deframer.end, deframer.crc_ok, verdicts),
    )
    assert [bit.bit for bit in bits[8 : 8 + 8 * len(body)]] == [
        byte >> n & 1 for byte in body for n in range(8)
    ]
    assert [(bit.first, bit.last) for bit in bits[:9]] == [(1, 0), *[(0, 0)] * 6, (0, 1), (1, 0)]
    assert verdicts == [1, 0, 0]


def parsed(display, wire, longest_stall=0, **inputs):
    """The results of the packets, and the frames that they committed to a store that stalls at random."""
    parser, random = RequestParser(display, Timing(display).program), Random(1)
    store, results, frames = parser.levels, [], []

    async def bench(ctx):
        for name, value in inputs.items():
            ctx.set(getattr(store if name == "waiting" else parser, name), value)
        await send(ctx, parser.bytes, wire, gap=0)
        await idle(ctx, 3)

    async def receive(ctx):
        words, stall = [], 0
        watched = store.words.valid, store.words.ready, store.words.payload, store.commit, store.restart
        async for _, _, valid, ready, word, commit, restart in ctx.tick().sample(*watched):
            if commit:
                frames.append(words)
            if valid and ready:
                words, stall = [*words, word], random.randint(0, longest_stall)
            elif valid:
                stall -= 1
            if restart:
                words = []
            ctx.set(store.full, len(words) == 16)
            ctx.set(store.words.ready, valid and not ready and stall <= 0 and len(words) < 16)

    run(parser, bench, receive, recorder(parser.answers.valid, parser.answers.payload.result, results))
    return results, frames


@pytest.mark.parametrize("longest_stall", [0, 20])
@pytest.mark.parametrize("depth", [1, 5, 12])
@pytest.mark.slow(unless=["1-0", "1-20"])
def test_packets_with_no_gap_between_their_bytes_are_judged_and_stored_whole(depth, longest_stall):
    random = Random(depth)
    first, second = ([random.getrandbits(depth) for _ in range(16)] for _ in range(2))
    wire = on_wire(
        packet(Request.FRAME, first, depth),
        packet(Request.FRAME, second, depth, crc_error=1 << 31),
        packet(Request.FRAME, second[:8], depth),
        packet(Request.FRAME, second + first[:8], depth),
        packet(Request.IDENTIFY),
        packet(Request.FRAME, second, depth),
    )
    results, frames = parsed(chain("DM13H", depth=depth), wire, longest_stall)
    assert results == [Result.DONE, Result.WRONG_SIZE, Result.WRONG_SIZE, Result.DONE, Result.DONE]
    assert frames == [first, second]


@pytest.mark.parametrize(
    ("inputs", "results", "frames"),
    [
        ({}, [Result.UNSUPPORTED], 0),
        ({"has_gamma": 1}, [Result.DONE], 1),
        ({"has_gamma": 1, "waiting": 1}, [Result.BUSY], 0),
        ({"has_gamma": 1, "drop": 1}, [Result.DONE], 0),
        ({"has_gamma": 1, "from_flash": 1}, [], 1),
    ],
)
def test_what_keeps_an_intact_frame_from_being_committed_or_answered(inputs, results, frames):
    answered, committed = parsed(chain("DM631"), on_wire(packet(Request.FRAME_8, range(16), 8)), **inputs)
    assert answered == results
    assert [[word >> 4 for word in frame] for frame in committed] == [list(range(16))] * frames


def test_a_status_goes_before_findings_and_only_the_latest_answer_is_sent():
    encoder, sent = ReplyEncoder(Timing(chain("DM13H"))), []
    findings = [{"position": n, "tested": 1, "faulty": n == 2, "trusted": 1} for n in range(16)]

    async def bench(ctx):
        await pulse(ctx, encoder.damaged)
        for tag in 1, 2, 3:
            ctx.set(encoder.answers.payload, {"header": {"request": 1, "tag": tag}})
            await pulse(ctx, encoder.answers.valid)
            await idle(ctx, 10)
        await send(ctx, encoder.findings, findings, gap=0)
        await pulse(ctx, encoder.adjusting)
        await pulse(ctx, encoder.flags.working)
        await idle(ctx, 900)

    run(encoder, bench, collector(encoder.bytes, sent))
    first, second, found, last = replies_in(sent)
    assert [(s.tag, s.damaged, s.adjusted) for s in (first, second, last)] == [
        (1, 1, 0),
        (3, 0, 0),
        (3, 0, 1),
    ]
    assert found.pairs == 0x5555_5575


@pytest.mark.slow
def test_the_link_controller_shows_a_frame_from_bytes_at_any_baud():
    display = chain("DM631", readback=False, baud=12_000_000)
    link, sent, shifted = LinkController(display, Timing(display, 2e6)), [], []  # no UART could do that
    table, values = [Random(n).getrandbits(12) for n in range(256)], list(Random(3).randbytes(16))
    narrow = packet(Request.FRAME_8 | 0x70, values, 8)

    async def bench(ctx):
        await send(ctx, link.received, on_wire(packet(Request.CURVE, table, 12), narrow))
        await ctx.tick().until(link.refresh)
        await ctx.tick().until(link.pins.lat)
        await idle(ctx, 500)

    run(link, bench, collector(link.reply, sent), recorder(link.pins.clk, link.pins.dai, shifted))
    assert [(s.request, s.tag, s.result, s.curve) for s in replies_in(sent)][-1] == (3, 7, Result.DONE, 1)
    assert "".join(map(str, shifted[-192:])) == "".join(f"{table[value]:012b}" for value in values[::-1])


@pytest.mark.parametrize("cycles_per_bit", [3.5, 4.125, 16.5])
def test_the_uart_receives_what_it_sends(cycles_per_bit):
    m, taken, data = Module(), [], [0x00, 0xFF, *Random(4).randbytes(8)]
    m.submodules.tx = transmitter = UartTransmitter(cycles_per_bit)
    m.submodules.rx = receiver = UartReceiver(cycles_per_bit)
    m.d.comb += receiver.rx.eq(transmitter.tx)

    async def bench(ctx):
        await idle(ctx, 4)
        await send(ctx, transmitter.bytes, data)
        await idle(ctx, 40)

    run(m, bench, collector(receiver.bytes, taken, stall=0))
    assert [(byte.data, byte.framing_error) for byte in taken] == [(byte, 0) for byte in data]


def test_the_uart_sends_the_lowest_bit_first_and_flags_a_missing_stop_bit():
    transmitter, receiver = UartTransmitter(4), UartReceiver(4)
    inputs = [(transmitter.bytes.valid, "#" * 38 + "___"), (transmitter.bytes.payload, "b")]
    assert waves(transmitter, inputs, transmitter.tx)[0][1::4] == "_##_#____#"
    valid, error = waves(
        receiver,
        [(receiver.rx, "####" + "_" * 44)],
        receiver.bytes.valid,
        receiver.bytes.payload.framing_error,
    )
    assert (valid[-1], error[-1]) == ("#", "#")


@pytest.mark.slow
def test_the_watchdog_expires_after_its_time_and_a_kick_clears_it():
    watchdog = Watchdog(3000)
    (expired,) = waves(watchdog, [(watchdog.kick, "_" * 9000 + "#_")], watchdog.expired)
    assert 3000 <= expired.index("#") <= 3000 + 8192 and expired.endswith("#_")


def test_a_hold_counts_pulses_of_a_timebase_that_only_align_restarts():
    timer = HoldTimer(system_hz=16_000)  # four cycles a period
    inputs = [(timer.start, "__#_"), (timer.periods, "1"), (timer.align, "__________#______")]
    assert waves(timer, inputs, timer.timebase, timer.expired) == ["#___#___#_____#__", "###______########"]


def test_every_read_of_the_flash_wakes_it_and_lets_it_rest_first():
    reader = FlashReader(0x123456, system_hz=4e6)
    inputs = [(reader.run, ("#" * 640 + "_") * 2)]
    cs_n, clk, copi = waves(reader, inputs, reader.pins.cs_n, reader.pins.clk, reader.pins.copi)
    selects = [found.span() for found in re.finditer("_+", cs_n)]
    bits = ["".join("01"[copi[n] == "#"] for n in range(*span) if clk[n] == "#") for span in selects]
    assert [int(command[:32], 2) for command in bits] == [0xAB, 0x03123456] * 2
    assert min(selects[1][0] - selects[0][1], selects[3][0] - selects[2][1]) >= 50e-6 * 4e6


def test_the_pattern_writes_until_the_hosts_first_request_and_is_never_blanked():
    arbiter = Arbiter(chain("DM13H", depth=4, boot="test"))
    inputs = [
        (arbiter.request, "__#___"),
        (arbiter.timed_out, "##___#"),
        (arbiter.pattern.words.payload, "a"),
        (arbiter.parsed.words.payload, "b"),
    ]
    outputs = arbiter.writer, arbiter.levels.words.payload, arbiter.parsed.waiting, arbiter.blank
    assert waves(arbiter, inputs, *outputs) == ["222000", "aaabbb", "###___", "_____#"]


@pytest.mark.parametrize(("request_", "last_writer"), [("_", Writer.SHOW), ("_______#_", Writer.HOST)])
def test_the_hosts_first_byte_stops_the_show_and_only_a_request_keeps_it_stopped(request_, last_writer):
    arbiter = Arbiter(chain("DM13H", boot="show", show=Show(files="any.png")))
    inputs = [
        (arbiter.packet_end, "#____#____#__"),
        (arbiter.host.valid, "___#___#_____"),
        (arbiter.host.payload.data, "b"),
        (arbiter.show.bytes.payload, "a"),
        (arbiter.show.line_quiet, "####_____####"),
        (arbiter.request, request_),
    ]
    outputs = arbiter.writer, arbiter.show.run, arbiter.drop, arbiter.bytes.payload.data
    writer, running, drop, data = waves(arbiter, inputs, *outputs)
    assert (writer[:10], running[:10], drop[:10], data[:10]) == (
        "1111110000",
        "_###______",
        "#____#____",
        "aaaaaabbbb",
    )
    assert (int(writer[-1]), running[-1] == "#") == (last_writer.value, last_writer is Writer.SHOW)
