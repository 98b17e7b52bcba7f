"""The rules for a sign's brightness and picture: what is wanted, what the sign has, and what is saved.

- A change is recorded before it is sent. It stays *due* until the sign has taken it.
- The brightness is sent before the picture.
- A reset, or a call that fails on the way, makes everything due again.
- The file never holds an older picture than the sign. It is cleared of its picture before a new one is sent.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...display import Display
from ...protocol import Status
from ...protocol.messages import ADJUSTED_SINCE, SHOW_DIMMING_SINCE
from .dimming import board_keeps_brightness, dims_by, level_gain
from .state import State, StateFile

PictureKnowledge = Literal["known", "unknown", "own"]


class StateTracker:
    """A record of a sign's wanted state, and of how much of it has been sent and saved. It sends nothing.

    `status` is the sign's first answer. Without a `file`, nothing is saved.
    """

    def __init__(self, display: Display, status: Status, file: StateFile | None) -> None:
        self._display, self._file = display, file
        self._saved = saved = file.read() if file else State()
        self._was_saved, self._is_written = bool(file and file.exists), False
        self.wanted = replace(saved, levels=saved.levels if status.showing else None, pending=False)
        #: Whether anything has been asked for since the start.
        self.has_wishes = False

        was_reset = self._has_lost_brightness(status)
        self.brightness_due = saved.pending or was_reset
        self._picture_due = saved.pending or was_reset or not (saved.percent or status.showing)
        #: Another program may have set the brightness, so it is sent again before the next picture. A saved
        #: one is also sent when the sign is next observed.
        self.brightness_in_doubt = bool(status.adjusted and (file or display.power.max_amps))

        is_unused = bool(file and not (self._was_saved or status.adjusted or status.curve))
        self.picture: PictureKnowledge = self._seen(status, was_reset or is_unused)
        if self.wanted.levels is not None and display.boot != "test" and not self._picture_due:
            self.picture = "known"

    @property
    def picture_due(self) -> bool:
        return self._picture_due and (self.wanted.levels is not None or not self.wanted.percent)

    @property
    def pending(self) -> bool:
        return self.brightness_due or self.picture_due

    @property
    def brightness_waits(self) -> bool:
        """Whether the brightness needs other levels, and the host lacks the picture to make them from."""
        display = self._display
        needs_levels = dims_by(display) == "levels" or level_gain(display, self.wanted) != 1
        return needs_levels and self.picture != "known" and not display.frame_bits

    def want(self, **changes: Any) -> None:
        """Record new values for fields of `wanted`.

        The file is written first where it must be, so that it stays true if the program dies while sending.
        """
        display, before = self._display, self.wanted
        self.wanted, self.has_wishes = replace(before, **changes), True
        if "levels" in changes:
            self._picture_due = True
            is_stale = self._saved.levels is not None or self._saved.source != self.wanted.source
            if self._file and (is_stale or not self._is_written):
                self._write(replace(self.wanted, levels=None, pending=self.brightness_due))
            return
        self.brightness_due = True
        self._picture_due |= (
            level_gain(display, self.wanted) != level_gain(display, before)
            or not self.wanted.percent
            or bool("gbc" in changes and display.power.max_amps)
        )
        self.save()

    def want_black_if_unknown(self) -> None:
        """Make a black frame the wanted picture, if the host has no other."""
        if self.wanted.levels is None:
            self.want(levels=np.zeros(self._display.outputs, np.uint16))

    def blanking(self) -> None:
        """A black frame is about to replace the sign's picture, which is then due again."""
        self.want_black_if_unknown()
        self._picture_due = True

    def brightness_sent(self) -> None:
        self.brightness_due = self.brightness_in_doubt = False

    def picture_sent(self) -> None:
        self._picture_due, self.picture = False, "known"

    def lost(self, status: Status | None) -> None:
        """Mark the brightness and the picture as due again, since the sign may have lost them.

        `status` is the reply that showed a reset or a time-out. It is None if the sign did not answer.
        """
        self.brightness_due |= self.wanted.is_adjusted
        self._picture_due = True
        self.picture = self._seen(status, was_reset=self.wanted.levels is None) if status else "unknown"

    def reconnected(self, status: Status) -> None:
        """The port has been opened again. It may lead to another device node, whose file is then stale."""
        self.brightness_due = self._picture_due = True
        self.picture = self._seen(status, self._has_lost_brightness(status))
        self._is_written = False

    def observe(self, status: Status) -> None:
        """Take note of the status of an idle sign."""
        # The status does not distinguish the test pattern from the host's picture, so it can hide a reset.
        self._picture_due |= not status.showing or self._display.boot == "test"
        self.brightness_due |= self.brightness_in_doubt and self._was_saved
        if self.wanted.levels is None:
            self.picture = self._seen(status, was_reset=self.picture != "unknown")

    def save(self, confirmed: bool = True) -> None:
        """Save what is wanted. `confirmed` is false if the last frame may still be on its way."""
        state, saved = replace(self.wanted, pending=self.pending or not confirmed), self._saved
        same = (state.percent, state.gbc, state.pending) == (saved.percent, saved.gbc, saved.pending)
        same &= state.levels is saved.levels
        if (self.has_wishes or saved.pending) and not (same and self._is_written):
            self._write(state)

    def save_again(self) -> None:
        """Repeat the last write, which failed."""
        self._write(self._saved)

    def _write(self, state: State) -> None:
        if self._file:
            self._file.write(state)
        self._saved, self._is_written = state, True

    def _has_lost_brightness(self, status: Status) -> bool:
        if status.revision >= ADJUSTED_SINCE:
            adjusted = status.adjusted
        else:  # an older bitstream does not say, so it is inferred from the picture
            adjusted = status.showing and self._display.boot == "dark"
        if dims_by(self._display) == "levels" and status.revision < SHOW_DIMMING_SINCE:
            return False
        return self.wanted.is_adjusted and board_keeps_brightness(self._display) and not adjusted

    def _seen(self, status: Status, was_reset: bool) -> PictureKnowledge:
        """What a status alone tells of the picture. A dark sign's picture is known."""
        boot = self._display.boot
        if status.showing or status.waiting:
            return "own" if boot == "test" and was_reset else "unknown"
        return "own" if boot == "show" or (boot == "test" and not self._display.timeout_s) else "known"
