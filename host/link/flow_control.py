"""Flow control for streamed frames: the gap after each frame adapts to the controller's replies."""

from math import ceil

from ...display import Timing
from ...protocol import Result, Status
from ...protocol.packets import REPLY_BYTES

_CLOCK_SLACK = 1.05  # a board's PLL mostly comes no farther below the ideal clock
_STEP = 1.25
_MAX_STEPS = 24
_CALIBRATION_FRAMES = 16
_STABLE_FRAMES = 64
_GOLDEN = 0.618  # steps of the golden ratio spread most evenly over a period
_REPLY_ROOM = REPLY_BYTES + 2  # so that no answer is replaced by the next


class FlowControl:
    """The adaptive gap between streamed frames.

    An IDENTIFY follows each frame. Its reply shows whether the gap was long enough:

        FRAME | gap ... | IDENTIFY | margin | FRAME

    The gap starts at `swap_s`. If the frame is still waiting at the IDENTIFY, the gap grows, and a margin of
    half the gap is added. The margin lets the gap grow further before any frame is refused. After a run of
    frames that were on time, the gap shrinks. Each later attempt to shrink it needs a run twice as long.
    """

    def __init__(self, timing: Timing) -> None:
        self._ideal = timing.swap_s * _CLOCK_SLACK * timing.display.baud / 10
        self._steps = self._stable = 0
        self._phase = 0.0
        self._calibration_left, self._stable_needed = _CALIBRATION_FRAMES, _STABLE_FRAMES

    @property
    def gap(self) -> int:
        """The gap in bytes. It leaves time for the replies to the frame and to an IDENTIFY before it."""
        return max(2 * _REPLY_ROOM, ceil(self._ideal * _STEP**self._steps))

    @property
    def margin(self) -> int:
        return max(_REPLY_ROOM, self.gap // 2 if self._steps else 0)

    @property
    def is_calibrating(self) -> bool:
        """Whether the gap is still being calibrated. If so, the client waits for each frame's replies."""
        return self._calibration_left > 0

    def stagger(self) -> int:
        """The number of zeros to send after a wait, so that calibration samples every phase of the refresh.

        The delays accumulate, so at most half a gap is enough. A longer one would slow the first frames.
        """
        self._phase = (self._phase + _GOLDEN) % 1
        return round(self._phase * self.gap / 2)

    def on_frame_reply(self, answer: Status | None) -> None:
        if answer and answer.result == Result.BUSY and not answer.working:
            self._calibration_left = _CALIBRATION_FRAMES

    def on_status_reply(self, answer: Status | None) -> None:
        if not answer or answer.working:  # a job delays frames, whatever the gap is
            return
        if answer.waiting:
            if self.is_calibrating or not self._steps:
                self._calibration_left = _CALIBRATION_FRAMES
            self._steps, self._stable = min(self._steps + 1, _MAX_STEPS), 0
            return
        self._calibration_left, self._stable = max(0, self._calibration_left - 1), self._stable + 1
        if self._steps and self._stable == self._stable_needed:
            self._steps, self._stable, self._stable_needed = self._steps - 1, 0, 2 * self._stable_needed
            if not self._steps:  # the margin goes too
                self._calibration_left = _CALIBRATION_FRAMES
