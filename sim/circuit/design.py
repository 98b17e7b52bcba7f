"""The interface between the design under test and the breadboard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from amaranth import Module, Signal

from ..models.die import edge_domain

JOB = "decoded.job"
"""The name in `watch` of a controller's `job`."""


@dataclass(frozen=True)
class Design:
    """An Amaranth design that defines all its domains, with its signal for each pin that it uses."""

    top: Any
    pins: Mapping[str, Any]
    watch: Mapping[str, Any] = field(default_factory=dict)
    """Further signals to log. A name like ``scope.name`` is only for the trace."""
    ports: Sequence[Signal] = ()
    """The signals that a compiled engine can reach. The clocks that the engine toggles come first."""
    may_glitch: bool = False
    """Whether logic drives the pins, with no register after it."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """The Verilog of its instances, by file name."""
    write: Sequence[Signal] = ()
    """Its strobe, address and value inputs, if it has control registers of its own."""


MakeDesign = Callable[[Signal, Signal], Design]
"""Makes a design from two signals: the stimulus, and the run's seed."""


def board_domains(clock: Signal) -> list[Any]:
    """The domains ``board`` and ``board_fall``: both edges of `clock`, for what no reset may touch."""
    return [edge_domain("board", clock), edge_domain("board_fall", clock, falling=True)]


class DirectPins:
    """A design with no logic and no clock: each pin is a field of the stimulus, which Python sets."""

    def __init__(self, widths: Mapping[str, int]) -> None:
        self.widths = widths
        self._offsets = dict(zip(widths, accumulate(widths.values(), initial=0), strict=False))

    def design(self, stimulus: Signal, seed: Signal) -> Design:
        return Design(Module(), {pin: stimulus[at:][: self.widths[pin]] for pin, at in self._offsets.items()})

    def pack(self, levels: Mapping[str, Any]) -> Any:
        """The stimulus that gives the pins these levels, which are all numbers or all arrays."""
        return sum(levels[pin] << at for pin, at in self._offsets.items())
