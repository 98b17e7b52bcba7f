"""The small parts of a cable and a panel: delays, noise, counters and the rows' shift register."""

from enum import IntEnum
from typing import NamedTuple

from amaranth import Cat, Module, Signal, Value

from ..models.die import edge_domain

UNCERTAIN_NS = 4
"""A sample this close to a change of DAO is garbage."""
BIT_ERROR_RATE = 0.01
EDGE_COUNT_BITS = 8
MOVING = 1 << 63
"""The bit of an inertial delay's sink that is set from a change of its source until that has got through."""


class Line(IntEnum):
    """The breadboard's delay lines. Amaranth has no delays, so the engine copies each source to its sink."""

    SETTLING = 0  # of the LEDs' voltages
    RESTING = 1  # of a chip's timer, after LAT falls
    ALARM = 2
    DAO_EARLIEST = 3
    DAO_LATEST = 4


class Ends(NamedTuple):
    """The two ends of a delay line."""

    source: Signal
    sink: Signal

    def steady(self, m: Module, levels: Value, *restarts: Value) -> Value:
        """High once nothing has changed for the line's delay.

        It falls in the instant in which `levels` change, and just after that of a change of `restarts`.
        """
        m.d.comb += self.source.eq(Cat(levels, *restarts))
        return ~self.sink[-1] & (self.sink[: len(levels)] == levels)


def part(m: Module) -> Module:
    """A new submodule. Amaranth's simulator reruns a module as a whole, so small ones are quicker."""
    m.submodules += (child := Module())
    return child


def on_edge(m: Module, clock: Signal, register: Signal, value: Value, *, falling: bool = False) -> Signal:
    """Load `register` with `value` at each rise of `clock`, and return it."""
    m = part(m)
    m.domains += edge_domain("pin_edge", clock, falling=falling)
    m.d.pin_edge += register.eq(value)
    return register


def toggle(m: Module, pin: Signal, *, falling: bool = False) -> Signal:
    """A bit that changes at each rise of `pin`."""
    return on_edge(m, pin, bit := Signal(), ~bit, falling=falling)


def edge_count(m: Module, pin: Signal) -> Value:
    """The number of edges that `pin` has had, glitches included. Its lowest bit is the pin's level."""
    return 2 * on_edge(m, pin, rises := Signal(EDGE_COUNT_BITS - 1), rises + 1) - pin


def shift_register(m: Module, clock: Signal, data: Value, at_power_up: Value) -> Value:
    """A shift register that takes `data` into its lowest bit as `clock` rises."""
    flips = Signal(len(at_power_up))
    return on_edge(m, clock, flips, Cat(data, flips ^ at_power_up) ^ at_power_up) ^ at_power_up


def bit_errors(m: Module, clk: Signal, noisy: Value, unit: Value | int) -> Value:
    """A noise source: while `noisy`, high in a few periods of `clk`. Each `unit` has its own sequence."""
    m.domains += edge_domain("noise_step", clk)
    state = Signal(32, init=0x2545F491)
    with m.If(noisy):
        m.d.noise_step += state.eq(state * 1664525 + (2 * unit + 1))
    return noisy & (state < round(BIT_ERROR_RATE * 2**32))
