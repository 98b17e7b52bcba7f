"""The device under test, with direct control that `Device` does not offer."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

import numpy as np
from numpy.typing import ArrayLike

from ....display import Timing
from ....errors import DmchainError, InputError
from ....protocol import Status
from ...device.device import Device


class WrongBitstream(DmchainError):
    """The error raised when the board answers, but was built for another display."""


class DeviceUnderTest(Device):
    """The device under test.

    Its patterns and GBC codes bypass the saved brightness, which `leave` restores.
    """

    def identify(self) -> Status:
        return self._client.identify()

    def read_timing(self) -> Timing:
        return self._client.read_timing()

    def prepare(self) -> None:
        """Blank the display, initialise the chips again, and set the brightness that display.toml gives."""
        self._state.want(percent=self.brightness)  # it stays due until `leave`, even if this run is killed
        if self.display.frame_bits:  # the levels of `light_fully` have the white balance already
            self._client.set_curve(np.rint(np.linspace(0, self.display.max_level, 256)).astype(int))
        self._darken()
        if self.display.chip.gbc:
            self.write_gbc(self.display.start_codes)
        elif self.dims_by == "EN":
            self._client.set_dimming(255)
        self.restart()

    def leave(self) -> None:
        self._darken()
        self._state.picture_sent()
        self._send_brightness()

    def light(self, levels: ArrayLike) -> None:
        self._client.send_levels(np.broadcast_to(levels, self.display.outputs))
        self._client.wait_idle()

    def light_fully(self, outputs: ArrayLike) -> None:
        """Light the LEDs in this mask at their level in white, as limited by the gains and `max_amps`."""
        self.light(self._maker.quantizer.levels(self._maker.white) * np.asarray(outputs))

    def write_gbc(self, codes: ArrayLike) -> None:
        self._client.set_gbc(codes)

    @contextmanager
    def kept_alive(self) -> Iterator[None]:
        """Keep the picture from timing out while a person looks at it.

        A simulation needs no polling, because its time stands still meanwhile.
        """
        timeout_s, answered = self.display.timeout_s, Event()
        if not (timeout_s and isinstance(self._port, str | os.PathLike)):
            yield
            return

        def poll() -> None:
            with suppress(DmchainError):  # the next request raises the error again
                while not answered.wait(timeout_s / 3):
                    self._client.wait_idle()

        (thread := Thread(target=poll, daemon=True)).start()
        try:
            yield
        finally:
            answered.set()
            thread.join()

    def _send_due(self, *, picture: bool = True, wait: bool = True) -> None:
        """Restore nothing: the saved picture and brightness would spoil the patterns."""

    def _darken(self) -> None:
        self._state.want(levels=np.zeros(self.display.outputs, np.uint16))
        self.light(0)

    def _connect(self) -> Status:
        try:
            return super()._connect()
        except InputError as error:
            if hasattr(self, "_client"):  # the port did open
                raise WrongBitstream(str(error)) from None
            raise
