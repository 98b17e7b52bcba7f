"""Frame assembly, which all three protocols share."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from .senders import SenderTable

#: An incomplete frame is shown after this long, because some senders send only what changed.
PARTIAL_WAIT_S = 0.05
#: A source keeps its channels until it has been silent for this long.
SOURCE_TIMEOUT_S = 2.5
#: A packet is late if its sequence number is behind by less than this. Further back, the sender restarted.
LATE_WINDOW = 20
_SURVEY_S = 0.5  # every universe of a stream has arrived within this time

Endpoint = tuple[str, int]
NO_ENDPOINT: Endpoint = ("", 0)


class Malformed(Exception):
    """The error raised for a packet that breaks its protocol's rules. The whole packet is dropped."""


@dataclass(frozen=True, kw_only=True)
class Addressing:
    """The position of the display in each protocol's channels. The defaults match LedFx."""

    ddp_offset: int = 0
    sacn_universe: int = 1
    artnet_universe: int = 0
    universe_size: int = 510
    #: Bytes for each pixel. If this is set, DDP data marked as RGBW is passed on with four values a pixel.
    pixel_bytes: int | None = None
    #: Bytes for each value: 1 or 2. If this is set too, DDP data is passed on at the size that it states.
    value_bytes: int | None = None


class Receiver:
    """The base class of the receivers.

    It assembles packets into a frame, and calls `show` when one is due.
    """

    name: str
    #: The protocol's name in the options of `dmchain serve`, for use in hints.
    flag = "protocol"
    #: The port on which the protocol's senders expect replies, whichever port they sent from.
    reply_port: int | None = None

    def __init__(self, frame_bytes: int, addressing: Addressing, show: Callable[[bytes], None]) -> None:
        #: The counts of "packets", "malformed", "ignored" (valid, but not for this display) and "frames".
        self.counts: Counter[str] = Counter()
        #: The time at which the incomplete frame is shown, unless it is completed sooner.
        self.due_s = math.inf
        self.roster = SenderTable()
        #: The multicast groups to join. The list only grows.
        self.groups: list[str] = []
        #: A callback that receives each hint for the user.
        self.say: Callable[[str], None] = lambda _: None
        #: A function from a sender's address to the address and port at which it reaches this receiver.
        self.endpoint_for: Callable[[str], Endpoint] = lambda _: NO_ENDPOINT
        self._sender, self._now_s = NO_ENDPOINT, 0.0  # of the current packet
        self._further_replies: list[bytes] = []
        self._hinted: set[str] = set()
        self._standing: dict[str, tuple[str, float]] = {}  # each topic's hint, and its latest packet's time
        self._written_s = math.inf  # when data last fell inside the frame
        # By address: a bit mask of the parts that it owns, and when it last sent.
        self._owners: dict[str, tuple[int, float]] = {}
        self._heard: set[int] = set()  # universes, counted from the display's first
        self._first_universe, self._first_heard_s = 0, math.inf
        self._writer = ""  # the sender of the latest data
        self._addressing = addressing
        self._show = show
        self._frame = bytearray(frame_bytes)
        self._changed = False
        self._universe_count = -(-frame_bytes // addressing.universe_size)
        self._universes: list[int] = []  # those of this frame, in the order that they came

    def receive(self, packet: bytes, now_s: float) -> bytes | None:
        """Process a packet, and return the first reply that it asks for, if any."""
        self._now_s = now_s
        self._count("packets", self._sender[0])
        try:
            return self._parse(packet, now_s)
        except Malformed:
            self._count("malformed", self._sender[0])
            return None

    def receive_from(self, sender: Endpoint, packet: bytes, now_s: float) -> list[bytes]:
        """Process a packet from this address and port, and return all the replies."""
        self._sender, self._further_replies = sender, []
        reply = self.receive(packet, now_s)
        return [reply, *self._further_replies] if reply else []

    def advise(self, now_s: float) -> None:
        """Give a hint if the stream misses the display's channels. It first waits for a whole frame."""
        if self._now_s - self._written_s > SOURCE_TIMEOUT_S:  # packets still come, but no longer any of ours
            self._forget_survey()
        if now_s - self._first_heard_s >= _SURVEY_S:
            if text := self._addressing_hint():
                self.hint("start", text)
            else:
                self._standing.pop("start", None)
        if now_s - self._now_s > SOURCE_TIMEOUT_S:
            self._forget_survey()

    def hints(self, now_s: float) -> list[str]:
        """The hints whose cause still sends. Any thread may call this."""
        return [text for text, time_s in [*self._standing.values()] if now_s - time_s < SOURCE_TIMEOUT_S]

    def hint(self, topic: str, text: str) -> None:
        """Note a hint about the latest packet. It is said at most once for each topic."""
        self._standing[topic] = f"{self.name}: {text}", self._now_s
        if topic not in self._hinted:
            self._hinted.add(topic)
            with suppress(Exception):  # a log that cannot be written must not cost a frame
                self.say(f"{self.name}: {text}")

    def flush(self) -> None:
        """Show the data that has arrived so far."""
        changed = self._changed
        self._changed, self._universes, self.due_s = False, [], math.inf
        if changed:
            self._count("frames", self._writer)
            self._show(bytes(self._frame))

    def _forget_survey(self) -> None:
        self._heard.clear()
        self._first_heard_s = self._written_s = math.inf

    def _parse(self, packet: bytes, now_s: float) -> bytes | None:
        raise NotImplementedError

    def _ignore(self) -> None:
        self._count("ignored", self._sender[0])

    def _count(self, what: str, sender: str) -> None:
        self.counts[what] += 1
        self.roster.count(sender, what, self._now_s)

    def _index_of(self, universe: int, first: int) -> int | None:
        """The index of this universe among the display's, or None if it is not one of them."""
        self._heard.add(index := universe - first)
        self._first_universe, self._first_heard_s = first, min(self._first_heard_s, self._now_s)
        return index if 0 <= index < self._universe_count else None

    def _claim_parts(self, start: int, stop: int) -> bool:
        """Claim these parts of the frame for the sender, and return whether it may write them.

        The first sender keeps its parts, because two senders that alternate would make the display flicker.
        """
        sender, wanted = self._sender[0], (1 << stop) - (1 << start)
        for owner, (parts, heard_s) in list(self._owners.items()):
            if self._now_s - heard_s >= SOURCE_TIMEOUT_S:
                del self._owners[owner]
            elif owner == sender:
                wanted |= parts
            elif parts & wanted:
                self.hint("rival", f"{sender} is ignored for as long as {owner} sends; stop one of them")
                return False
        self._owners[sender] = wanted, self._now_s
        return True

    def _others_own_frame(self) -> bool:
        """Whether only other computers are sending data.

        If so, this sender's syncs and pushes are ignored.
        """
        live = [who for who, (_, heard_s) in self._owners.items() if self._now_s - heard_s < SOURCE_TIMEOUT_S]
        return bool(live) and self._sender[0] not in live

    def _addressing_hint(self) -> str | None:
        """A hint that names the option to change, if the data misses the display's channels."""
        lowest, count = min(self._heard), self._universe_count
        starts_early = lowest < 0 and len(self._heard) == count and count - 1 not in self._heard
        if 0 in self._heard and not starts_early:
            return None
        first = self._first_universe
        return (
            f"the universes that arrive begin at {first + lowest}, and the display at {first};"
            f" give --{self.flag}-universe {first + lowest}"
        )

    def _write(self, offset: int, data: bytes, due_s: float) -> None:
        """Store the part of `data` that falls inside the frame."""
        start, stop = max(offset, 0), min(offset + len(data), len(self._frame))
        if start < stop:
            self._frame[start:stop] = data[start - offset : stop - offset]
            self._changed, self.due_s = True, due_s
            self._writer, self._written_s = self._sender[0], self._now_s
        elif data:
            self._ignore()

    def _write_universe(self, index: int, data: bytes, now_s: float, sync_wait_s: float | None) -> None:
        """Store the display's universe number `index`. Without a sync to wait for, a full set is a frame."""
        # Noticing the wrap keeps a lost packet from shifting the boundary of every later frame.
        wrapped = index == 0 and self._universes[-1:] == [self._universe_count - 1]
        if sync_wait_s is None and (wrapped or index in self._universes):
            self.flush()
        size = self._addressing.universe_size
        if index < self._universe_count - 1 and (any(data[size:]) or len(data) == 510 < size):
            sent = f"{len(data)} channels a universe arrive, and {size} are expected"
            self.hint("size", f"{sent}; give --universe-size {len(data)}")
        self._write(index * size, data[:size], now_s + (sync_wait_s or PARTIAL_WAIT_S))
        if index not in self._universes:
            self._universes.append(index)
        if sync_wait_s is None and len(self._universes) == self._universe_count:
            self.flush()
