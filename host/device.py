"""`Device`, the host's handle on a running display, which is a board or the emulator."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..display import Display, load
from ..display.power import check_gbc, highest_gbc
from ..display.rules import apply, number
from ..errors import InputError
from ..protocol import Status
from ..protocol.messages import ADJUSTED_SINCE
from .content.levels import LevelMaker, Levels, Picture
from .diagnosis import Diagnosis
from .link.client import Client, Port
from .link.port import SerialPort, is_pseudo_terminal
from .link.state import State, StateFile

_MAX_RESTORES = 3  # for each call; if the controller keeps losing its state, the next call tries again


class Device:
    """A display on a serial port. Opening or closing it changes neither its picture nor its brightness.

    `config` is the path of a display.toml, or a loaded Display. `port` is the name of a serial port, or an
    open port such as a simulation's. `warn` is called for the first picture that is not black but lights no
    LED. Only one thread at a time may use a Device.
    """

    def __init__(
        self,
        config: Display | str | os.PathLike[str],
        port: str | os.PathLike[str] | Port,
        *,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self.display = config if isinstance(config, Display) else load(config)
        self._port = port
        self._to_levels = LevelMaker(self.display, warn)
        self._opened = ExitStack()
        self._file: StateFile | None = None
        self._unsaved = False

        status = self._connect()
        self._state = self._saved_state(status)
        if not status.showing:
            self._state.levels = None
        self._brightness_is_pending = self._state.is_adjusted and not self._is_adjusted(status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.close(wait=kind is None)

    def close(self, wait: bool = True) -> None:
        """Close the port. With `wait`, first wait until the controller shows the last picture."""
        with self._opened:
            self._save()
            if wait and self._is_open:
                self._client.wait_idle()
                # A picture that has timed out should stay dark, so it is not sent again.
                if self._recover(picture=not self.display.timeout_s):
                    self._client.wait_idle()

    @property
    def brightness(self) -> float:
        """The brightness in percent that was last set on this port, by this program or an earlier one."""
        return self._state.percent

    @property
    def levels(self) -> Levels | None:
        """The level of each output for the current picture, at 100% brightness. None if it is not known."""
        return self._state.levels

    def show(self, picture: Picture, *, wait: bool = True) -> None:
        """Show a Pillow image or an array, of any size, until the next one.

        An array holds integers from 0 to 255 or floats from 0 to 1, as [y, x] for grey, [y, x, 3] for RGB, or
        [y, x, 4]: RGBW on a display with white and coloured LEDs, RGBA on any other.

        With `wait` the call returns when the controller has confirmed the frame. A USB bridge can hold that
        answer for 16 ms, so video does better without.
        """
        self._state.levels, self._unsaved = self._to_levels(picture), True
        self._recover(picture=False)
        if self._brightness_is_pending:
            self._send_brightness()
        self._send_picture(wait)
        self._recover()

    def set_brightness(self, percent: float) -> None:
        """Set the brightness of this picture and later ones, from 0 to 100% of what display.toml gives."""
        gain = self._level_gain
        self._state.percent, self._unsaved = apply(number(0, 100), "brightness", percent), True
        self._send_brightness()
        if self._level_gain != gain:
            self._send_picture()
        self._recover()
        self._save()

    def set_gbc(self, codes: ArrayLike, *, high_threshold: bool | None = None, sleep: bool = False) -> None:
        """Set one GBC code for all chips, or one for each as [chain][chip]. The brightness scales the codes.

        On DM13H, `high_threshold` and `sleep` are the command word's SV and SLP.
        A code is refused if `rext_ohms` or `led_ma` shows that it would pass the chip's current limit.
        """
        gbc = {"codes": np.asarray(codes).tolist(), "high_threshold": high_threshold, "sleep": sleep}
        self._send_gbc(**gbc)
        self._state.gbc, self._unsaved = gbc, True
        self._recover()
        self._save()

    def diagnose(
        self, method: str | None = None, *, meanwhile: Callable[[], None] | None = None
    ) -> Diagnosis:
        """Test the LEDs, chips and chains. The default method is the least visible one that tests them all.

        `meanwhile` is called repeatedly while the test runs. It may call `show` with `wait=False`.
        """
        diagnosis = self._client.diagnose(method, meanwhile=meanwhile)
        self._recover()
        return diagnosis

    def restart(self) -> None:
        """Initialise the chips again after they have lost power. The picture and brightness are restored."""
        self._client.restart()
        self._recover()

    def keep_alive(self) -> None:
        """Reset the controller's timeout, and restore the picture and brightness if it has lost them."""
        showing = self._client.wait_idle().showing
        # The status does not distinguish the host's picture from a test pattern or a stored show.
        if not self._recover() and (not showing or self._has_boot_picture) and self._state.levels is not None:
            self._send_picture()
            self._recover()

    def reconnect(self) -> None:
        """Reopen the port, for example after an unplug, and restore the picture and the brightness."""
        self._opened.close()
        self._connect()
        self._send_brightness()
        self._send_picture()
        self._recover()
        self._unsaved = True

    @property
    def dims_by(self) -> str:
        """How this display is dimmed: by "GBC", by "EN" or by "levels"."""
        chip = self.display.chip
        return "GBC" if chip.gbc else "EN" if chip.dims and self.display.depth == 1 else "levels"

    def _connect(self) -> Status:
        with ExitStack() as opened:
            port = self._port
            if isinstance(port, str | os.PathLike):
                port = SerialPort(os.fspath(port), self.display.baud)
                opened.callback(port.close)
                self._file = StateFile(self.display, port.name)
            self._client = Client(self.display, port)
            status = self._client.identify()
            self._is_open = True
            opened.callback(setattr, self, "_is_open", False)
            self._opened = opened.pop_all()
        return status

    @property
    def _has_boot_picture(self) -> bool:
        return self.display.boot != "dark"

    def _is_adjusted(self, status: Status) -> bool:
        """Whether the controller still has the brightness that the host set.

        An older bitstream does not report this, so it is inferred from whether a picture is showing.
        """
        if status.revision >= ADJUSTED_SINCE:
            return bool(status.adjusted)
        return bool(status.showing) and not self._has_boot_picture

    def _saved_state(self, status: Status) -> State:
        if not self._file:
            return State()
        # An emulator deletes its port's saved state when it starts. An older emulator does not, so a
        # pseudo-terminal whose controller has had no frame yet is taken to be a new one.
        unused = status.revision < ADJUSTED_SINCE and not (status.showing or status.curve)
        if unused and is_pseudo_terminal(str(self._port)):
            self._file.forget()
        return self._file.read()

    def _recover(self, picture: bool = True) -> bool:
        """Resend the state that the controller has lost. Return whether it had lost any."""
        for restores in range(_MAX_RESTORES):
            if not self._client.has_forgotten():
                return restores > 0
            self._brightness_is_pending = self._state.is_adjusted
            if self._brightness_is_pending:
                self._send_brightness()
            if picture:
                self._send_picture()
        return True

    @property
    def _level_gain(self) -> float:
        # The lowest GBC code still gives light, so 0% is sent as a dark frame on every chip.
        return self.brightness / 100 if self.dims_by == "levels" or not self.brightness else 1

    def _send_picture(self, wait: bool = True) -> None:
        gain, levels = self._level_gain, self._state.levels
        if levels is None and gain:
            return
        if levels is None:
            levels = np.zeros(self.display.outputs, np.uint16)
        self._client.set_curve(_scaled(self._to_levels.curve, gain))
        self._client.send_levels(_scaled(levels, gain), wait)

    def _send_brightness(self) -> None:
        if self.display.chip.gbc:
            saved, highest = self._state.gbc or {"codes": self.display.start_gbc}, highest_gbc(self.display)
            # The saved codes may predate a lower current limit in display.toml.
            codes = np.minimum(np.resize(saved["codes"], highest.shape), highest)
            self._send_gbc(**saved | {"codes": codes})
        elif self.dims_by == "EN":
            self._client.set_dimming(min(255, max(1, round(2.56 * self.brightness))))
        self._brightness_is_pending = False

    def _send_gbc(self, codes: ArrayLike, **options: Any) -> None:
        self.display.require("GBC", lambda chip: chip.gbc)
        gbc, codes = self.display.chip.gbc, np.asarray(codes)
        assert gbc
        if codes.dtype.kind not in "iu" or np.any(codes >> gbc.bits):
            raise InputError(f"GBC codes must be whole numbers from 0 to {(1 << gbc.bits) - 1}")
        check_gbc(self.display, codes)  # undimmed, since the brightness may rise again
        steps = codes + gbc.offset  # the current is proportional to these
        dimmed = np.maximum(np.rint(steps * self.brightness / 100).astype(int), np.minimum(steps, 1))
        self._client.set_gbc(dimmed - gbc.offset, **options)

    def _save(self) -> None:
        if not (self._file and self._unsaved):
            return
        self._unsaved = False
        try:
            self._file.write(self._state)
        except (InputError, OSError):
            # A read-only home folder must not stop playback. Only a lost brightness is worth an error.
            if self.brightness != 100:
                raise


def _scaled(levels: Levels, gain: float) -> Levels:
    return levels if gain == 1 else np.rint(levels * gain).astype(np.uint16)
