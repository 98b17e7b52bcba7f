"""`Device`, the host's handle on a running display, which is a board or the emulator."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...display import Display, load
from ...display.chains import by_chain, spread
from ...display.power import check_gbc
from ...display.read.validators import apply, number
from ...errors import InputError, InputWarning
from ...protocol import Status
from ...protocol.build import digest
from ...protocol.messages import ADJUSTED_SINCE
from ..diagnosis.faults import Diagnosis
from ..link.adapters import open_spi
from ..link.client import Client, Port, SpiPort, gbc_words
from ..link.port import SerialPort, Unplugged, is_pseudo_terminal
from ..notices import Notices
from ..pictures.levels import LevelMaker, Picture, Trouble
from ..pictures.quantizer import Levels, Light
from . import dimming
from .state import StateFile
from .tracker import PictureKnowledge, StateTracker

OUTDATED = (
    "display.toml has changed since the board was flashed, in a key such as invert or a pin;"
    " build and flash again for the change to take effect"
)
_BRIGHT_SHOW = "this bitstream cannot dim its show, which comes back after timeout_s; build and flash again"
_OLD_LIMIT = "the picture on the sign is not known, and may not keep to the present max_amps; show a new one"
_ASLEEP = "its chips were put to sleep; wake them with `dmchain gbc --wake`"
DARK_ASLEEP = f"the sign is dark, as {_ASLEEP}"

_MAX_RESTORES = 3  # for each call; if the controller keeps losing its state, the next call tries again


class Device:
    """A display on a port. Opening or closing it changes neither its picture nor its brightness.

    `config` is the path of a display.toml, or a loaded Display. `port` is the name of a serial or SPI port,
    or an open port such as a simulation's. Only one thread at a time may use a Device.

    `warn` is called once for each warning: a bitstream that is out of date, a state that cannot be read or
    saved, a picture that is not black but lights no LED. Without it, all but the last are InputWarnings.

    `show`, `set_brightness` and `set_gbc` have no effect if they raise InputError. After any other error the
    change is `pending`, and takes effect with the next call that succeeds.
    """

    def __init__(
        self,
        config: Display | str | os.PathLike[str],
        port: str | os.PathLike[str] | Port | SpiPort,
        *,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self.display = config if isinstance(config, Display) else load(config)
        self._port = port
        self.notices = Notices(warn or (lambda words: warnings.warn(words, InputWarning, stacklevel=2)))
        self._maker = LevelMaker(self.display, warn)
        self._opened = ExitStack()
        #: The digest of the display.toml that the bitstream was built from, if it tells one.
        self.flashed_digest: int | None = None
        #: Whether display.toml differs from the one that the board's bitstream was built from.
        self.is_outdated = False
        self._build_in_doubt = False

        status = self._connect()
        self._state = StateTracker(self.display, status, file := self._state_file(status))
        self._saved_light = self._state.wanted.levels  # it may predate a lower max_amps
        if self.is_asleep:
            self.notices.post("asleep", DARK_ASLEEP)
        if file and file.has_new_limit and self.picture == "unknown" and self._saved_light is None:
            self.notices.post("old limit", _OLD_LIMIT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close(wait=kind is None)

    def close(self, wait: bool = True) -> None:
        """Close the port. With `wait`, first wait until the controller shows the last picture."""
        with self._opened:
            try:
                if wait and self._is_open:
                    with self._sending():
                        self._client.wait_idle()
                        if self._check_for_loss() or (self._state.has_wishes and self.pending):
                            # A picture that has timed out should stay dark, so it is not sent again.
                            timed_out = self.display.timeout_s and self.picture != "unknown"
                            self._send_due(picture=not timed_out)
                            self._client.wait_idle()
            finally:
                self._state.save(confirmed=not self._client.is_streaming)

    @property
    def brightness(self) -> float:
        """The brightness in percent that was last set on this port, by this program or an earlier one."""
        return self._state.wanted.percent

    @property
    def reached(self) -> float:
        """The light of a white picture in percent. It is the step nearest to `brightness`."""
        return dimming.reached_percent(self._client.read_timing(), self._state.wanted, self._maker)

    @property
    def levels(self) -> Levels | None:
        """The level of each output for the current picture, at 100% brightness. None if it is not known."""
        light = self._limited_light()
        return None if light is None else self._maker.quantizer.levels(light)

    @property
    def picture_trouble(self) -> Trouble:
        """What is wrong with the last picture that `show` was given: "dark", "coarse" or None."""
        return self._maker.trouble

    @property
    def pending(self) -> bool:
        """Whether the sign lacks something that was asked for. The next call that succeeds sends it."""
        return self._state.pending

    @property
    def brightness_waits(self) -> bool:
        """Whether `brightness` acts only from the next picture, because the sign's is not known."""
        return self._state.brightness_waits

    @property
    def is_asleep(self) -> bool:
        """Whether the last `set_gbc` on this port put the chips to sleep."""
        return self._state.wanted.is_asleep

    @property
    def picture(self) -> PictureKnowledge:
        """What is known of the sign's picture.

        "known": it is `levels`, or darkness if that is None. "own": it is the board's show or test pattern.
        "unknown": it could be anything.
        """
        return self._state.picture

    @property
    def monitor(self) -> dict[str, bool] | None:
        """With [monitor], its flags `fault`, `hot` and `darkened`, from the latest status."""
        if not (self.display.monitor and (status := self._client.status)):
            return None
        return {flag: bool(getattr(status, flag)) for flag in ("fault", "hot", "darkened")}

    @property
    def source(self) -> str | None:
        """The `source` of the last picture that was shown on this port, by this program or an earlier one."""
        return self._state.wanted.source

    def show(self, picture: Picture, *, wait: bool = True, source: str | None = None) -> None:
        """Show a Pillow image or an array, of any size, until the next one.

        An array holds integers from 0 to 255 or floats from 0 to 1, as [y, x] for grey, [y, x, 3] for RGB, or
        [y, x, 4]: RGBW on a display with white and coloured LEDs, RGBA on any other. Floats keep their
        precision as far as the display's depth goes.

        With `wait` the call returns when the controller has confirmed the frame. A USB bridge can hold that
        answer for 16 ms, so video does better without. `source` names the clip that this is a frame of.
        """
        self._change(wait, levels=self._maker.light(picture), source=source)

    def set_brightness(self, percent: float) -> None:
        """Set the brightness of this picture and later ones, from 0 to 100% of what display.toml gives."""
        self._change(percent=apply(number(0, 100), "brightness", percent))
        self.notices.withdraw("unread")
        self._state.save(confirmed=not self._client.is_streaming)

    def set_gbc(self, codes: ArrayLike, *, high_threshold: bool | None = None, sleep: bool = False) -> None:
        """Set one GBC code for all chips, or one for each as [chain][chip]. The brightness scales the codes.

        On DM13H, `high_threshold` and `sleep` are the command word's SV and SLP.
        A code is refused if `rext_ohms` or `led_ma` shows that it would pass the chip's current limit.
        Pictures are darkened as far as `max_amps` needs at these codes.
        """
        display = self.display
        gbc_words(display, codes, high_threshold=high_threshold, sleep=sleep)
        check_gbc(display, codes)  # undimmed, since the brightness may rise again
        each = spread(codes, display.lengths, "GBC code")
        if dimming.show_limits_gbc(display) and (over := (each > display.start_codes) & display.fitted).any():
            raise InputError(
                f"the show is within max_amps only up to GBC code {display.start_codes[over][0]}, and would"
                " play at these codes after timeout_s; use lower ones, or raise gbc in display.toml"
                " and flash"
            )
        high = None if high_threshold is None else bool(high_threshold)
        saved = by_chain(each, display.lengths) if display.is_uneven else np.asarray(codes).tolist()
        self._change(gbc={"codes": saved, "high_threshold": high, "sleep": bool(sleep)})
        if not sleep:
            self.notices.withdraw("asleep")
        self._state.save(confirmed=not self._client.is_streaming)

    def adjust_gbc(
        self, codes: ArrayLike | None = None, chip: tuple[int, int] | None = None, sleep: bool | None = None
    ) -> dict[str, Any]:
        """Change only what is given: the codes, or with `chip` as (chain, chip) that chip's; or the sleep.

        Returns the `codes` at 100% by chain, and whether the chips `sleep`.
        """
        display, wanted = self.display, self._state.wanted
        display.require("GBC", has=lambda chip: chip.gbc)
        each = dimming.full_codes(display, wanted)
        if chip is not None:
            if not (0 <= chip[0] < display.count and 0 <= chip[1] < display.lengths[chip[0]]):
                raise InputError(
                    f"there is no chip {chip[0]}:{chip[1]} in {display.chains_in_words}; both count from 0"
                )
            if codes is None or np.size(codes) != 1:
                raise InputError("give one GBC code for that chip")
            gbc_words(display, codes)
            each[chip] = np.ravel(codes)[0]
        elif codes is not None:
            each = spread(codes, display.lengths, "GBC code")
        if codes is not None or sleep is not None:
            high = (wanted.gbc or {}).get("high_threshold")
            self.set_gbc(each, high_threshold=high, sleep=self.is_asleep if sleep is None else sleep)
        return {"codes": by_chain(each, display.lengths), "sleep": self.is_asleep}

    def diagnose(
        self, method: str | None = None, *, meanwhile: Callable[[], None] | None = None
    ) -> Diagnosis:
        """Test the LEDs, chips and chains. The default method is the least visible one that tests them all.

        `meanwhile` is called repeatedly while the test runs. It may call `show` with `wait=False`.
        """
        if self.is_asleep:
            raise InputError(f"the sign cannot be tested, as {_ASLEEP}")
        with self._sending():
            diagnosis = self._client.diagnose(method, meanwhile=meanwhile)
            self._send_due()
            if self.display.monitor:  # it judges as the job ends
                self._client.identify()
        return replace(diagnosis, monitor=self.monitor)

    def restart(self) -> None:
        """Initialise the chips again after they have lost power. The picture and brightness are restored."""
        with self._sending():
            self._client.restart()
            self._send_due()

    def keep_alive(self) -> None:
        """Reset the controller's timeout, and restore the picture and brightness if it has lost them."""
        with self._sending():
            self._state.observe(self._client.wait_idle())
            self._build_in_doubt |= self.is_outdated  # an idle board shows no sign of having been flashed
            self._send_due()

    def reconnect(self) -> None:
        """Reopen the port, for example after an unplug, and restore the picture and the brightness."""
        self._opened.close()
        self._state.lost(None)
        self._state.reconnected(self._connect())
        with self._sending():
            self._send_due()
        self._state.save()

    def save_again(self) -> None:
        """Try again to save the state, if that has failed."""
        if "unsaved" in self.notices:
            self._state.save_again()

    @property
    def dims_by(self) -> str:
        """How this display is dimmed: by "GBC", by "EN" or by "levels"."""
        return dimming.dims_by(self.display)

    def _connect(self) -> Status:
        with ExitStack() as opened:
            port = self._port
            if isinstance(port, str | os.PathLike):
                name, display = os.fspath(port), self.display
                port = open_spi(display, name) if display.link == "spi" else SerialPort(name, display.baud)
                opened.callback(port.close)
            self._client = Client(self.display, port)
            status = self._client.identify()
            self._check_build()
            self._is_open = True
            opened.callback(setattr, self, "_is_open", False)
            self._opened = opened.pop_all()
        return status

    def _check_build(self) -> None:
        build, self._build_in_doubt = self._client.read_build(again=True), False
        self.flashed_digest = build.digest if build else None
        self.is_outdated = self.flashed_digest not in (None, digest(self.display))
        if self.is_outdated:
            self.notices.post("outdated", OUTDATED)
        else:
            self.notices.withdraw("outdated")

    def _state_file(self, status: Status) -> StateFile | None:
        if not isinstance(self._port, str | os.PathLike):
            return None
        file = StateFile(self.display, name := os.fspath(self._port), self.notices)
        # An emulator deletes its port's saved state when it starts. An older emulator does not, so a
        # pseudo-terminal whose controller has had no frame yet is taken to be a new one.
        unused = status.revision < ADJUSTED_SINCE and not (status.showing or status.curve)
        if unused and is_pseudo_terminal(name):
            file.forget()
        if status.adjusted and not file.exists:
            self.notices.post(
                "unread",
                f"the board's brightness was set, but none is saved for {name}, so a new picture is shown at"
                " 100%; set the brightness again",
            )
        return file

    def _change(self, wait: bool = True, **changes: Any) -> None:
        before = {name: getattr(self._state.wanted, name) for name in changes}
        self._state.want(**changes)
        try:
            with self._sending():
                board_dims = self._state.wanted.is_adjusted and self.dims_by != "levels"
                if wait and "levels" in changes and board_dims:
                    self._client.identify()  # a reset must be seen before the picture goes out
                self._send_due(wait=wait)
        except InputError:  # the board has been flashed for another display
            self._state.want(**before)
            raise

    @contextmanager
    def _sending(self) -> Iterator[None]:
        """If the block fails on the way, nothing is known of what the sign has."""
        try:
            if not self._is_open and isinstance(self._port, str | os.PathLike):
                raise Unplugged("the port is closed; call reconnect")
            yield
        except InputError:
            raise
        except BaseException:
            self._state.lost(None)
            raise

    def _check_for_loss(self) -> bool:
        if lost := self._client.has_forgotten():
            self._build_in_doubt = True
            self._state.lost(self._client.status)
        return lost

    def _send_due(self, *, picture: bool = True, wait: bool = True) -> None:
        """Send what the sign lacks, and again if it is reset meanwhile."""
        state = self._state
        self._client.drops_frames_after_loss = True
        self._check_for_loss()
        for _ in range(_MAX_RESTORES):
            if state.brightness_due or (state.picture_due and state.brightness_in_doubt):
                self._send_brightness()
            if picture and state.picture_due:
                self._send_picture(wait)
            if self._build_in_doubt:
                self._check_build()
            if not self._check_for_loss():
                return
            wait = True

    def _send_brightness(self) -> None:
        display, state, client = self.display, self._state, self._client
        if self.dims_by == "EN":
            client.set_dimming(dimming.en_dimming(state.wanted))
        elif display.boot == "show":
            value = dimming.show_dimming(display, state.wanted)
            if not client.dim_show(value) and value != dimming.UNDIMMED and display.timeout_s:
                self.notices.post("bright show", _BRIGHT_SHOW)
        if self.dims_by == "GBC":
            unlimited = state.picture_due or state.picture != "known" or state.brightness_in_doubt
            if unlimited and dimming.raised_codes(display, state.wanted) is not None:
                # The picture on the sign could pass max_amps at these codes.
                state.blanking()
                client.send_levels(np.zeros(display.outputs, np.uint16))
                client.wait_idle()
            client.set_gbc(**dimming.gbc_arguments(display, state.wanted))
        if display.frame_bits:  # this dims even a picture that the host does not know
            client.set_curve(self._maker.quantizer.curve(dimming.level_gain(display, state.wanted)))
            client.load_curve()
        state.brightness_sent()

    def _send_picture(self, wait: bool) -> None:
        self._state.want_black_if_unknown()
        light, quantizer = self._limited_light(), self._maker.quantizer
        gain = dimming.level_gain(self.display, self._state.wanted)
        assert light is not None
        self._client.set_curve(quantizer.curve(gain))
        if self.display.frame_bits:
            self._client.send_values(quantizer.values(light), wait)
        else:
            self._client.send_levels(quantizer.levels(light, gain), wait)
        self._state.picture_sent()
        self.notices.withdraw("old limit")

    def _limited_light(self) -> Light | None:
        """The wanted picture, within today's `max_amps` at the wanted GBC codes."""
        wanted = self._state.wanted
        light, codes = wanted.levels, dimming.raised_codes(self.display, wanted)
        if light is None or (codes is None and light is not self._saved_light):
            return light  # it was limited as it was made
        return self._maker.limited(light, codes)
