"""What `Bench` finds out about a user's design, from its elaborated hierarchy."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from amaranth import ClockSignal, Signal, Value
from amaranth.hdl import ValueCastable
from amaranth.lib.wiring import Signature

from ...errors import InputError
from ...gateware.core.core import Core


def fragments(top: Any) -> Iterator[Any]:
    """A fragment, and all those below it."""
    yield top
    for child, *_ in top.subfragments:
        yield from fragments(child)


def find_job(top: Any) -> Signal | None:
    """The signal that numbers the running job, if the design holds one of dmchain's controllers."""
    parts = (part for fragment in fragments(top) for part in getattr(fragment, "origins", None) or ())
    return next((part.job for part in parts if isinstance(part, Core)), None)


def signals_in(*things: Any) -> list[Signal]:
    """The signals in some values, interfaces, lists and mappings, each once. Anything else has none."""
    found: list[Any] = []
    for thing in things:
        if isinstance(thing, Signal):
            found.append(thing)
        elif isinstance(thing, ValueCastable):
            found += signals_in(Value.cast(thing))
        elif isinstance(thing, Value):
            parts = "operands", "parts", "value", "offset", "test", "cases"
            found += signals_in(*(getattr(thing, name, None) for name in parts))
        elif isinstance(thing, list | tuple | Mapping):
            found += signals_in(*(thing.values() if isinstance(thing, Mapping) else thing))
        elif isinstance(getattr(thing, "signature", None), Signature):
            found += signals_in(*(getattr(thing, name) for name in thing.signature.members))
    return list({id(signal): signal for signal in found if len(signal)}.values())


def match_clocks(
    top: Any, clocks: Mapping[str, float], clock_hz: float
) -> list[tuple[Signal, tuple[float, int]]]:
    """Each clock input of a design, with its frequency and its first cycle. It seals the domains in.

    `clock_hz` is for ``sync`` and the bench's own domains, and `clocks` for the others. Those, and a ``sync``
    that the design defines, start with the second cycle.
    """
    early = {"board"} | ({"sync"} - {name for fragment in fragments(top) for name in fragment.domains})
    top.prepare()  # this defines the domains that the design only uses
    for domain in (domain for fragment in fragments(top) for domain in fragment.domains.values()):
        domain.local = True
    inputs = list(_clock_inputs(top))
    known = {"sync": clock_hz, "board": clock_hz, **clocks}
    given = {
        id(signal): (signal, (known[name], int(name not in early)))
        for name, signal in inputs
        if name in known
    }
    for name, signal in inputs:
        if id(signal) not in given:
            example = f"clocks={{{name!r}: 25e6}}"
            raise InputError(f"nothing clocks the domain {name!r}; give its frequency, as in {example}")
    for name in clocks.keys() - dict(inputs):
        raise InputError(f"the design has no domain {name!r} that needs a clock; take it out of clocks")
    return [(signal, (hz, start)) for signal, (hz, start) in given.values() if hz]


def _clock_inputs(top: Any) -> Iterator[tuple[str, Signal]]:
    """Each domain whose clock the design does not make, with the undriven signal that it comes from."""
    sources: dict[int, Any] = {}  # by driven signal: what it is a copy or the inverse of, if anything
    for fragment in fragments(top):
        for domain, statements in fragment.statements.items():
            for target, value in _assignments(statements, plain=domain == "comb"):
                sources[id(_resolve(target, fragment))] = _resolve(_uninverted(value), fragment)
    for domain in dict.fromkeys(domain for each in fragments(top) for domain in each.domains.values()):
        signal, unfollowed = domain.clk, dict(sources)
        while id(signal) in unfollowed:
            signal = unfollowed.pop(id(signal))
        if isinstance(signal, Signal):
            yield domain.name, signal


def _assignments(statements: Iterable[Any], *, plain: bool) -> Iterator[tuple[Any, Any]]:
    """Each target that is assigned to, with its value if it is assigned whole and unconditionally."""
    for statement in statements:
        if hasattr(statement, "cases"):
            for _, body, *_ in statement.cases:
                yield from _assignments(body, plain=False)
        elif hasattr(statement, "lhs"):
            for target in _targets(statement.lhs):
                yield target, statement.rhs if plain and target is statement.lhs else None


def _targets(value: Any) -> Iterator[Any]:
    """The signals within a concatenation or a slice."""
    if hasattr(value, "parts") or hasattr(value, "value"):
        for part in getattr(value, "parts", None) or [getattr(value, "value", None)]:
            yield from _targets(part)
    else:
        yield value


def _uninverted(value: Any) -> Any:
    return value.operands[0] if getattr(value, "operator", None) == "~" else value


def _resolve(value: Any, fragment: Any) -> Any:
    return fragment.domains[value.domain].clk if isinstance(value, ClockSignal) else value  # pyright: ignore[reportAttributeAccessIssue]
