"""A delay line."""

from typing import Any

from amaranth import Module, Signal


def delayed(m: Module, value: Any, cycles: int) -> Any:
    """`value` as it was `cycles` ago. If it is a register, each stage resets as that register does."""
    for _ in range(cycles):
        stage = Signal.like(value, name=f"{getattr(value, 'name', 'value')}_late")
        m.d.sync += stage.eq(value)
        value = stage
    return value
