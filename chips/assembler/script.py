"""An assembler in which sequences read like a datasheet's timing diagrams."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, groupby
from math import ceil
from operator import itemgetter, or_

from ...errors import InputError
from .program import Do, Is, Mode, Step

_LANES = {
    "clk": {"_": Do.NOTHING, "^": Do.CLK, "#": Do.CLK_HIGH},
    "lat": {"_": Do.NOTHING, "#": Do.LAT},
    "en_n": {"_": Do.SET, "#": Do.CLEAR},
}


def _read_lane(name: str, lane: str, beats: int) -> list[Do]:
    """Translate one lane of a wave into an action for each beat."""
    symbols = _LANES[name]
    if len(lane) != beats or not set(lane) <= set(symbols):
        raise InputError(
            f"wave() has the lane {name}={lane!r}; write {beats} characters, each one of {' '.join(symbols)}"
        )
    return [symbols[symbol] for symbol in lane]


class Script:
    """An assembler for the sequencer. Waits are given in nanoseconds, and become beats only here."""

    def __init__(self, beat_ns: float) -> None:
        self.beat_ns = beat_ns
        self.elapsed = 0
        """The beats emitted so far, counted as if no jump is taken."""
        self.labels: dict[str, int] = {}
        self._steps: list[tuple[Step, str | None]] = []
        self._serial = count()

    def uses(self, action: Do) -> bool:
        """Whether any step so far has this action."""
        return any(action in step.do for step, _ in self._steps)

    def beats(self, ns: float) -> int:
        """Convert a time to beats, rounding up."""
        return ceil(round(ns / self.beat_ns, 6))

    def step(self, do: Do = Do.NOTHING, operand: int = 0) -> None:
        """Emit a step of one beat."""
        if do:
            self._add(Step(do, operand))
        else:
            self.hold(1)

    def hold(self, beats: int, do: Do = Do.NOTHING, plane: int = 0) -> None:
        """Emit a step that lasts `beats`, or nothing if that is not positive."""
        if beats <= 0:
            return
        step = Step(do | Do.HOLD, beats - 1, plane)
        last = self._steps[-1][0] if self._steps and len(self._steps) not in self.labels.values() else None
        if last and (last.do, last.plane) == (step.do, plane):  # merge equal steps into one word of ROM
            self._steps.pop()
            step = replace(step, operand=last.operand + beats)
        self._add(step, beats=beats)

    def wait(self, ns: float, do: Do = Do.NOTHING) -> None:
        """Emit a step that lasts at least `ns`."""
        self.hold(self.beats(ns), do)

    def wave(self, *, clk: str, lat: str, en_n: str | None = None) -> None:
        """Emit a timing diagram, one beat a character: `_` is low, `#` is high, `^` is a clock pulse.

        `en_n` is the active-low EN pin, which keeps its last level afterwards. Without this lane EN is left
        as it is. The lane drives Mode.ENABLE, so `#` does not end a pulse that Do.SHINE started.
        """
        beats = len(clk)
        pins = list(map(or_, _read_lane("clk", clk, beats), _read_lane("lat", lat, beats)))
        enables = [Do.NOTHING] * beats if en_n is None else _read_lane("en_n", en_n, beats)
        for enable, span in groupby(zip(enables, pins, strict=True), key=itemgetter(0)):
            dos = [do for _, do in span]
            if enable:  # its operand is the Mode, so this step cannot also hold
                self.step(dos.pop(0) | enable, Mode.ENABLE)
            for do, run in groupby(dos):
                self.hold(len(list(run)), do)

    def latch(self) -> None:
        """Emit a plain LAT pulse, one beat after the clock's last fall."""
        self.wave(clk="__", lat="_#")

    def set(self, mode: Mode, do: Do = Do.NOTHING) -> None:
        self.step(do | Do.SET, mode)

    def clear(self, mode: Mode, do: Do = Do.NOTHING) -> None:
        self.step(do | Do.CLEAR, mode)

    def label(self, name: str | None = None) -> str:
        """Name the next step, and return the name."""
        name = name or self._local_label()
        self.labels[name] = len(self._steps)
        return name

    def jump(self, to: str, do: Do = Do.NOTHING, *, when: Is | None = None, unless: Is = Is.FALSE) -> None:
        """Emit a jump to a label. Without a condition it is always taken."""
        if when is None:
            self._add(Step(do | Do.JUMP | Do.NOT, condition=unless), to)
        else:
            self._add(Step(do | Do.JUMP, condition=when), to)

    def wait_while(self, condition: Is) -> None:
        self.jump(self.label(), when=condition)

    @contextmanager
    def until(self, condition: Is, do: Do = Do.NOTHING) -> Iterator[None]:
        """Repeat the block, and a closing step of `do`, until that step finds the condition true."""
        top = self.label()
        yield
        self.jump(top, do, unless=condition)

    @contextmanager
    def when(self, condition: Is, do: Do = Do.NOTHING) -> Iterator[None]:
        """Run the block if the condition holds. The testing step also does `do`."""
        end = self._local_label()
        self.jump(end, do, unless=condition)
        yield
        self.label(end)

    @contextmanager
    def unless(self, condition: Is, do: Do = Do.NOTHING) -> Iterator[None]:
        """Run the block if the condition does not hold. The testing step also does `do`."""
        end = self._local_label()
        self.jump(end, do, when=condition)
        yield
        self.label(end)

    def choose(
        self, cases: Mapping[Is, Callable[[], None]], otherwise: Callable[[], None], do: Do = Do.NOTHING
    ) -> None:
        """Run the first case whose condition holds, or else `otherwise`."""
        end = self._local_label()
        for condition, case in cases.items():
            with self.when(condition, do):
                case()
                self.jump(end)
        otherwise()
        self.label(end)

    def finish(self) -> tuple[Step, ...]:
        """Return the steps, with their labels resolved."""
        return tuple(replace(step, operand=self.labels[to]) if to else step for step, to in self._steps)

    def _local_label(self) -> str:
        return f".{next(self._serial)}"

    def _add(self, step: Step, to: str | None = None, beats: int = 1) -> None:
        self._steps.append((step, to))
        self.elapsed += beats
