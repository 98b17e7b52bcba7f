"""The base class of the gateware's components, and the way to pass a port up."""

from typing import TYPE_CHECKING, Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In


class Part(wiring.Component):
    """A component whose signature is the only declaration of its ports. The type checker takes its word."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def forward(m: Module, outer: Any, inner: Any, *names: str) -> None:
    """Connect ports of a component to those of the same names on its submodule. They must be alike."""
    for name in names:
        member, outside, inside = inner.signature.members[name], getattr(outer, name), getattr(inner, name)
        if member.is_signature:
            wiring.connect(m, wiring.flipped(outside), inside)
        elif member != outer.signature.members[name]:
            raise wiring.ConnectionError(
                f"{name} is {outer.signature.members[name]} outside, and {member} inside"
            )
        else:
            m.d.comb += inside.eq(outside) if member.flow == In else outside.eq(inside)
