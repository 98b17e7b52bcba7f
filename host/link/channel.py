"""The link's request layer: it tags requests, matches replies to them, and times out."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from ...chips import Test
from ...chips.assembler.program import OUTPUTS
from ...display import Timing
from ...display.timing import link_s
from ...errors import DmchainError
from ...protocol import Findings, Request, Status, packet, parse_reply
from ...protocol.packets import DELIMITER, REPLY_BYTES
from .transport import Port, SpiPort, make_transport

_TAGS = 16
# A tag is free only after a later request is answered, because the end of a job repeats the last reply.
_MAX_OPEN = _TAGS - 1
_RESERVED_TAGS = 2
_HOLD_S = 0.016  # how long a USB bridge can hold a reply
_LATENCY_S = 0.025  # the same, with a margin
_TIMING_WIRE_S = 0.005  # a request this long on the wire tells a slow device from a bridge
_EXCHANGE_BYTES = len(packet(Request.IDENTIFY)) + REPLY_BYTES
_MAX_NOISE_BYTES = 200  # after this many bytes with no valid reply, the port counts as silent
_LOAD_SLACK = 4  # an emulator slows down when its computer gets busy


class SilentDevice(DmchainError):
    """The error raised when nothing answers on the port."""


@dataclass(eq=False)
class Sent:
    """A request that has been sent.

    The link keeps order, so a request is `settled` by its own reply or by the reply to a later request.
    """

    request: Request
    tag: int
    size: int
    due: float
    #: A callback that receives the reply, or None if the reply was lost.
    on_reply: Callable[[Status | None], None] | None = None
    settled: bool = False
    answer: Status | None = None


class Channel:
    """The open requests on one port, and the replies to them.

    A tag is not reused while a reply could still carry it. `on_status` is called with every status.
    """

    def __init__(self, timing: Timing, port: Port | SpiPort, on_status: Callable[[Status], None]) -> None:
        self.latest: Status | None = None
        self.findings: list[Findings] = []
        display = timing.display
        self.transport, self._on_status = make_transport(display, port), on_status
        self._now = getattr(port, "monotonic", time.monotonic)
        self._byte_s = link_s(display)
        self._step_s = _longest_step_s(timing)
        self._max_findings = len(Test) * display.scan_rows * display.count * display.length
        self._slowdown = 1.0  # how many times slower than a board the device is; large for an emulator
        self.is_timed = False
        self._received_at = self._now()
        self._unparsed = 0  # bytes received since the last good reply
        self._received = bytearray()
        self._tag = 0
        self._open: deque[Sent] = deque()

    @property
    def is_idle(self) -> bool:
        """Whether every request is settled, so that `latest` is up to date."""
        return not self._open

    @property
    def is_behind(self) -> bool:
        return bool(self._open) and self._now() > self._open[0].due

    def wait_for_tags(self, requests: int, timeout_s: float) -> None:
        """Wait until there are tags for this many requests."""
        self.wait(lambda: len(self._open) + requests <= _MAX_OPEN - _RESERVED_TAGS, timeout_s)

    def wait_for_swap(self, timeout_s: float) -> None:
        """Wait until the controller can take a frame, if the transport can tell that."""
        if self.transport.frame_may_wait:
            self.wait(lambda: not self.transport.frame_may_wait, timeout_s)

    def send(
        self,
        request: Request,
        payload: bytes = b"",
        gap: int = 0,
        on_reply: Callable[[Status | None], None] | None = None,
    ) -> Sent:
        """Send a request, and `gap` zeros after it. Call `wait_for_tags` first."""
        self._tag = (self._tag + 1) % _TAGS
        data = packet(request, payload, self._tag) + DELIMITER * gap
        due = self._now() + 2 * _LATENCY_S + len(data) * self._byte_s
        self._open.append(sent := Sent(request, self._tag, len(data), due, on_reply))
        self.transport.write(data)
        return sent

    def read_status(self, timeout_s: float) -> Status:
        """Request a status and wait for it. It reflects every request that was sent before.

        The first call also measures the device's speed.
        """
        self.poll()
        if self.is_timed:
            self._time_exchange(0, timeout_s)
        else:
            self._slowdown, self.is_timed = self._measure_slowdown(timeout_s), True
        assert self.latest
        return self.latest

    def _time_exchange(self, zeros: int, timeout_s: float) -> float:
        """Send this many zeros and an IDENTIFY. Return the seconds until it is answered."""
        start = self._now()
        if zeros:
            self.transport.write_zeros(zeros)
        query = self.send_identify()
        self.wait(lambda: query.settled, timeout_s)
        return self._now() - start

    def _measure_slowdown(self, timeout_s: float) -> float:
        """How many times slower than a board the device is.

        A late answer may come from a slow device, or from a bridge that holds it. Only the first takes longer
        over a longer request. So requests grow until the answer is prompt for their size, or twice too late
        for a bridge.
        """
        size, least, late = _EXCHANGE_BYTES, inf, 0
        while True:
            wire_s, elapsed_s = size * self._byte_s, self._time_exchange(size - _EXCHANGE_BYTES, timeout_s)
            least = min(least, elapsed_s / wire_s)
            if elapsed_s > 2 * _LATENCY_S:
                if (late := late + 1) == 2:  # once may be a hiccup of the host's
                    return max(1.0, least)
            elif wire_s >= _TIMING_WIRE_S or least < _LOAD_SLACK:
                return max(1.0, (elapsed_s - _HOLD_S) / wire_s)
            else:
                size = round(size * min(max(2, 3 * _LATENCY_S / elapsed_s), 8))

    def poll(self) -> None:
        """Read the replies that have arrived, without waiting."""
        self._read(wait=False)

    def wait(
        self, is_over: Callable[[], bool], timeout_s: float, when_idle: Callable[[], None] | None = None
    ) -> None:
        """Read replies until `is_over` returns true. If the device is quiet, request its status.

        `when_idle` is called whenever all requests are settled, and must send another. Only findings extend
        the deadline, and only up to the number that one diagnosis can produce.
        """
        self._received_at = progress_at = self._now()
        exchange_s = self._slowdown * _EXCHANGE_BYTES * self._byte_s
        unread_s = sum(sent.size for sent in self._open) * self._byte_s
        # A status request must not follow too soon, because its reply can overwrite the awaited one.
        pause = shortest = min(_LATENCY_S, timeout_s / 4) + 2 * exchange_s + unread_s
        slowest = 1 + _LOAD_SLACK * (self._slowdown - 1)
        silence_s = timeout_s + 4 * exchange_s + slowest * unread_s
        stall_s = silence_s + _LOAD_SLACK * self._slowdown * self._step_s
        findings = len(self.findings)
        while not is_over():
            if when_idle and self.is_idle:
                when_idle()
                self._received_at = self._now()
            replies, now = self._read(wait=True), self._now()
            if len(self.findings) != findings:
                progress_at, findings = now, len(self.findings)
            if replies:
                pause = shortest
            if (quiet := now - self._received_at) > silence_s:
                raise SilentDevice(f"the device does not answer; {self.transport.silence_cure}")
            if now - progress_at > stall_s and not is_over():
                raise DmchainError(
                    "the device answers but never finishes; switch the board off and on, or flash it again"
                )
            if quiet > pause:
                self.send_identify()
                pause = 2 * quiet

    def send_identify(self) -> Sent:
        """Send an IDENTIFY without waiting. Tags are reserved for it, so this needs no `wait_for_tags`."""
        if len(self._open) < _MAX_OPEN:
            return self.send(Request.IDENTIFY)
        self.transport.write(packet(Request.IDENTIFY, tag=self._tag))  # the last tags went to IDENTIFY too
        return self._open[-1]

    def _read(self, *, wait: bool) -> list[Status | Findings]:
        data = self.transport.read(wait=wait)
        self._unparsed += len(data)
        if data and self._unparsed < _MAX_NOISE_BYTES:
            self._received_at = self._now()  # an emulator's reply can arrive a byte at a time
        *whole, rest = (self._received + data).split(DELIMITER)
        self._received = rest[-REPLY_BYTES:]
        # A reset can cut a reply off before its delimiter, so only the last bytes of each piece are parsed.
        replies = [reply for encoded in whole if (reply := parse_reply(bytes(encoded[1 - REPLY_BYTES :])))]
        for reply in replies:
            self._received_at, self._unparsed = self._now(), 0
            if isinstance(reply, Status):
                self._settle(reply)
            elif len(self.findings) < self._max_findings:
                self.findings.append(reply)
        return replies

    def _settle(self, status: Status) -> None:
        self._on_status(status)
        self.latest = status
        answered = next((s for s in self._open if (s.request, s.tag) == (status.request, status.tag)), None)
        while answered and not answered.settled:
            sent = self._open.popleft()
            sent.settled, sent.answer = True, status if sent is answered else None
            if sent.on_reply:
                sent.on_reply(sent.answer)


def _longest_step_s(timing: Timing) -> float:
    """An upper bound on a board's time between two findings.

    For each row, it allows several refreshes and a test of each output in turn.
    """
    display = timing.display
    period_s = max(timing.swap_s, 1 / timing.refresh_hz)
    output_s = 50e-6 + 64 / timing.clock_hz
    return 0.01 + display.scan_rows * (8 * period_s + display.length * OUTPUTS * output_s)
