"""The sampling period of a logic analyser, from its words or from its time stamps."""

import re
from collections.abc import Iterable
from itertools import pairwise
from math import gcd

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
# Analysers' rates whose periods are no whole number of ns, so that their time stamps are rounded.
_ROUNDED_MHZ = 0.75, 1.5, 3, 6, 12, 15, 16, 24, 30, 32, 48, 60, 64, 80, 96, 120, 160, 400


def period_ns(rate: str) -> float | None:
    """The period of a rate such as ``24 MHz``, ``500k`` or ``4e6``, if it is from 1 Hz to 1 THz."""
    match = re.fullmatch(r"(\d{1,13}(?:\.\d{1,13})?(?:e\d\d?)?) *([kmg]?)(?:hz|sa?/s)?", rate.strip().lower())
    hz = float(match[1]) * _PREFIXES[match[2]] if match else 0
    return 1e9 / hz if 1 <= hz <= 1e12 else None


def stated_ns(remarks: str) -> float:
    """The period of the sample rate that a file's remarks give, or 0."""
    rate = re.search(
        r"(?:channels at|sample ?rate:?)[ ,;]*([0-9.]+ ?[kmg]?hz|[0-9]+)", remarks, re.IGNORECASE
    )
    return (period_ns(rate[1]) if rate else None) or 0


def grid_ns(times_ps: Iterable[int]) -> float:
    """The longest period on whose multiples all the times lie, but for rounding. 0 if they do not tell."""
    common, periods_ps = 0, [1e6 / mhz for mhz in _ROUNDED_MHZ]
    errors, seen = dict.fromkeys(periods_ps, 0.0), set[int]()
    for before, after in pairwise(times_ps):
        if (step := after - before) not in seen:
            seen = {step} if len(seen) > 10_000 else seen
            seen.add(step)
            common = gcd(common, step)
            errors = {ps: max(worst, abs(step - round(step / ps) * ps)) for ps, worst in errors.items()}
            errors = {ps: worst for ps, worst in errors.items() if worst < ps / 8}
    # Rounded stamps have no more in common than their last digit, and are off by less than that.
    rounded = common in (1, 10, 100, 1000, 10_000)
    fitting = [ps for ps, worst in errors.items() if rounded and worst < common <= ps / 8]
    return max([common, *fitting]) / 1000
