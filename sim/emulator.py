"""A simulation behind a pseudo-terminal, so that any program can take it for a board."""

import os
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf
from typing import Self

import numpy as np

from ..errors import InputError
from ..host.device.store import Store
from .circuit.faults import LED_KINDS, Injection
from .instruments.levels import Measurement
from .simulation import Simulation
from .terminals import SerialRelay, SpiRelay

_SLICE_S = 0.005  # of wall time, between polls of the terminal
_SHORTEST_STRIDE = 16
_LONGEST_UNWATCHED_S = 0.1
_LAST_LOOK_S = 2
_LONGEST_HOLD_S = 1.5  # a host gives up after 3 s of silence
_MOST_LOOKS = 8


class _Stopped(Exception):
    pass


class Emulator:
    """A `Simulation` behind a pseudo-terminal. Programs open `path` as the board's port.

    `injected` holds the faults that are in force, starting with `faults`.
    """

    def __init__(self, simulation: Simulation, faults: Iterable[Injection] = ()) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("this system has no pseudo-terminals; use simulate, or run under WSL")
        import tty

        # The far end is kept open here too, so that the terminal survives between one client and the next.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)
        for kind in "", "faults":
            Store(self.path, kind).delete()
        self._simulation, self._longest_stride = simulation, simulation.stride
        self._relay = (SpiRelay if simulation.display.link == "spi" else SerialRelay)(
            self._near, simulation.port
        )
        self._deadline, self._quiet_looks = inf, 0
        self._held_until: tuple[float, float] = 0, 0  # in wall time, and in simulated time
        self._longest_pause_s = (simulation.display.timeout_s or inf) / 2
        self.injected = tuple(faults)
        self._applied: tuple[Injection, ...] = ()
        self._injecting = threading.Lock()
        self._apply_faults()
        simulation.stride, simulation.between_runs = _SHORTEST_STRIDE, self._poll

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        os.close(self._near)
        os.close(self._far)

    def stop(self) -> None:
        """End :meth:`run` once what was last sent has shown, or in two seconds. Safe in a signal handler."""
        self._deadline = min(self._deadline, time.monotonic() + _LAST_LOOK_S)

    def led_faults(self) -> dict[int, str]:
        """The kind of fault of each output whose LED has one."""
        return {output: fault.kind for fault in self.injected if (output := self._output(fault)) is not None}

    def set_led_fault(self, output: int, kind: str | None) -> None:
        """Give an output's LED a fault, or mend it with None. Any thread may call this."""
        if kind not in (*LED_KINDS, None):
            raise InputError(f"{kind!r} is not a fault of an LED; use one of {', '.join(LED_KINDS)}")
        row, chain, chip, pin = np.argwhere(self._simulation.display.output_numbers == output)[0]
        new = [Injection.parse(f"{kind}:{chain}:{chip}:{pin}:{row}", self._simulation.panel)] if kind else []
        with self._injecting:
            self.injected = (*(fault for fault in self.injected if self._output(fault) != output), *new)

    def run(self, publish: Callable[[Measurement], None]) -> None:
        """Run until stopped. `publish` is given whole frames of the light, as many as there is time for."""
        shown = None
        with suppress(_Stopped):
            while self._deadline == inf or self._quiet_looks < 4:
                start_s = time.monotonic()
                seen = self._simulation.look()
                shown = seen if shown and seen.repeats(shown) else self._look_at_one_frame(seen)
                if shown:
                    publish(shown)
                self._quiet_looks += 1
                self._run_unwatched(min(time.monotonic() - start_s, _LONGEST_UNWATCHED_S))

    def _look_at_one_frame(self, before: Measurement) -> Measurement | None:
        """Measure until two successive refreshes agree, so that the result is not a mix of two frames.

        Returns None if none agree within _MOST_LOOKS tries. The sender is stalled meanwhile, as by a slow
        link, so this also works on a continuous stream.
        """
        simulation = self._simulation
        self._held_until = time.monotonic() + _LONGEST_HOLD_S, simulation.seconds + self._longest_pause_s
        try:
            for _ in range(_MOST_LOOKS):
                if (seen := simulation.look()).repeats(before):
                    return seen
                before = seen
            return None
        finally:
            self._held_until = 0, 0

    def _run_unwatched(self, seconds: float) -> None:
        """Run without measuring. A measurement costs far more than a short refresh, so this takes turns."""
        simulation = self._simulation
        end_s = time.monotonic() + max(seconds, _SLICE_S)
        while (start_s := time.monotonic()) < end_s:
            simulation.run_cycles(stride := simulation.stride)
            pace = stride / max(time.monotonic() - start_s, 1e-6)
            simulation.stride = min(max(_SHORTEST_STRIDE, round(pace * _SLICE_S)), self._longest_stride)

    def _output(self, fault: Injection) -> int | None:
        """The output of an LED's fault. None for other faults, and on chips beyond the display's length."""
        display = self._simulation.display
        if fault.kind not in LED_KINDS or fault.chip >= display.length:
            return None
        return int(display.output_numbers[fault.row, fault.chain, fault.chip, fault.output])

    def _apply_faults(self) -> None:
        """Bring the simulation up to date with `injected`. Only the simulation's thread may do this."""
        if (wanted := self.injected) is self._applied:
            return
        for fault in set(self._applied) - set(wanted):
            self._simulation.clear(str(fault))
        for fault in wanted:
            self._simulation.inject(str(fault))
        self._applied, self._quiet_looks = wanted, 0

    def _poll(self) -> None:
        self._apply_faults()
        if time.monotonic() > self._deadline:
            raise _Stopped
        wall_s, simulated_s = self._held_until
        if self._relay.poll(holds=time.monotonic() < wall_s and self._simulation.seconds < simulated_s):
            self._quiet_looks = 0
