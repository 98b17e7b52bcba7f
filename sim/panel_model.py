"""The chips' models as a component, for a testbench in Amaranth's own `Simulator`."""

import io
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import BrokenTrigger

from ..errors import InputError
from .circuit.breadboard import Breadboard
from .circuit.circuit import Circuit
from .circuit.design import Design
from .circuit.running import RunningCircuit
from .controls import Monitor
from .engines.amaranth import AmaranthEngine
from .engines.base import NEVER, plain_requested
from .engines.kernel import Job, TestbenchKernel
from .engines.kernel import Monitor as KernelMonitor
from .engines.timers import DelayLine, Oscillator
from .instruments.instruments import Instruments, split_options
from .panel import Panel

_FS_A_PS = 1000
_CHUNK = 10_000  # changes


class PanelModel(wiring.Component):
    """A panel of chip models. Its ports are the panel's pins, as at the connector.

    An input that nothing drives is idle: the outputs are enabled, and the chips take images. Add the model to
    your design as a submodule, and run the simulator within :meth:`monitor`.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel, inputs = panel, panel.connector
        idle = {pin: panel.idle(pin) ^ panel.flips(pin) for pin in inputs}
        members = {pin: In(width, init=idle[pin]) for pin, width in inputs.items()}  # pyright: ignore[reportCallIssue]
        super().__init__(members | {pin: Out(width) for pin, width in panel.outputs.items()})
        self._delayed = {pin: Signal(width) for pin, width in panel.outputs.items()}
        pins = {pin: getattr(self, pin) for pin in inputs} | self._delayed
        self._circuit = Circuit(Breadboard(panel, lambda *_: Design(Module(), pins, may_glitch=True)))
        self._monitored, self._beat, self._elaborated = Signal(), Signal(), False

    def elaborate(self, platform: object) -> Module:
        m, board, self._elaborated = Module(), self._circuit.board, True
        m.submodules.circuit = self._circuit
        for pin, delayed in self._delayed.items():  # the delays need a monitor, which keeps the time
            at_once = getattr(board, pin) ^ self.panel.flips(pin)
            m.d.comb += getattr(self, pin).eq(Mux(self._monitored, delayed, at_once))
        m.d.comb += Signal(name="beat").eq(self._beat)
        return m

    @contextmanager
    def monitor(self, sim: Any, trace: Any = None, **options: Any) -> Iterator[Monitor]:
        """Watch the pins while `sim` runs in this block, and run the chips' oscillators and delays.

        It gives a :class:`Monitor`. `trace` and the other options are those of :class:`Bench`.
        """
        if not self._elaborated:
            raise InputError("this PanelModel is not in the simulator's design; add it as a submodule")
        with ExitStack() as stack:
            kernel = _GuestKernel(self._clock(sim, stack))
            kernel.call(lambda context: context.set(self._monitored, 1))
            monitor = stack.enter_context(
                _Guest(self.panel, self._circuit, kernel, {"trace": trace, **options})
            )
            monitor.join(sim)
            yield monitor

    def _clock(self, sim: Any, stack: ExitStack) -> Callable[[Any], int]:
        """A function of a testbench's context that gives the time in fs. Amaranth 0.5 has no public one."""
        if not plain_requested() and isinstance(getattr(getattr(sim, "_engine", None), "now", None), int):
            return lambda context: sim._engine.now
        stack.enter_context(sim.write_vcd(stamps := _TimeStamps()))

        def read(context: Any) -> int:
            context.set(self._beat, 1 - context.get(self._beat))  # a change has the time written
            return stamps.last

        return read


class _TimeStamps(io.TextIOBase):
    """A VCD file that keeps only its `last` time."""

    last = 0

    def write(self, text: str) -> int:
        for line in text.splitlines():
            if line.startswith("#"):
                self.last = int(line[1:])
        return len(text)


class _GuestKernel(TestbenchKernel):
    """A `Kernel` in somebody else's simulator. Until that starts, jobs wait."""

    def __init__(self, clock: Callable[[Any], int]) -> None:
        self._clock, self._waiting = clock, list[Job]()
        self.changes = Signal(32)
        """Counts the changes of the monitored signals. A testbench cannot wait for several signals."""

    def monitor(self, signals: Sequence[Signal]) -> KernelMonitor:
        self._signals, self._values = signals, ()
        return lambda: enumerate(self._values)

    async def note_changes(self, context: Any) -> None:
        """A process that keeps the values for `monitor`."""
        count = 0
        async for values in context.changed(*self._signals):
            self._values = values
            context.set(self.changes, count := count + 1)

    def begin(self, context: Any) -> None:
        self._context = context
        for job in self._waiting:
            job(context)

    @property
    def now_ps(self) -> int:
        return round(self._clock(self._context) / _FS_A_PS) if self._context else 0

    def call(self, job: Job) -> Any:
        return job(self._context) if self._context else self._waiting.append(job)


class _Guest(Monitor):
    """A `Monitor` whose circuit follows the time of somebody else's simulator."""

    def __init__(self, panel: Panel, circuit: Circuit, kernel: _GuestKernel, options: dict[str, Any]) -> None:
        self._kernel, self._engine = kernel, AmaranthEngine(circuit, kernel, plain=plain_requested())
        running, self._watching = split_options(options)
        running_circuit = RunningCircuit(panel, self._engine, 1e12 / 2, **running)  # so its unit is 1 ps
        super().__init__(running_circuit, Instruments(running_circuit))

    @property
    def circuit(self) -> RunningCircuit:
        self._catch_up()
        return self._circuit

    @property
    def instruments(self) -> Instruments:
        self._catch_up()
        return self._instruments

    def _catch_up(self) -> None:
        # Once a run has ended, the simulator's time is already that of its next event.
        self._engine.follow(max(self._engine.now, min(self._kernel.now_ps, self._engine.next_event - 1)))
        self._circuit.settle()

    def join(self, sim: Any) -> None:
        """Add the coroutines that keep up with `sim`."""
        sim.add_process(self._kernel.note_changes)
        sim.add_testbench(self._watch, background=True)
        for timer, signal in self._engine.timers.items():
            sim.add_testbench(self._alarm(timer, signal), background=True)

    def _follow(self) -> None:
        self._engine.follow(self._kernel.now_ps)
        if self._engine.logged > _CHUNK:
            self._circuit.settle()

    async def _watch(self, context: Any) -> None:
        self._kernel.begin(context)
        self._circuit.instruments.clear()  # they stood in until the pins had their first levels
        self._instruments = Instruments(self.circuit, **self._watching)
        while True:
            await context.changed(self._kernel.changes)
            self._follow()

    def _alarm(self, timer: DelayLine | Oscillator, signal: Signal) -> Callable[[Any], Awaitable[None]]:
        """A testbench that wakes when `timer` is due. A change of `signal` sets that time anew."""

        async def alarm(context: Any) -> None:
            while True:
                self._follow()
                trigger, wait_ps = context.changed(signal), timer.next_arrival - self._engine.now
                with suppress(BrokenTrigger):  # both came at once
                    await (trigger.delay(wait_ps * 1e-12) if timer.next_arrival < NEVER else trigger)

        return alarm
