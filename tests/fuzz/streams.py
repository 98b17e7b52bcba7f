"""The readers of the link's replies and of the network's packets. No socket is opened."""

import json
import struct
import zlib
from dataclasses import replace

from cobs import cobs

from dmchain.display import Display, Timing
from dmchain.errors import DmchainError
from dmchain.host.client import Client
from dmchain.host.network import Addressing, ArtnetReceiver, DdpReceiver, SacnReceiver
from dmchain.protocol import Findings, Request, Status, parse_reply
from dmchain.protocol.build import BUILD_OFFSET, Build
from dmchain.protocol.messages import REVISION, identity, request_for

from .harness import Reader
from .mutation import BINARY, mutate


def word(kind, **fields):
    bits, at = 0, 0
    for name, width in kind.layout().items():
        bits, at = bits | int(fields.get(name, 0)) << at, at + width
    return bits.to_bytes(8, "little")


def seal(words):
    """Wrap each 8 bytes as a reply with a valid CRC, which no mutation would produce by chance."""
    bodies = (words[at : at + 8] for at in range(0, min(len(words), 4000), 8))
    nibbles = ((body + zlib.crc32(body).to_bytes(4, "little"))[::-1].hex()[::-1] for body in bodies)
    return b"".join(cobs.encode(bytes(0x40 | int(digit, 16) for digit in each)) + b"\0" for each in nibbles)


def conversation(display, **told):
    """What a board says to an IDENTIFY, a frame, a BUILD and its default diagnosis."""
    program, build = Timing(display).program, replace(Build.of(Timing(display)), **told).pack()
    job, own = program.methods[0].job, identity(display) | {"revision": REVISION}
    words = [
        word(Status, request=Request.IDENTIFY, tag=1, **own),
        word(Status, request=Request.FRAME, tag=2, **own),
        (Status(request=Request.BUILD, tag=3).pack() | build << BUILD_OFFSET).to_bytes(8, "little"),
        word(Status, request=Request.IDENTIFY, tag=4, **own),
    ]
    words.append(word(Status, request=request_for(job), tag=5, working=1, **own))
    for test in sorted(program.tests(job)):
        pairs = {"PROBE": 0xFFFF_FFFF}.get(test.name, 0x5555_5555)
        words += [
            word(
                Findings,
                test=test,
                trusted=1,
                row=row,
                is_findings=1,
                pairs=pairs if group else 0x5555_5555,
                group=group,
            )
            for row in range(display.scan_rows if test.by_row else 1)
            for group in range(display.length)
        ]
    return b"".join([*words, word(Status, request=request_for(job), tag=5, **own)])


DISPLAYS = [
    Display(chip=chip, length=2, width=4, height=2, scan_rows=rows)
    for chip, rows in [("DM13H", 1), ("DM137", 2), ("DM133", 1), ("DM633", 1)]
]
CONVERSATIONS = [conversation(display) for display in DISPLAYS]


class Reply(Reader):
    changes = BINARY
    words = tuple(CONVERSATIONS[0][at : at + 8] for at in range(0, len(CONVERSATIONS[0]), 8))
    samples = tuple(seal(each)[:-1] for each in words)

    def next_input(self):
        if self.draw.random() < 0.5:
            return seal(mutate(self.draw, self.words, BINARY))[:-1]
        return super().next_input()

    def read(self, data):
        if (reply := parse_reply(data)) is None:
            return False
        assert seal(word(type(reply), **vars(reply)))[:-1] == data


class Playback:
    """A fake port with its own clock. It returns its bytes whatever is sent, once or for ever."""

    in_waiting = 0

    def __init__(self, data, endless):
        self._data, self._endless, self._at, self._now_s = data, endless, 0, 0.0

    def monotonic(self):
        return self._now_s

    def write(self, data):
        pass

    def read(self, size):
        if self._endless and self._at >= len(self._data):
            self._at = 0
        data = self._data[self._at : self._at + 26]
        self._at += 26
        self._now_s += 0.0001 if data and self._now_s < 0.005 else 0.02
        return data


class Link(Reader):
    """The client. An input's first byte picks the display, and whether the port ever falls silent."""

    refusal = DmchainError
    samples = tuple(bytes([n]) + seal(words) for n, words in enumerate(CONVERSATIONS))

    def next_input(self):
        first = self.draw.randrange(2 * len(DISPLAYS))
        words = CONVERSATIONS[first % len(DISPLAYS)]
        if self.draw.random() < 0.7:
            return bytes([first]) + seal(mutate(self.draw, [words], BINARY))
        return bytes([first]) + mutate(self.draw, [self.samples[first % len(DISPLAYS)][1:]], BINARY)

    def read(self, data):
        endless, number = divmod(data[0], len(DISPLAYS))
        client = Client(DISPLAYS[number], Playback(data[1:], endless), timeout_s=0.05)
        client.identify()
        client.send_levels([0] * client.display.outputs)
        json.dumps(client.diagnose().to_json())


class Network(Reader):
    """One receiver gets the whole batch, from a few senders. A packet is accepted unless it is malformed."""

    changes = BINARY
    refusal = ()
    pixels = 200

    def __init__(self, folder, draw):
        super().__init__(folder, draw)
        addressing = Addressing(
            ddp_offset=draw.choice([0, 30]),
            universe_size=draw.choice([510, 512]),
            pixel_bytes=draw.choice([None, 3]),
        )
        self.receiver, self.now_s = self.kind(3 * self.pixels, addressing, self.show), 0.0
        self.receiver.endpoint_for = lambda _: ("127.0.0.1", 6454)

    def show(self, frame):
        assert len(frame) in (3 * self.pixels, 4 * self.pixels)

    def read(self, data):
        receiver, draw = self.receiver, self.draw
        self.now_s += draw.choice([0.001] * 8 + [0.1, 3])
        if self.now_s >= receiver.due_s:
            receiver.flush()
        malformed = receiver.counts["malformed"]
        sender = f"127.0.0.{draw.choice([1, 1, 1, 2, draw.randrange(256)])}", draw.choice([5000, 5001])
        assert sum(map(len, receiver.receive_from(sender, data[:65_535], self.now_s))) < 1000
        receiver.advise(self.now_s)
        assert len(receiver.groups) <= 10
        if draw.random() < 0.01:
            assert len(json.dumps(receiver.roster.rows(self.now_s), allow_nan=False)) < 20_000
        return receiver.counts["malformed"] == malformed


def ddp(flags, kind, device, offset, length):
    return struct.pack(">BBBBIH", flags, 1, kind, device, offset, length) + b"\x55" * (
        length + (flags >> 2 & 4)
    )


class Ddp(Network):
    kind = DdpReceiver
    samples = (
        ddp(0x40, 0x0B, 1, 0, 300),
        ddp(0x41, 0x0B, 1, 300, 300),
        ddp(0x51, 0x1B, 255, 0, 800),
        ddp(0x41, 0x01, 1, 0, 150),
        ddp(0x41, 0x0C, 1, 0, 600),
        ddp(0x41, 0, 1, 0, 0),
        ddp(0x42, 0, 250, 0, 0),
        ddp(0x42, 0, 251, 0, 0),
    )


def sacn(root_vector, framing_vector, rest, source=b"a"):
    root = b"\0\x10\0\0ASC-E1.17\0\0\0" + struct.pack(">HI16s", 0x7000 | len(rest) + 28, root_vector, source)
    return root + struct.pack(">HI", 0x7000 | len(rest) + 6, framing_vector) + rest


def sacn_data(universe, sequence, slots, sync=0, options=0, source=b"a"):
    framing = struct.pack(">64sBHBBH", b"desk", 100, sync, sequence, options, universe)
    values = struct.pack(">HBBHHHB", 0x7000 | slots + 11, 2, 0xA1, 0, 1, slots + 1, 0) + b"\x55" * slots
    return sacn(4, 2, framing + values, source)


class Sacn(Network):
    kind = SacnReceiver
    samples = (
        *(sacn_data(1, sequence, 510) for sequence in (0, 90, 180)),
        *(sacn_data(2, sequence, 90, sync=7) for sequence in (0, 90, 180)),
        sacn_data(1, 5, 512, source=b"b"),
        sacn_data(1, 40, 1, options=0x40),
        sacn(8, 1, struct.pack(">BH2x", 1, 7)),
    )


def artnet(opcode, rest):
    return b"Art-Net\0" + opcode.to_bytes(2, "little") + b"\0\x0e" + rest


class Artnet(Network):
    kind = ArtnetReceiver
    samples = (
        artnet(0x5000, b"\1\0\0\0\x02\x00" + b"\x55" * 512),
        artnet(0x5000, b"\1\0\1\0\x00\x5a" + b"\x55" * 90),
        artnet(0x5200, b"\0\0"),
        artnet(0x2000, b"\0\0"),
        artnet(0x2000, b"\x20\0\0\x09\0\0"),
    )
