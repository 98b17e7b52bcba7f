"""Reads the grey levels back from the lit times of one refresh."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import DmchainError, InputError
from ..circuit.running import RunningCircuit
from .light import LightMeter, Timebase
from .photometer import Photometer
from .wires import PeriodMeter

ROW_SWITCH_NS = 200.0
"""To turn on, and to turn off: a small P-channel MOSFET behind a gate driver."""


@dataclass(frozen=True)
class Measurement:
    """The levels that a display shows, as measured from its light."""

    levels: np.ndarray
    """One for each output, in output order."""
    exact: bool
    """Whether each lit time was a whole number of steps, and the same in each refresh that was watched."""
    refresh_hz: float
    lit_share: float
    """The share of its row's time for which an output at the highest level is lit."""
    inexact: np.ndarray | None = None
    """For each output, whether its lit time made `exact` false."""
    light: np.ndarray | None = None
    """Each output's light in ns a refresh, with the delays of the chips and of the row switches."""
    unit_ns: float | None = None
    """The light of level 1: of the outputs at that level, or if there are none, its share of full light."""
    light_error_lsb: float | None = None
    """How many steps the worst output's light is from its level's share of full light, faults aside."""
    flicker_hz: float | None = None
    """One over the longest time from flash to flash of an LED at half scale.

    None if the light is steady, or if in some row the picture's top bit cannot be told from another.
    """

    def repeats(self, other: "Measurement") -> bool:
        """Whether both found exactly the same levels."""
        return self.exact and other.exact and np.array_equal(self.levels, other.levels)


class LevelReader:
    """Measures levels: it runs the circuit for one refresh, with a light meter and a photometer attached."""

    def __init__(self, circuit: RunningCircuit, row_on_ns: float, row_off_ns: float) -> None:
        self._switch_ns = row_on_ns, row_off_ns
        if not all(0 <= ns < inf for ns in self._switch_ns):
            raise InputError(
                f"the row switches take {row_on_ns:g} and {row_off_ns:g} ns; give times of 0 or more"
            )
        self._circuit, self._gck, self._clk = circuit, PeriodMeter("gck"), PeriodMeter("clk")
        circuit.attach(self._gck)
        circuit.attach(self._clk)

    @property
    def _tick(self) -> int:
        """The time of a tick, which is half a period of the shift clock, in whole cycles."""
        cycle = self._circuit.cycle
        return cycle * (max(1, int(self._clk.shortest) // cycle // 2) if self._clk.shortest < inf else 1)

    def pwm_period(self) -> int:
        """The cycles that a whole period of the slowest unscanned PWM chip takes."""
        circuit, steps = self._circuit, 2**self._circuit.panel.model.bits
        if circuit.chips.pwm_clock != "external":
            return -(-steps * int(circuit.oscillators.max()) // circuit.cycle)
        for _ in range(steps):
            circuit.flush()
            if self._gck.shortest < inf:
                return -(-steps * int(self._gck.shortest) // circuit.cycle)
            circuit.run_cycles(16)
        raise DmchainError("the chips wait for an external PWM clock, but GCK does not toggle")

    def read_settled_period(self) -> Measurement:
        """Read the PWM period after the next, by when the chips show what they last latched."""
        self._circuit.run_cycles(self.pwm_period())
        return self.read(self.pwm_period())

    def read(self, cycles: int) -> Measurement:
        """Read the light of the next `cycles`, which are one whole refresh."""
        circuit, panel = self._circuit, self._circuit.panel
        internal = panel.pwm and circuit.chips.pwm_clock != "external"
        timebase, span = self._timebase(internal), cycles * circuit.cycle
        meter, photometer = LightMeter.on(circuit, timebase), Photometer(circuit)
        try:
            circuit.run_cycles(cycles)
        finally:
            circuit.detach(meter)
            circuit.detach(photometer)

        # A design that makes up for the light's lag does so in whole ticks. One that does not is read too.
        ticks = round(panel.lag_ns / circuit.unit_ns / self._tick) if panel.depth > 1 else 0
        seen = self._measure(meter, span, internal, ticks * self._tick)
        if ticks and not seen.exact and (as_is := self._measure(meter, span, internal, 0)).exact:
            seen = as_is
        return self._with_light(seen, photometer, span, timebase if internal else None)

    def _timebase(self, internal: bool) -> Timebase | None:
        """A timebase in counts of each chip's oscillator, if `internal`.

        A PWM period need not be a whole number of cycles, so an unscanned chip's timebase stops after one.
        """
        periods, start, panel = self._circuit.oscillators, self._circuit.now, self._circuit.panel
        most = 2**panel.model.bits if panel.pwm and panel.scan_rows == 1 else inf
        if internal:
            return lambda times, chips: np.minimum(times // periods[chips] - start // periods[chips], most)
        end = start + most * self._gck.shortest
        return (lambda times, chips: np.minimum(times, end)) if end < inf else None

    def _with_light(
        self, seen: Measurement, photometer: Photometer, span: int, timebase: Timebase | None
    ) -> Measurement:
        circuit, panel = self._circuit, self._circuit.panel
        depth = panel.depth or panel.model.bits
        top, (on_ns, off_ns) = 2**depth - 1, panel.output_delays_ns
        count_ns = (
            circuit.count_ns if timebase else circuit.unit_ns * np.array([min(self._gck.shortest, span)])
        )
        if timebase and panel.scan_rows == 1:
            light, full = photometer.free_running_ns(timebase, count_ns)[None], 0
        else:
            light = photometer.light_ns(*self._switch_ns)
            light, full = light[:, :-1], light[:, -1, 0].mean()
        if panel.pwm:
            full = (top * count_ns + np.minimum(off_ns - on_ns, count_ns))[:, None]
            flicker_hz = 1e9 / float(count_ns.max() * 2**panel.model.bits) if timebase else seen.refresh_hz
        else:
            flicker_hz = photometer.flicker_hz(seen.levels, depth) if seen.exact else None

        step, light = np.broadcast_to(full / top, light.shape).ravel(), light.ravel()
        healthy = ~circuit.injector.faulty_outputs()
        errors = np.abs(light - seen.levels * step) / np.where(step > 0, step, inf)
        units = light[healthy & (seen.levels == 1)]
        return replace(
            seen,
            light=light,
            unit_ns=round(float((units if len(units) else step).mean()), 3),
            light_error_lsb=round(float(errors[healthy].max(initial=0)), 4),
            flicker_hz=flicker_hz,
        )

    def _measure(self, meter: LightMeter, span: int, internal: bool, lag: int) -> Measurement:
        circuit, panel = self._circuit, self._circuit.panel
        lit, enabled = meter.times(lag)
        # `full` is the lit time of the highest level, and `span` the refresh, both in the meter's unit.
        top, refresh_hz = 2 ** (panel.depth or panel.model.bits) - 1, circuit.clock_hz * circuit.cycle / span
        if internal:
            full, span = np.array(top), top + 1
            refresh_hz = 1e9 / float(circuit.count_ns[0]) / span
        elif panel.pwm:
            full = np.array(top * min(self._gck.shortest, span))
        else:
            full = enabled[:, None, None]
        levels = (lit * float(top) / np.maximum(full, 1)).ravel()
        whole = np.rint(levels).astype(np.int64)
        inexact, lit_share = np.abs(levels - whole) > 1e-9, float(full.mean()) * panel.scan_rows / span
        return Measurement(whole, not inexact.any(), refresh_hz, lit_share, inexact=inexact)
