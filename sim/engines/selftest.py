"""A self-test of `Scheduler`, which decides whether it fits the installed Amaranth.

An import that succeeds proves too little. If a method that the scheduler overrides is renamed, nothing
raises, and the results are wrong. So a small design is run on both kernels, and they must agree.
"""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from random import Random
from typing import Any

from amaranth import Cat, ClockDomain, Module, Signal
from amaranth.lib.memory import Memory

from .base import note_fallback
from .kernel import Kernel, PlainKernel

_STEPS = 100


@cache
def fastest_kernel() -> Callable[[Any], Kernel]:
    """`Scheduler` if it passes the self-test. Otherwise `PlainKernel`, with a note."""
    expected = _trace(PlainKernel)
    try:
        from .scheduler import Scheduler

        if _trace(Scheduler) == expected:
            return Scheduler
        reason = "its self-test gave wrong values"
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    note_fallback(f"Amaranth {version('amaranth')}", reason)
    return PlainKernel


def _trace(make_kernel: Callable[[Any], Kernel]) -> list[object]:
    """The outputs of the test design after each step of a fixed random stimulus."""
    top, inputs, outputs = _design()
    kernel, random = make_kernel(top), Random(1)
    drivers, monitor = [kernel.driver(signal) for signal in inputs], kernel.monitor(outputs)

    def job(context: Any) -> list[object]:
        values, trace = {}, []
        for _ in range(_STEPS):
            random.choice(drivers)(random.getrandbits(1))
            context.set(random.choice(inputs), random.getrandbits(1))
            values.update(monitor())
            trace.append((dict(values), context.get(Cat(*outputs))))
        return trace

    return kernel.call(job)


def _design() -> tuple[Module, list[Signal], list[Signal]]:
    """A test design that has every feature that `Scheduler` treats specially; its inputs; its outputs."""
    m: Any = Module()
    a: Any = ClockDomain("a")
    b: Any = ClockDomain("b", clk_edge="neg", async_reset=True)
    m.domains += a, b
    enable, address, count, total, mixed = Signal(), Signal(), Signal(4), Signal(4), Signal(4)
    with m.If(enable):
        m.d.a += count.eq(count + 1)
    m.d.b += total.eq(total + count)
    m.d.comb += mixed.eq(count ^ total)

    m.submodules.memory = memory = Memory(shape=4, depth=2, init=[1, 2])
    write: Any = memory.write_port(domain="a")
    reads = memory.read_port(domain="comb"), memory.read_port(domain="a", transparent_for=[write])
    m.d.comb += write.data.eq(mixed), write.en.eq(enable)
    m.d.comb += [port.addr.eq(address) for port in (write, *reads)]
    inputs: list[Any] = [a.clk, b.clk] * 3 + [b.rst, enable, address]
    outputs: list[Any] = [count, total, mixed, *(port.data for port in reads)]
    return m, inputs, outputs
