"""Binary-coded modulation: the order and length of the EN pulses that make grey levels.

A *slot* is one EN pulse, which shows a bit plane or a piece of one. A refresh selects each row several
times. Each such *visit* shows a few slots, so that they share one blanking.

Here are four visits of five planes. A digit is a slot of that plane::

    visit     0       1       2       3
    slots   3 4 | 2 0 4 |   3 4 |   1 4
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Slot:
    """One EN pulse."""

    plane: int
    cycles: int  # how long the light lasts, in periods of the system clock


Visits = tuple[tuple[Slot, ...], ...]

SlotIndex = tuple[int, int]
"""A visit's number, and a slot's number within it."""


def arrange_slots(
    depth: int, unit_cycles: int, count: int, shift_cycles: int, gap_cycles: int = 0
) -> Visits | None:
    """Split the bit planes over `count` visits, a power of two. Plane n is lit for `unit_cycles << n`.

    Every visit ends with a piece of the top plane, every second one has a piece of the plane below, and so
    on. A plane that is too short to split goes to the shortest visit. Returns None if the pieces would be
    unequal.

    `gap_cycles` is each row's share of the dark gap between refreshes. It counts towards the length of the
    first and last visits.
    """
    top = depth - 1
    if (unit_cycles << top) % count:
        return None
    visits: list[list[Slot]] = [[] for _ in range(count)]

    def length(number: int) -> int:
        gap = min(gap_cycles, shift_cycles - 1) if number in (0, count - 1) else 0
        # A slot lasts at least until the next one has been shifted.
        return gap + sum(max(slot.cycles, shift_cycles) for slot in visits[number])

    for plane in reversed(range(top)):
        pieces = max(1, count >> (top - plane))
        stride = count // pieces
        for visit in visits[min(range(stride), key=length) :: stride]:
            visit.append(Slot(plane, (unit_cycles << plane) // pieces))
    return tuple((*visit, Slot(top, (unit_cycles << top) // count)) for visit in visits)


def enumerate_slots(visits: Visits) -> list[tuple[SlotIndex, Slot]]:
    """List every slot of a refresh with its index, in the order of showing."""
    return [((number, n), slot) for number, visit in enumerate(visits) for n, slot in enumerate(visit)]


def choose_tested_slots(
    visits: Visits, testable: Callable[[Slot], bool], *, scanned: bool
) -> frozenset[SlotIndex]:
    """Choose the slots in which the monitor tests: one for each plane, from the top down as far as possible.

    The fault map takes results row after row, so with scanned rows a visit can have only one tested slot.
    That makes this a bipartite matching of planes to visits. The very last slot is never tested, because
    jobs shift while it is lit.
    """
    by_plane: dict[int, list[SlotIndex]] = {}
    for index, slot in enumerate_slots(visits)[:-1]:
        if testable(slot):
            by_plane.setdefault(slot.plane, []).append(index)
    matched: dict[object, tuple[int, SlotIndex]] = {}

    def augment(plane: int, tried: set[object]) -> bool:
        """Match the plane to a visit, moving other planes along an augmenting path if need be."""
        for index in by_plane.get(plane, ()):
            if (key := index[0] if scanned else index) not in tried:
                tried.add(key)
                if key not in matched or augment(matched[key][0], tried):
                    matched[key] = plane, index
                    return True
        return False

    for plane in reversed(range(visits[0][-1].plane + 1)):
        if not augment(plane, set()):
            break
    return frozenset(index for _, index in matched.values())


def worst_error_lsb(slots: Iterable[Slot], extra_cycles: float) -> float:
    """Return the integral nonlinearity, in LSB, if every pulse is `extra_cycles` too long."""
    light: dict[int, float] = {}
    for slot in slots:
        light[slot.plane] = light.get(slot.plane, 0) + slot.cycles + extra_cycles
    step = sum(light.values()) / (2 ** len(light) - 1)
    # The worst level has every plane that is too bright, and no other.
    return sum(max(0, cycles / step - 2**plane) for plane, cycles in light.items())
