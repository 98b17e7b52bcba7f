"""Reads the grey levels back from the lit times of one refresh."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ...errors import DmchainError, InputError
from ..running.running import RunningCircuit
from .light import LightMeter, Timebase
from .period import PeriodMeter
from .photometer import Photometer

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
    def _tick_cycles(self) -> int:
        """The cycles in a tick, which is half a period of the shift clock."""
        return max(1, int(self._clk.shortest) // 2) if self._clk.shortest < inf else 1

    def pwm_period(self) -> int:
        """The cycles that the next whole period of the slowest unscanned PWM chip takes."""
        circuit, steps = self._circuit, 2**self._circuit.panel.model.bits
        if circuit.chips.pwm_clock != "external":
            return circuit.oscillators.cycles_for(steps, circuit.cycles)
        for _ in range(steps):
            circuit.flush()
            if self._gck.shortest < inf:
                return int(self._gck.shortest) * steps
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
        timebase = self._oscillator_timebase() if internal else None
        meter, photometer = LightMeter.on(circuit, timebase), Photometer(circuit)
        try:
            circuit.run_cycles(cycles)
        finally:
            circuit.detach(meter)
            circuit.detach(photometer)

        # A design that makes up for the light's lag does so in whole ticks. One that does not is read too.
        ticks = round(panel.lag_ns * circuit.clock_hz / 1e9 / self._tick_cycles) if panel.depth > 1 else 0
        seen = self._measure(meter, cycles, internal, ticks * self._tick_cycles)
        if ticks and not seen.exact and (as_is := self._measure(meter, cycles, internal, 0)).exact:
            seen = as_is
        return self._with_light(seen, photometer, cycles, timebase)

    def _oscillator_timebase(self) -> Timebase:
        """A timebase in counts of each chip's oscillator. Chips that drift apart are read for one period."""
        oscillators, start, panel = self._circuit.oscillators, self._circuit.cycles, self._circuit.panel
        oscillators.require()
        drifting = panel.scan_rows == 1 and np.ptp(oscillators.steps)
        most = 2**panel.model.bits if drifting else None
        return lambda times, chips: (
            oscillators.pulses(times, chips) - oscillators.pulses(start, chips)
        ).clip(0, most)

    def _with_light(
        self, seen: Measurement, photometer: Photometer, cycles: int, timebase: Timebase | None
    ) -> Measurement:
        circuit, panel = self._circuit, self._circuit.panel
        depth, cycle_ns = panel.depth or panel.model.bits, 1e9 / circuit.clock_hz
        top, (on_ns, off_ns) = 2**depth - 1, panel.output_delays_ns
        count_ns = cycle_ns * (
            circuit.oscillators.periods if timebase else np.array([min(self._gck.shortest, cycles)])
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

    def _measure(self, meter: LightMeter, cycles: int, internal: bool, lag_cycles: int) -> Measurement:
        circuit, panel = self._circuit, self._circuit.panel
        lit, enabled = meter.times(lag_cycles)
        # `full` is the lit time of the highest level, and `span` the refresh, both in the meter's unit.
        top, refresh_hz, span = 2 ** (panel.depth or panel.model.bits) - 1, circuit.clock_hz / cycles, cycles
        if internal:
            full, span = np.array(top), top + 1
            refresh_hz = circuit.clock_hz / float(circuit.oscillators.periods[0]) / span
        elif panel.pwm:
            full = np.array(top * min(self._gck.shortest, cycles))
        else:
            full = enabled[:, None, None]
        levels = (lit * top / np.maximum(full, 1)).ravel()
        whole = np.rint(levels).astype(np.int64)
        inexact, lit_share = levels != whole, float(full.mean()) * panel.scan_rows / span
        return Measurement(whole, not inexact.any(), refresh_hz, lit_share, inexact=inexact)
