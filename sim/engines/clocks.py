"""The order of the edges of several clocks."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import lcm


def edge_schedule(frequencies: Sequence[float]) -> Iterator[list[int]]:
    """For each cycle of the first clock, the levels of all the clocks after each instant that has an edge.

    Bit n is clock n. All rise together at the start. Time is exact, so related clocks keep their phase.
    """
    periods = [1 / Fraction(hz) for hz in frequencies]
    units = lcm(*(period.denominator for period in periods))
    halves = [int(period * units) for period in periods]
    due, levels, end = [0] * len(halves), 0, 0
    while True:
        steps, end = [], end + 2 * halves[0]
        while (now := min(due)) < end:
            for clock, half in enumerate(halves):
                if due[clock] == now:
                    due[clock], levels = now + half, levels ^ 1 << clock
            steps.append(levels)
        yield steps
