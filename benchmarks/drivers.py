"""A small driver for each of the five chips, written from the datasheets. It shares nothing with dmchain.

A driver has three jobs: `set_up`, `frame` and `test`. Each is a list of steps, which become the states of one
state machine. benchmarks/planted.py plants a mistake by overriding one attribute or method.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from math import ceil
from typing import ClassVar, NamedTuple

from amaranth import Cat, ClockDomain, ClockSignal, Const, Elaboratable, Module, Signal, Value

JOBS = ("set_up", "frame", "test")


class Hold(NamedTuple):
    """A step that sets registers, and waits."""

    values: dict[str, int | Value]
    ns: float


Steps = list[Hold | Value]
"""A `Value` is a step that shifts it out, MSB first."""


def hold(ns: float = 25, **values: int | Value) -> Steps:
    return [Hold(values, ns)]


def edges(text: str, ns: float = 25) -> Steps:
    """A step for each word of `text`. C raises the clock and c lowers it; L and l do so for LAT."""
    pins = {"c": "clk", "l": "lat"}
    return [Hold({pins[edge.lower()]: edge.isupper() for edge in word}, ns) for word in text.split()]


class Driver(Elaboratable):
    """What the drivers share.

    Set `job` to a job's place in `JOBS`, pulse `start`, and wait for `busy` to fall. `levels` and `gbc` begin
    at the chip nearest the driver. `returned` takes in DAO at its LSB.
    """

    chip: str
    length = 2
    bits = 1
    gbc_bits = 0
    idle: ClassVar[dict[str, int]] = {}  # the pins besides clk, lat and dai, with their levels at reset
    clock_hz = 40e6
    low_ns = high_ns = 25

    def __init__(self) -> None:
        self.job, self.start, self.busy = Signal(2), Signal(), Signal()
        self.levels = [Signal(self.bits, name=f"level{n}") for n in range(16 * self.length)]
        self.gbc = [Signal(self.gbc_bits, name=f"gbc{n}") for n in range(self.length)]
        self.size = 16 * self.bits * self.length
        self.returned, self.word = Signal(self.size), Signal(2 * self.size)
        self.left, self.timer = Signal(range(len(self.word) + 1)), Signal(20)
        self.clk, self.lat, self.dao, self.alarm, self.shifting = (Signal() for _ in range(5))
        for name, level in self.idle.items():
            setattr(self, name, Signal(init=level, name=name))
        self.pins = {name: Signal(name=f"{name}_pin") for name in ("clk", "lat", "dai", "dao", *self.idle)}

    # The jobs

    def set_up(self) -> Steps:
        return []

    def frame(self) -> Steps:
        return [self.image(), *self.latch()]

    def test(self) -> Steps:
        """Look for open LEDs, and leave the image latched."""
        raise NotImplementedError

    def image(self) -> Value:
        return Cat(self.levels)

    def ones(self) -> Value:
        return Const(2**self.size - 1, self.size)

    def latch(self) -> Steps:
        return edges("L l")

    # The logic

    def rise(self) -> list:
        """What happens as the shift clock rises."""
        return [self.sample()]

    def fall(self) -> list:
        return [self.advance()]

    def sample(self) -> object:
        return self.returned.eq(Cat(self.dao, self.returned))

    def advance(self) -> object:
        return self.word.eq(self.word << 1)

    def receive(self, m: Module) -> Value:
        return self.pins["dao"]

    def drive(self, m: Module) -> dict[str, Value]:
        """What drives each pin."""
        return {"dai": self.word[-1]} | {name: getattr(self, name) for name in ("clk", "lat", *self.idle)}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.dao.eq(self.receive(m))
        for name, value in self.drive(m).items():
            m.d.comb += self.pins[name].eq(value)
        with m.If(self.timer):
            m.d.sync += self.timer.eq(self.timer - 1)
        with m.Else(), m.FSM():
            with m.State("idle"):
                m.d.sync += self.busy.eq(self.start)
                for number, job in enumerate(JOBS):
                    with m.If(self.start & (self.job == number)):
                        m.next = f"{job} 0"
            for job in JOBS:
                self.states(m, getattr(self, job)(), (f"{job} {n}" for n in count()))
        return m

    def states(self, m: Module, steps: Steps, names: Iterator[str]) -> None:
        state = next(names)
        for step, after in zip(steps, names, strict=False):
            if isinstance(step, Hold):
                with m.State(state):
                    m.d.sync += [getattr(self, name).eq(value) for name, value in step.values.items()]
                    m.d.sync += self.wait(step.ns)
                    m.next = after
            else:
                with m.State(state):
                    m.d.sync += [self.word.eq(step << len(self.word) - len(step)), self.left.eq(len(step))]
                    m.d.sync += [self.shifting.eq(1), self.wait(self.low_ns)]
                    m.next = f"{state} shift"
                self.shift(m, f"{state} shift", after)
            state = after
        with m.State(state):
            m.next = "idle"

    def shift(self, m: Module, state: str, after: str) -> None:
        with m.State(state):
            m.d.sync += [self.clk.eq(1), *self.rise(), self.wait(self.high_ns)]
            m.next = f"{state} high"
        with m.State(f"{state} high"):
            m.d.sync += [self.clk.eq(0), *self.fall(), self.wait(self.low_ns)]
            m.next = state
            self.count(m, after)

    def count(self, m: Module, after: str) -> None:
        m.d.sync += self.left.eq(self.left - 1)
        with m.If(self.left == 1):
            m.d.sync += self.shifting.eq(0)
            m.next = after

    def wait(self, ns: float) -> object:
        return self.timer.eq(ceil(ns * self.clock_hz / 1e9) - 1)


class OnOff(Driver):
    """A driver of on/off outputs. They stay disabled until the first frame is latched."""

    idle: ClassVar = {"en_n": 1}

    def frame(self) -> Steps:
        return [*super().frame(), *self.enable()]

    def enable(self) -> Steps:
        return hold(200, en_n=0)


class DM133(OnOff):
    """Its test lights the image, and copies ALARM to `alarm`. Only the image's lit LEDs are tested."""

    chip, gbc_bits = "DM133", 6
    idle: ClassVar = {"en_n": 1, "datasel": 1}

    def __init__(self) -> None:
        super().__init__()
        self.pins["alarm_n"] = Signal()

    def settings(self) -> Value:
        return Cat(self.gbc)

    def set_up(self) -> Steps:
        return [*hold(datasel=0), self.settings(), *self.latch(), *hold(datasel=1)]

    def test(self) -> Steps:
        return [*self.frame(), *hold(200), *hold(alarm=~self.pins["alarm_n"])]


class DM137(OnOff):
    chip = "DM137"
    idle: ClassVar = {"en_n": 1, "os": 0}

    def test(self) -> Steps:
        # The result may describe the image before the latch, so the pattern goes twice.
        lit = [self.ones(), *self.latch(), *hold(125)]
        return [*lit, *lit, *self.frame()]


class Forwarded(DM137):
    """A bit in each cycle: the shift clock is the system clock, inverted and gated."""

    clock_hz = 20e6

    def gated(self) -> Value:
        return ~ClockSignal() & self.shifting

    def drive(self, m: Module) -> dict[str, Value]:
        m.domains.falling = ClockDomain(clk_edge="neg", local=True)
        m.d.comb += ClockSignal("falling").eq(ClockSignal())
        with m.If(self.shifting):
            m.d.falling += self.sample()
        return super().drive(m) | {"clk": self.gated()}

    def shift(self, m: Module, state: str, after: str) -> None:
        with m.State(state):
            m.d.sync += self.advance()
            self.count(m, after)


class DM13H(OnOff):
    chip, gbc_bits = "DM13H", 7
    command, open_test = "L C c C c C c C c l", "C c"

    def settings(self) -> Value:
        return Cat(Cat(Const(0b100, 3), code) for code in self.gbc)  # G6..G0, SV, NU, SLP

    def set_up(self) -> Steps:
        return [*edges(self.command), self.settings(), *self.latch()]

    def detect(self) -> Steps:
        # The chip may sample at the clock or as LAT falls, so both wait for its response.
        return [*edges("L", 125), *edges(self.open_test), *edges("l", 125)]

    def test(self) -> Steps:
        return [self.ones(), *self.detect(), *self.frame()]


class Smart(DM13H):
    """A DM13H that tests at 50 uA, whatever the image."""

    open_test, response_ns = "L C l L l c", 125

    def test(self) -> Steps:
        return [self.image(), *edges(self.open_test), *hold(self.response_ns), *edges("C c"), *self.frame()]


class DM631(Driver):
    chip, bits = "DM631", 12
    mode, pwm_clock = "C L l L l L l L c C c C c C c l", "internal"

    def set_up(self) -> Steps:
        return edges(self.mode)

    def period(self) -> Steps:
        """Wait for the slowest oscillator to end a PWM period."""
        return hold(2**self.bits / 14.4e6 * 1e9)

    def test(self) -> Steps:
        # Only an output that is on is tested, and new levels show when the period ends.
        full = [self.ones(), *self.latch()]
        return [*full, *self.period(), *full, *self.frame()]


class External(DM631):
    """A DM631 that counts the driver's GCK, at 20 MHz."""

    mode, pwm_clock = "C L l L l L c C c C c l", "external"
    idle: ClassVar = {"gck": 0}  # the register says whether the pin runs

    def set_up(self) -> Steps:
        return [*super().set_up(), *hold(gck=1)]

    def drive(self, m: Module) -> dict[str, Value]:
        half = Signal()
        m.d.sync += half.eq(~half & self.gck)
        return super().drive(m) | {"gck": half}


class DM634(DM631):
    chip, bits, gbc_bits = "DM634", 16, 7
    command = "C L l L l L l L l c"

    def settings(self) -> Value:
        return Cat(Cat(Const(0, 1), code) for code in self.gbc)  # G6..G0, then O/S: 0 tests for opens

    def set_up(self) -> Steps:
        return [*super().set_up(), *edges(self.command), self.settings(), *self.latch()]


RIGHT: Sequence[type[Driver]] = (DM133, DM137, Forwarded, DM13H, Smart, DM631, External, DM634)
