"""The fast kernel: an event-driven scheduler for the processes that Amaranth's simulator compiles.

Amaranth's own loop looks at every process in every delta cycle, reruns a module as a whole, and runs every
register at every edge. This one runs a process only when one of its inputs has changed. The delta cycles are
the same, and so is every value in them.

This is the only file that uses private names of Amaranth's simulator. Only selftest.py may import it.
"""

# pyright: reportAttributeAccessIssue=false, reportMissingImports=false

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance, Signal, Value
from amaranth.hdl._ast import Assign, Switch, _StatementList
from amaranth.sim._async import TestbenchContext
from amaranth.sim._pyeval import eval_assign, eval_value
from amaranth.sim._pyrtl import _FragmentCompiler
from amaranth.sim.pysim import _PyEngineState, _PyMemoryState

from .kernel import Driver, Job, Monitor

Process = Callable[[], None]


class _Slots(_PyEngineState):
    """The values of signals and memories. It notes which of them the compiler asks for."""

    def __init__(self) -> None:
        super().__init__()
        self.used: set[int] = set()
        self.sensed: set[int] = set()

    def get_signal(self, signal: Signal) -> int:
        self.used.add(index := super().get_signal(signal))
        return index

    def get_memory(self, memory: Any) -> int:
        self.used.add(index := super().get_memory(memory))
        return index

    def add_signal_waker(self, signal: Signal, waker: object) -> None:
        self.sensed.add(super().get_signal(signal))

    def add_memory_waker(self, memory: Any, waker: object) -> None:
        self.sensed.add(super().get_memory(memory))


class Scheduler:
    """The fast path: a `Kernel` that runs only the processes whose inputs have changed.

    Amaranth's testbench context calls its `get_value`, `set_value` and `step_design`.
    """

    def __init__(self, top: Any) -> None:
        design = Fragment.get(top, platform=None).prepare()
        self._state = _Slots()
        self._ready: set[Process] = set()
        # By slot: the sets that grow when it changes, each with what it gains.
        self._readers: dict[Any, list[tuple[set[Any], set[Any]]]] = defaultdict(list)
        # By clock and level: the processes that are due at the next such edge, and those due at every one.
        self._edges: dict[Any, list[tuple[set[Process], set[Process]]]] = {}
        for domain, piece in _pieces(design.fragment):
            self._add(domain, piece)
        self._context: Any = TestbenchContext(design, self, None)  # pyright: ignore[reportArgumentType]
        self.step_design()

    def call(self, job: Job) -> Any:
        return job(self._context)

    def driver(self, *signals: Signal) -> Driver:
        slots = [self._slot(signal) for signal in signals]

        def drive(value: int) -> None:
            for bit, slot in enumerate(slots):
                slot.update(value >> bit & 1 if len(slots) > 1 else value)
            self.step_design()

        return drive

    def monitor(self, signals: Sequence[Signal]) -> Monitor:
        slots, changed = [self._slot(signal) for signal in signals], set(range(len(signals)))
        for index, slot in enumerate(slots):
            self._on_change(slot, changed, index)

        def read() -> list[tuple[int, int]]:
            values = [(index, slots[index].curr) for index in sorted(changed)]
            changed.clear()
            return values

        return read

    def _slot(self, signal: Signal) -> Any:
        """Amaranth's storage for a signal. `curr` is its value, and `update` queues a new one."""
        return self._state.slots[self._state.get_signal(signal)]

    def _on_change(self, slot: Any, collection: set[Any], item: object) -> None:
        """Add `item` to `collection` whenever `slot` changes."""
        for known, items in self._readers[slot]:
            if known is collection:
                items.add(item)
                return
        self._readers[slot].append((collection, {item}))

    def _add(self, domain_name: str, piece: Any) -> None:
        state = self._state
        state.used, state.sensed = set(), set()
        (process,) = _FragmentCompiler(state)(piece)
        if domain_name == "comb":
            due, inputs = self._ready, state.sensed
        else:
            # `used` has its registers too, so it rests only after an edge that changed none of them.
            domain, inputs = piece.domains[domain_name], tuple(state.used)
            due, always = self._edge(domain.clk, domain.clk_edge == "pos")
            if not _only_assigns(piece.statements.get(domain_name, ())):
                always.add(process.run)
            if domain.async_reset and domain.rst is not None:
                self._edge(domain.rst, True)[1].add(process.run)
        due.add(process.run)
        for index in inputs:
            self._on_change(state.slots[index], due, process.run)

    def _edge(self, clock: Signal, level: bool) -> tuple[set[Process], set[Process]]:
        return self._edges.setdefault(self._slot(clock), [(set(), set()), (set(), set())])[level]

    def get_value(self, value: Any) -> int:
        return eval_value(self._state, Value.cast(value))

    def set_value(self, target: Any, value: int) -> None:
        eval_assign(self._state, Value.cast(target), value)

    def step_design(self) -> None:
        """Run delta cycles until nothing changes."""
        ready, pending, readers, edges = self._ready, self._state.pending, self._readers, self._edges
        while ready or pending:
            for process in ready:
                process()
            ready.clear()
            clocked = []
            for slot in pending:
                if type(slot) is _PyMemoryState:
                    if not slot.commit():
                        continue
                elif slot.curr == slot.next:
                    continue
                else:
                    slot.curr = slot.next
                    if slot in edges:
                        clocked.append(edges[slot][slot.curr])
                for collection, items in readers[slot]:
                    collection |= items
            pending.clear()
            # Last, because an edge also sees what changed in its own delta cycle.
            for due, always in clocked:
                ready |= due
                ready |= always
                due.clear()


def _pieces(fragment: Any) -> Iterator[tuple[str, Any]]:
    """The design as fragments of one process each, with the name of its domain."""
    if isinstance(fragment, MemoryInstance):
        for domain in {port._domain for port in (*fragment._read_ports, *fragment._write_ports)}:
            yield domain, _ports_in(domain, fragment)
    for domain, statements in fragment.statements.items():
        for group in _independent(statements):
            piece = copy(fragment)
            piece.statements, piece.subfragments = {domain: _StatementList(group)}, []
            yield domain, piece
    for child, *_ in fragment.subfragments:
        yield from _pieces(child)


def _ports_in(domain: str, memory: Any) -> Any:
    """The same memory, with the ports of one domain."""
    piece = copy(memory)
    kept = [number for number, port in enumerate(memory._write_ports) if port._domain == domain]
    piece._write_ports = [memory._write_ports[number] for number in kept]
    piece._read_ports = [copy(port) for port in memory._read_ports if port._domain == domain]
    for port in piece._read_ports:
        port._transparent_for = tuple(map(kept.index, port._transparent_for))
    return piece


def _independent(statements: list[Any]) -> list[list[Any]]:
    """The statements in groups, each in its order, so that no two groups drive the same signal."""
    groups: list[tuple[set[int], list[int]]] = []
    for number, statement in enumerate(statements):
        # What prints or asserts stays together, under the key 0, to keep its order.
        driven = {*map(id, statement._lhs_signals()), *(() if _only_assigns([statement]) else (0,))}
        numbers = [number]
        for group in [group for group in groups if group[0] & driven]:
            groups.remove(group)
            driven |= group[0]
            numbers += group[1]
        groups.append((driven, numbers))
    return [[statements[number] for number in sorted(numbers)] for _, numbers in groups]


def _only_assigns(statements: Iterable[Any]) -> bool:
    return all(
        all(_only_assigns(body) for _, body, _ in statement.cases)
        if isinstance(statement, Switch)
        else isinstance(statement, Assign)
        for statement in statements
    )
