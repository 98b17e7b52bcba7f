"""Finds a whole refresh among a capture's flashes, and the levels that they add up to.

Nothing is assumed of the controller's schedule but that it repeats.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..instruments.rules import Violation
from ..panel import Panel
from .light import Flashes, LightLog

_JITTER = 0.1  # by how much of its length firmware may miss the time of a flash
_ENDINGS = 16  # places to look back from, if something other than a refresh ends the capture


@dataclass(frozen=True)
class Refresh:
    levels: np.ndarray
    """One an output, in output order."""
    refresh_hz: float | None = None
    flicker_hz: float | None = None
    exact: bool = True
    """Whether every flash was a whole number of steps."""


def find_refresh(panel: Panel, light: LightLog, sample_ns: float) -> Refresh | None:
    """The last whole refresh."""
    flashes, depth = light.flashes, panel.depth or panel.model.bits
    if not len(flashes.starts):
        return Refresh(np.zeros(16 * panel.chips * panel.scan_rows, np.int64)) if light.images else None
    if panel.scan_rows == 1 and depth == panel.model.bits:  # one latch is the whole picture
        hz = light.gck_hz and light.gck_hz / 2**depth
        return Refresh(light.images[flashes.images[-1]].astype(np.int64), hz, hz)

    planes, kinds = 1 if panel.pwm else depth, _kinds(flashes.lit_ns, sample_ns)
    is_dark = np.array([not image.any() for image in light.images])
    for start, count, period_ns, sure in _candidates(flashes, kinds, planes, panel.scan_rows):
        window = flashes.pick(slice(start, start + count))
        rows = [window.pick(window.rows == row) for row in range(panel.scan_rows)]
        if not all(len(row.starts) for row in rows):
            continue
        weights, exact = zip(
            *(_weigh(row, planes, panel.lag_ns, sample_ns, is_dark) for row in rows), strict=True
        )
        if not sure and not (all(exact) and all(len(row.starts) >= planes for row in rows)):
            continue
        levels, gaps = [], []
        for row, steps in zip(rows, weights, strict=True):
            images = [light.images[number] for number in row.images]
            summed = sum(image * float(step) for image, step in zip(images, steps, strict=True))
            levels.append(np.rint(summed).astype(np.int64))
            if period_ns and len(starts := _half_scale(row, images, steps, levels[-1], planes)):
                gaps.append(np.diff(starts, append=starts[0] + period_ns).max())
        flicker_hz = 1e9 / float(max(gaps)) if gaps else None
        return Refresh(np.concatenate(levels), period_ns and 1e9 / period_ns, flicker_hz, all(exact))
    return None


def find_schedule(panel: Panel, light: LightLog, sample_ns: float) -> tuple[int | None, int] | None:
    """If the flashes repeat: the planes that their lengths show, if any, and the rows that they light."""
    flashes = light.flashes
    if len(flashes.starts) < 4:
        return None
    kinds = _kinds(flashes.lit_ns, sample_ns)[:-1]  # the last may be cut
    count, run = _period(kinds * panel.scan_rows + flashes.rows[:-1])
    if not 0 < 2 * count <= run:
        return None
    window = flashes.pick(slice(-count - 1, -1))
    row = window.pick(in_row := window.rows == window.rows[0])
    depths = range(2, 17) if len(set(kinds[-count:][in_row])) > 1 and not panel.pwm else ()
    # At a great enough depth, any lengths are whole numbers of steps. Planes are powers of two.
    fits = ((depth, *_weigh(row, depth, panel.lag_ns, sample_ns)) for depth in depths)
    planes = next((depth for depth, steps, exact in fits if exact and not (np.log2(steps) % 1).any()), None)
    return planes, len(set(window.rows))


def row_share_violations(light: LightLog, share_ns: float, sample_ns: float) -> list[Violation]:
    """A violation for each time that a row was lit for longer than `share_ns`, its share of a refresh.

    The lit time is summed over a turn: a run of flashes on one row, with no long dark gap among them.
    """
    flashes = light.flashes
    shining = np.array([image.any() for image in light.images])[flashes.images]
    # Darkness in which the other rows could have had their turns ends a turn too.
    dark_ns = np.diff(flashes.starts) - flashes.lit_ns[:-1]
    firsts = np.flatnonzero(np.append(True, (np.diff(flashes.rows) != 0) | (dark_ns > share_ns)))
    turns = zip(flashes.starts[firsts], np.add.reduceat(flashes.lit_ns * shining, firsts), strict=True)
    return [
        Violation("row-share", round(float(start + ns), 3), round(float(ns), 3), round(share_ns, 3))
        for start, ns in turns
        if ns > share_ns * (1 + 2 * _JITTER) + sample_ns
    ]


def _kinds(lit_ns: np.ndarray, sample_ns: float) -> np.ndarray:
    """A number for each flash, the same for those of one length. The ends may be cut, and link no others."""
    lengths = np.unique(lit_ns[1:-1] if len(lit_ns) > 2 else lit_ns)
    slack = np.maximum(_JITTER * lengths, 1.01 * sample_ns)
    apart = np.diff(lengths) > slack[:-1]
    kinds = np.searchsorted((lengths[1:] + lengths[:-1])[apart] / 2, lit_ns)
    for end in 0, -1:
        if not (np.abs(lengths - lit_ns[end]) <= sample_ns + _JITTER / 5 * lengths).any():
            kinds[end] = len(lengths) + 1 + end
    return kinds


def _candidates(
    flashes: Flashes, kinds: np.ndarray, planes: int, rows: int
) -> Iterator[tuple[int, int, float | None, bool]]:
    """What may be a refresh, the likeliest first: its first flash, their number, and its period.

    The last item says whether it was seen twice in full.
    """
    schedule, total = kinds * rows + flashes.rows, len(kinds)
    shown = flashes.images * (schedule.max() + 1) + schedule
    ends = {total, total - 1, *np.linspace(0, total, _ENDINGS).astype(int).tolist()}
    doubtful = []
    for end in sorted(ends - {0}, reverse=True):
        count, run = _period(schedule[:end])
        if count < planes * rows:  # flashes of one length can make grey only by showing other images
            longer, its_run = _period(shown[:end])
            count, run = (longer, its_run) if its_run >= 2 * longer > 0 else (count, run)
        if run <= count:
            continue
        first = end - run
        while end < total and schedule[end] == schedule[end - count]:
            end += 1
        # The first flash of all may have begun before what is known of it.
        repeats = max(1, (end - first - 2) // count)
        period_ns = float(flashes.starts[end - 1] - flashes.starts[end - 1 - repeats * count]) / repeats
        start = first + _last_start(flashes.pick(slice(first, end)), kinds[first:end], count)
        if end - first >= 2 * count:
            yield start, count, period_ns, True
        doubtful.append((start, count, period_ns, False))
    yield from doubtful
    if total >= planes * rows:  # one refresh and no more, which has no rate
        yield 0, planes * rows, None, False


def _period(tokens: np.ndarray) -> tuple[int, int]:
    """The period with which the most of the last tokens repeat, and how many tokens it spans.

    This is the Z algorithm, run backwards: `matches[n]` tokens at the end are the same as those n before.
    """
    back, matches, left, right = tokens[::-1].tolist(), [0] * len(tokens), 0, 0
    for n in range(1, len(back)):
        length = min(right - n, matches[n - left]) if n < right else 0
        while n + length < len(back) and back[length] == back[n + length]:
            length += 1
        matches[n] = length
        if n + length > right:
            left, right = n, n + length
    period = matches.index(max(matches))
    return period, period + matches[period]


def _last_start(flashes: Flashes, kinds: np.ndarray, count: int) -> int:
    """Where the last whole refresh begins. A controller takes a new picture only between two refreshes."""
    changes = count + np.flatnonzero(flashes.images[count:] != flashes.images[:-count])
    rows, kinds = flashes.rows[:count], kinds[:count]
    unlikely = (rows != 0) * 4 + (np.roll(rows, 1) == rows) * 2 + ~np.isin(kinds, [kinds.min(), kinds.max()])
    total = len(flashes.starts)
    phases = np.flatnonzero(unlikely == unlikely.min())[:256].tolist()
    starts = [phase + ((total - phase) // count - 1) * count for phase in phases]
    whole = [start for start in starts if start >= 0] or [total - count]
    return min(whole, key=lambda start: (len(np.unique((changes - start) // count)), -start))


def _weigh(
    row: Flashes, planes: int, lag_ns: float, sample_ns: float, is_dark: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """The steps that each flash of a row stands for, and whether they are whole.

    A controller may cut every pulse short by the light's lag, or lengthen it by an overhead of its own. A
    counter that runs through every value has one step more than the top level, in an image that `is_dark`.
    """
    top, (first, second) = 2**planes - 1, np.sort(np.append(row.lit_ns, np.inf))[:2]
    own_ns = second - 2 * first
    overhead_ns = own_ns * np.maximum(row.pulses, 1) if planes > 2 and np.isfinite(own_ns) else 0
    has_spare = planes > 1 and is_dark is not None and is_dark[row.images].any()
    for total, added_ns in product([top, top + 1][: 1 + has_spare], (0, lag_ns * row.pulses, overhead_ns)):
        lit_ns = row.lit_ns + added_ns
        if lit_ns.min() <= 0:
            continue
        unit_ns = lit_ns.sum() / total
        steps = lit_ns / unit_ns
        slack = np.maximum(0.25 + sample_ns * np.maximum(row.pulses, 1) / unit_ns, _JITTER / 4 * steps)
        for whole in 2 ** np.rint(np.log2(steps)), np.rint(steps):
            if whole.sum() == total and whole.all() and (np.abs(steps - whole) <= slack).all():
                return whole, True
    lit_ns = np.maximum(row.lit_ns + lag_ns * row.pulses, 1e-9)
    return lit_ns * top / lit_ns.sum(), planes == 1


def _half_scale(
    row: Flashes, images: list[np.ndarray], steps: np.ndarray, levels: np.ndarray, planes: int
) -> np.ndarray:
    """When the flashes of the top bit begin. There are none if the picture hides them."""
    half = 2 ** (planes - 1)
    if planes == 1:
        return row.starts
    if steps.max() > 0.75 * half:
        return row.starts[[steps.argmax()]]
    matching = np.array([np.array_equal(image, levels >= half) for image in images])
    if (steps == 1).all():  # a counter and a comparator give one long flash
        return row.starts[:1]
    return row.starts[matching & (abs(steps[matching].sum() - half) < 0.5)]
