"""What a display's [monitor] can and cannot find, and what its rounds of tests cost in time and light."""

from collections.abc import Iterator
from math import ceil
from typing import Any

from ..chips import Job, Method, Test
from ..chips.assembler.program import OUTPUTS
from ..chips.families.onoff import WATCHED_PLANES
from .timing import Timing

LONGEST_GAP_S = 1e-3
MOST_LIGHT_LOST = 1e-3


def figures(timing: Timing) -> dict[str, Any] | None:
    """The monitor's figures for `dmchain check`. The times and the light are upper bounds."""
    if not (monitor := timing.display.monitor):
        return None
    gaps_s = [beats / timing.clock_hz for beats in timing.program.watch_gaps]
    verdicts = dict(_coverage(timing))
    return {
        "every_s": monitor.every_s,
        "when_hot": monitor.when_hot,
        "round_s": _round_s(timing) + sum(gaps_s),
        "dark_gap_s": max(gaps_s, default=0.0),
        "light_lost": min(1.0, sum(gaps_s) / monitor.every_s),
        "least_level": _least_level(timing),
        "finds": [words for words, found in verdicts.items() if found],
        "misses": [words for words, found in verdicts.items() if not found],
    }


def warnings(timing: Timing) -> Iterator[str]:
    """Warnings that the monitor's tests may be visible: a dark gap is too long, or too much light is lost."""
    if not (each := figures(timing)):
        return
    if each["dark_gap_s"] > LONGEST_GAP_S:
        yield (
            f"each round of the monitor darkens the display for up to {each['dark_gap_s'] * 1e3:.2g} ms,"
            " which may be seen; use more and shorter chains, or a faster clock"
        )
    if each["light_lost"] > MOST_LIGHT_LOST:
        enough_s = sum(timing.program.watch_gaps) / timing.clock_hz / MOST_LIGHT_LOST
        yield (
            f"the monitor takes up to {each['light_lost']:.2%} of the light;"
            f" set every_s = {ceil(enough_s * 1e3) / 1e3:g} or more to keep that within {MOST_LIGHT_LOST:.1%}"
        )


def _round_s(timing: Timing) -> float:
    """A bound on a round. Each report takes up to three refreshes, ten shifts, and the time to read it."""
    display, program, chip = timing.display, timing.program, timing.display.chip
    refresh_s = max(program.refresh_beats or 0, program.swap_beats) / timing.clock_hz
    if chip.oscillator_mhz and not program.refresh_beats:
        refresh_s = 2**chip.bits / (chip.oscillator_mhz[0] * 1e6)
    beats = display.length * OUTPUTS * (10 * chip.bits + 2 * display.scan_rows) + 100
    reports = display.count * len(program.tests(Job.MONITOR, unasked=True))
    return reports * (3 * refresh_s + beats / timing.clock_hz)


def _least_level(timing: Timing) -> int:
    """The level from which every LED is sure to be tested."""
    display = timing.display
    if Method.MONITOR not in timing.program.methods:
        return 1 << max(0, display.depth - WATCHED_PLANES)
    return 1 << (timing.program.floor_bits if display.chip.pwm else timing.program.floor_plane)


def _coverage(timing: Timing) -> Iterator[tuple[str, bool]]:
    """Each kind of fault in words, and whether the monitor finds it."""
    display, program, least = timing.display, timing.program, _least_level(timing)
    yield "open LEDs that are lit", True
    yield "shorted LEDs that are lit", Test.SHORT in program.tests(Job.MONITOR, unasked=True)
    yield "a cut chain", display.readback
    yield "heat", display.chip.alarm_c is not None
    yield "dark LEDs" if least == 1 else f"some LEDs below level {least} of {display.max_level}", False
    if program.dims:
        share = program.floor_dimming / 256 if Method.MONITOR in program.methods else 1
        yield f"LEDs at a brightness below {share:.0%}", False
    yield "a noisy chain", False
