"""Delays, noise and timers, counted in cycles of the circuit's clock (domain ``board``)."""

from math import ceil
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from ...errors import InputError
from ..models.die import edge_domain
from .registers import OSCILLATOR_BITS

HISTORY = 32
UNCERTAIN_NS = 4
"""A sample this close to a change of DAO is garbage."""
BIT_ERROR_RATE = 0.01


def oscillator(m: Module, step: Value, osc: Signal) -> None:
    """Toggle `osc` at `step` / 2**24 of the clock rate, as the clock falls, which is when no pin changes."""
    phase = Signal(OSCILLATOR_BITS + 1)
    m.d.board += phase.eq(phase + step)
    m.d.board_fall += osc.eq(phase[-1])


def taps(delay_ns: float, cycle_ns: float) -> list[int]:
    """The taps of a return wire's delay line, in cycles.

    They are the least and the greatest age of DAO at a fall of the clock, and then the same at a rise.
    """
    ages = [
        max(0, ceil((delay_ns + skew_ns) / cycle_ns - sample))
        for sample in (0.5, 1)
        for skew_ns in (-UNCERTAIN_NS, UNCERTAIN_NS)
    ]
    if max(ages) >= HISTORY:
        most_ns = (HISTORY - 2) * cycle_ns
        raise InputError(f"a return delay of {delay_ns:g} ns is too long; keep it to {most_ns:.0f} ns")
    return ages


def return_wire(m: Module, dao: Value, config: Any, garbage: Value, low_half: Value) -> Value:
    """A delay line from DAO to the FPGA. Through each half of a cycle it holds what the next edge samples."""
    history = Signal(HISTORY - 1)
    m.d.board += history.eq(Cat(dao, history))
    least, most = (
        Cat(dao, history).bit_select(Mux(low_half, config.taps[2 + n], config.taps[n]), 1) for n in range(2)
    )
    return Mux(config.stuck, config.stuck_at, Mux(least == most, least, garbage))


def shift_register(m: Module, clock: Value, data: Value, at_power_up: Value) -> Value:
    """A shift register that takes `data` into its lowest bit as `clock` rises."""
    started, before, held, bits = Signal(), Signal(), Signal(len(at_power_up)), Signal(len(at_power_up))
    m.d.comb += bits.eq(Mux(started, Mux(clock & ~before, Cat(data, held), held), at_power_up))
    m.d.board += started.eq(1), before.eq(clock), held.eq(bits)
    return bits


def settling(m: Module, levels: Value, lat: Value, cycles: int) -> Value:
    """A timer that is high once `levels` have been steady, and LAT has not risen, for `cycles`."""
    before, lat_before, age = Signal.like(levels), Signal(), Signal(range(cycles + 2))
    m.d.board += before.eq(levels), lat_before.eq(lat)
    with m.If((levels != before) | (lat & ~lat_before)):
        m.d.board += age.eq(1)
    with m.Elif(age < cycles):
        m.d.board += age.eq(age + 1)
    return (age >= cycles) & (levels == before)


def since_fall(m: Module, level: Value, cycles: int) -> Value:
    """A timer that is high once `level` has not fallen for `cycles`."""
    before, age = Signal(), Signal(range(cycles + 2))
    falling = before & ~level
    m.d.board += before.eq(level), age.eq(Mux(falling, 1, age + (age < cycles)))
    return (age >= cycles) & ~falling


def bit_errors(m: Module, clk: Signal, noisy: Value, unit: Value | int) -> Value:
    """A noise source: while `noisy`, high in a few periods of `clk`. Each `unit` has its own sequence."""
    m.domains += edge_domain("shift", clk)
    state = Signal(32, init=0x2545F491)
    with m.If(noisy):
        m.d.shift += state.eq(state * 1664525 + (2 * unit + 1))
    return noisy & (state < round(BIT_ERROR_RATE * 2**32))


def inertial_delay(m: Module, level: Value, cycles: int) -> Signal:
    """An idle-high wire that follows `level` once that has been steady for `cycles`."""
    wire, age = Signal(init=1), Signal(range(cycles + 1))
    m.d.board += age.eq(0)
    with m.If(level != wire):
        with m.If(age >= cycles - 1):
            m.d.board += wire.eq(level)
        with m.Else():
            m.d.board += age.eq(age + 1)
    return wire
