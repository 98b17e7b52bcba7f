"""`Client`, which speaks the link protocol to a controller over a serial port or SPI."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...chips import Test
from ...display import Display
from ...display.chains import spread
from ...display.light import chain_tables, look_up_values
from ...display.power import check_gbc
from ...display.timing import Timing, link_s
from ...errors import DmchainError, InputError
from ...protocol import Request, Result, Status, pack_words
from ...protocol.build import Build
from ...protocol.messages import ADJUSTED_SINCE, BUILD_SINCE, JOBS, VALUE_BITS, identity, request_for
from ..diagnosis.faults import Diagnosis, IncompleteFindings, choose_method, interpret
from .channel import Channel, Sent, SilentDevice
from .flow_control import FlowControl
from .identity import check_identity
from .transport import Port, SpiPort

__all__ = ["Client", "Port", "SilentDevice", "SpiPort"]

_TRIES = 5
_MAX_REFUSALS = 50
_FRAMES = Request.FRAME, Request.FRAME_8
_DIAGNOSES = JOBS.keys() - {Request.RESTART, Request.SETTINGS}


class _FrameDropped(Exception):
    pass


class Client:
    """The host's side of the link protocol.

    Every request is idempotent. The client repeats a request when the request or its reply is lost.
    """

    def __init__(self, display: Display, port: Port | SpiPort, timeout_s: float = 3.0) -> None:
        self.display = display
        self.port = port
        self.timeout_s = timeout_s
        #: Send no frame between a loss and the `has_forgotten` that reports it, so that the caller can
        #: restore the brightness first.
        self.drops_frames_after_loss = False
        self._timing = Timing(display)  # at the ideal clock, until `read_build` gives the true one
        self._build: Build | None = None
        self._channel = Channel(self._timing, port, self._on_status)
        self._flow = FlowControl(self._timing) if display.link == "uart" else None  # SPI is polled
        self._gamma_table = np.empty(0, np.uint16)
        self._gamma_index = np.empty(0, np.int16)
        self._gamma_loaded = False
        self._streamed: tuple[Sent, NDArray[np.uint16]] | None = None  # the latest frame, if not waited for
        self._asleep = False
        self._state_lost = False
        if display.frame_bits:
            self.set_curve(np.rint(chain_tables(display)).astype(np.uint16))

    @property
    def status(self) -> Status | None:
        """The latest status that has arrived."""
        return self._channel.latest

    @property
    def is_streaming(self) -> bool:
        """Whether the controller has yet to confirm the last frame."""
        return bool(self._streamed and not _is_done(self._streamed[0]))

    def identify(self) -> Status:
        """Ask for the status, and check that the bitstream was built for this display."""
        status = self._channel.read_status(self.timeout_s)
        check_identity(self.display, {key: getattr(status, key) for key in identity(self.display)})
        return status

    def read_build(self, *, again: bool = False) -> Build | None:
        """The bitstream's system clock and digest. None if it is too old to tell them.

        The answer is kept. Ask `again` if the board may have been flashed since.
        """
        if again:
            self._build = None
        if (
            not self._build
            and (self.status or self._channel.read_status(self.timeout_s)).revision >= BUILD_SINCE
        ):
            self._build = Build.from_status(self._request(Request.BUILD))
            self._channel.read_status(self.timeout_s)  # the end of a job repeats the latest answer
            with suppress(InputError):  # keep the ideal timing if this clock cannot run the display
                self._timing = Timing(self.display, 1000 * self._build.system_khz)
        return self._build

    def read_timing(self) -> Timing:
        """The display's timing at the bitstream's clock, or at the ideal one if it does not tell its own."""
        self.read_build()
        return self._timing

    def has_forgotten(self) -> bool:
        """Whether the replies since the last call show a reset, or a picture lost to `timeout_s`.

        This call does not wait. The client reloads the gamma table itself. The caller must resend the rest.
        """
        self._channel.poll()
        lost, self._state_lost = self._state_lost, False
        return lost

    def set_curve(self, levels: ArrayLike) -> None:
        """Set the gamma table, which holds 256 levels. It is loaded with the first frame that needs it.

        If the depth is above 8 bits, a frame that uses only these levels is sent as one byte for each output.
        With `frame_bits = 8` each chain has a table: give one for all, or one for each as [chain][value].
        """
        display, size = self.display, 1 << VALUE_BITS
        tables = display.count if display.frame_bits else 1
        levels = np.tile(np.ravel(levels), tables) if np.size(levels) == size else levels
        curve = _checked(levels, tables * size, display.depth, "curve level")
        if display.depth > VALUE_BITS and not np.array_equal(curve, self._gamma_table):
            self._gamma_table, self._gamma_loaded = curve, False
            if not display.frame_bits:
                self._gamma_index = np.full(1 << display.depth, -1, np.int16)
                self._gamma_index[curve] = np.arange(size)

    def load_curve(self) -> None:
        """Load the gamma table now. With `frame_bits = 8` it acts on the frame that is showing."""
        if self._gamma_table.size and not self._gamma_loaded:
            self._request(Request.CURVE, pack_words(self._gamma_table, self.display.depth))
            self._gamma_loaded = True

    def send_levels(self, levels: ArrayLike, wait: bool = True) -> None:
        """Send a frame, in output order. Without `wait` it may be lost, unless `wait_idle` follows.

        With `frame_bits = 8`, a level that its chain's table lacks becomes the next lower one.
        """
        display = self.display
        frame = _checked(levels, display.outputs, display.depth, "level")
        if display.frame_bits:
            tables = self._gamma_table.reshape(display.count, -1)
            frame = look_up_values(display, tables, frame).astype(np.uint16)
        (self._deliver if wait else self._stream)(frame)

    def send_values(self, values: ArrayLike, wait: bool = True) -> None:
        """Send a frame of 8-bit values to a display with `frame_bits = 8`, as `send_levels` does."""
        if not self.display.frame_bits:
            raise InputError("this display stores levels, not values; use send_levels, or set frame_bits = 8")
        (self._deliver if wait else self._stream)(_checked(values, self.display.outputs, VALUE_BITS, "value"))

    def set_gbc(self, codes: ArrayLike, *, high_threshold: bool | None = None, sleep: bool = False) -> None:
        """Set one code for all chips, or one for each as [chain][chip].

        On DM13H, `high_threshold` is SV, by default as the display's `short_threshold`, and `sleep` is SLP.
        A code is refused if `rext_ohms` or `led_ma` shows that it would pass the chip's current limit.
        """
        words = gbc_words(self.display, codes, high_threshold=high_threshold, sleep=sleep)
        check_gbc(self.display, codes)
        self._request(Request.SETTINGS, words)
        self._wait_while("working")
        self._asleep = sleep

    def set_dimming(self, value: int) -> None:
        """Set the share of the time that EN is low, in 256ths. 255 keeps it low all the time."""
        self.display.require("dimming by EN", has=lambda chip: chip.dims)
        if not self._timing.program.dims:
            raise InputError(
                f"at depth = {self.display.depth}, EN makes the grey levels; scale the levels instead"
            )
        self._request(Request.DIMMING, pack_words(_checked([value], 1, VALUE_BITS, "dimming value"), 8))

    def dim_show(self, value: int) -> bool:
        """Scale the show's levels by so many 256ths; 255 is all. Returns whether the bitstream can."""
        payload = pack_words(_checked([value], 1, VALUE_BITS, "dimming value"), 8)
        return self._request(Request.DIMMING, payload, optional=True).result == Result.DONE

    def restart(self) -> None:
        """Initialise the chips again after they have lost power. The picture and brightness are restored."""
        self._request(Request.RESTART)
        self._wait_while("working")

    def wait_idle(self) -> Status:
        """Wait until the controller shows the latest frame and runs no job."""
        self._channel.read_status(self.timeout_s)
        self._resend_if_lost()
        return self._wait_while("working", "waiting")

    def diagnose(
        self, method: str | None = None, *, meanwhile: Callable[[], None] | None = None
    ) -> Diagnosis:
        """Test every chain. The default method is the least visible one that tests all outputs."""
        chosen = choose_method(self.display, method)
        if chosen is None:
            return interpret(self.display, self._timing, None, [])
        if self._asleep:
            raise InputError("sleeping chips light nothing, so they cannot be tested; wake them first")
        timing = self.read_timing()
        for _ in range(_TRIES):
            accepted = self._request(request_for(chosen.job))
            self._wait_while("working", meanwhile=meanwhile)
            with suppress(IncompleteFindings):
                lacking = () if accepted.revision else (Test.NOISE,)
                return interpret(self.display, timing, chosen, self._channel.findings, lacking)
        raise self._corrupted("the test results")

    def _encode(self, frame: NDArray[np.uint16]) -> tuple[Request, bytes]:
        """The request for a frame, which holds what the display stores: levels, or else values."""
        values = frame
        if not self.display.frame_bits:
            if not self._gamma_table.size or (values := self._gamma_index[frame]).min() < 0:
                return Request.FRAME, pack_words(frame, self.display.depth)
        self.load_curve()
        return Request.FRAME_8, pack_words(values, VALUE_BITS)

    def _deliver(self, frame: NDArray[np.uint16]) -> None:
        self._streamed = None
        for _ in range(_TRIES):
            try:
                if self._request(*self._encode(frame)).result == Result.DONE:
                    return
            except _FrameDropped:
                return
        raise DmchainError("the device keeps losing its gamma table, as in a reset; check its supply")

    def _stream(self, frame: NDArray[np.uint16]) -> None:
        channel, flow = self._channel, self._flow
        channel.poll()
        if channel.is_behind or not channel.is_timed:  # let no backlog build up
            channel.read_status(self.timeout_s)
        self._resend_if_lost()
        request, payload = self._encode(frame)
        if flow and channel.is_idle:
            self._wait_while("waiting")
        channel.wait_for_swap(self.timeout_s)
        channel.wait_for_tags(3, self.timeout_s)
        if self._drops_frames:
            self._streamed = None
            return
        self._check_for_reset()
        if not flow:
            self._streamed = channel.send(request, payload), frame
            return
        self._streamed = channel.send(request, payload, flow.gap, flow.on_frame_reply), frame
        query = channel.send(Request.IDENTIFY, gap=flow.margin, on_reply=flow.on_status_reply)
        channel.poll()
        if flow.is_calibrating and not query.settled:
            channel.wait(lambda: query.settled, self.timeout_s)
            channel.transport.write_zeros(flow.stagger())
        self._resend_if_lost()

    @property
    def _drops_frames(self) -> bool:
        return self.drops_frames_after_loss and self._state_lost

    @property
    def _show_loads_tables(self) -> bool:
        return bool(self.display.frame_bits and self.display.boot == "show" and self.display.timeout_s)

    def _resend_if_lost(self) -> None:
        """Resend the latest streamed frame if the controller is known not to have accepted it."""
        if self._streamed:
            sent, frame = self._streamed
            if sent.settled and not _is_done(sent):
                self._deliver(frame)

    def _check_for_reset(self) -> None:
        """Request a status just before a frame, to detect a reset of an older bitstream.

        Such a bitstream has no `adjusted` flag, so its status shows a reset only until the next frame.
        The same goes for a show that has come back, and has replaced the gamma tables.
        """

        def on_reply(answer: Status | None) -> None:
            self._state_lost |= not (answer and _has_picture(answer))

        latest, chip = self._channel.latest, self.display.chip
        if self._show_loads_tables and latest and latest.showing:
            self._channel.send(Request.IDENTIFY)
        elif latest and latest.revision < ADJUSTED_SINCE and (chip.gbc or chip.dims):
            self._channel.send(Request.IDENTIFY, on_reply=on_reply)

    def _request(self, request: Request, payload: bytes = b"", *, optional: bool = False) -> Status:
        """Send a request until it is accepted, and return the reply.

        The result is DONE. It can also be UNSUPPORTED: for an `optional` request, and for a FRAME_8 after the
        controller has lost its gamma table.
        """
        lost = refused = 0
        while lost < _TRIES:
            status = self._exchange(request, payload)
            if status is None:
                lost += 1
            elif status.result == Result.BUSY:
                if (refused := refused + 1) == _MAX_REFUSALS:
                    raise DmchainError(
                        f"the device is always too busy for {request.name}; switch the board off and on"
                    )
                self._wait_while("working" if request in JOBS else "waiting")
                if request is Request.CURVE:  # the status does not tell that a table waits for the swap
                    self._channel.transport.write_zeros(ceil(self._timing.swap_s / link_s(self.display, 1)))
            elif (
                status.result == Result.DONE or optional or (request is Request.FRAME_8 and not status.curve)
            ):
                return status
            else:
                self.identify()  # raises an error that names any mismatch
                raise DmchainError(
                    f"the device refused {request.name}; flash it again from this display.toml"
                )
        raise self._corrupted("requests")

    def _corrupted(self, what: str) -> DmchainError:
        return DmchainError(f"{what} keep arriving corrupted; {self._channel.transport.corruption_cure}")

    def _exchange(self, request: Request, payload: bytes) -> Status | None:
        channel = self._channel
        if not channel.is_timed:
            channel.read_status(self.timeout_s)
        channel.wait_for_tags(2, self.timeout_s)
        if request in _FRAMES:
            channel.wait_for_swap(self.timeout_s)
            if self._drops_frames:
                raise _FrameDropped
            self._check_for_reset()
        # Findings that arrive before the reply belong to an earlier diagnosis.
        on_reply = (lambda _: channel.findings.clear()) if request in _DIAGNOSES else None
        sent = channel.send(request, payload, on_reply=on_reply)
        channel.wait(lambda: sent.settled, self.timeout_s)
        return sent.answer

    def _wait_while(self, *flags: str, meanwhile: Callable[[], None] | None = None) -> Status:
        """Wait until the status has none of these flags.

        The controller reports the end of a job unasked. For a frame, the host polls until it is shown.
        """
        channel = self._channel

        def is_over() -> bool:
            return not any(getattr(channel.latest, flag) for flag in flags)

        def poll_again() -> None:
            if meanwhile:
                meanwhile()
            channel.send_identify()

        channel.wait(is_over, self.timeout_s, poll_again if meanwhile or "waiting" in flags else None)
        assert channel.latest
        return channel.latest

    def _on_status(self, status: Status) -> None:
        before = self._channel.latest or status
        lost = (
            (not status.request and before is not status)  # the end of a start-up, before any request
            or status.adjusted < before.adjusted
            or status.curve < before.curve
            or _has_picture(status) < _has_picture(before)
            or (self._show_loads_tables and status.showing < before.showing)
        )
        self._state_lost |= lost
        self._gamma_loaded &= bool(status.curve) and not lost


def gbc_words(
    display: Display, codes: ArrayLike, *, high_threshold: bool | None = None, sleep: bool = False
) -> bytes:
    """The payload of a SETTINGS request. Raises InputError if the chips cannot take these arguments."""
    gbc = display.chip.gbc
    display.require("GBC", has=lambda chip: chip.gbc is not None)
    assert gbc
    if high_threshold is None:
        high_threshold = display.short_threshold == "high"
    if sleep or not high_threshold:
        display.require("sleep or SV", has=lambda chip: bool(chip.gbc and chip.gbc.sleep_bit))
    each = _checked(spread(codes, display.lengths, "GBC code"), display.fitted.size, gbc.bits, "GBC code")
    words = [gbc.word(int(code), high_threshold=high_threshold, sleep=sleep) for code in each]
    return pack_words(words, gbc.word_bits)


def _checked(values: ArrayLike, size: int, bits: int, what: str) -> NDArray[np.uint16]:
    array = np.asarray(values).ravel()
    if array.size != size:
        raise InputError(f"{array.size} {what}s were given; this display takes {size}")
    if array.dtype.kind not in "biu" or array.min() < 0 or array.max() >= 1 << bits:
        raise InputError(f"a {what} is out of range; use whole numbers from 0 to {(1 << bits) - 1}")
    return array.astype(np.uint16)


def _is_done(sent: Sent) -> bool:
    return bool(sent.answer and sent.answer.result == Result.DONE)


def _has_picture(status: Status) -> bool:
    return bool(status.showing or status.waiting)
