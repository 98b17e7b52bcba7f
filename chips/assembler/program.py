"""The sequencer's instruction set: what a chip's sequences are assembled into.

Time passes in *beats*, periods of the shift clock; a *tick* is half a beat. LAT, DAI and the mode pins change
as a beat begins. The clock falls as a beat begins and rises in its middle.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, Flag, IntEnum, IntFlag, StrEnum, auto
from functools import reduce
from operator import or_

from ...errors import InputError

OUTPUTS = 16
"""Outputs on a chip."""

REPEAT_HZ = 100
"""The rate at which an unchanged frame is sent again, in case the chips have lost it."""

LISTEN_TICKS = 16
"""The longest delay from a clock pulse to its bit at the readback, including the FPGA's registers."""

NOISE_BITS = 1536
"""The length of the bit error test. It misses an error rate of 1% once in five million runs."""

MISMATCH_BITS = 9
"""The width of the error count. Test.NOISE reports it, then the return delay in half ticks, LSB first."""

MISTIMED_BIT = 14
"""The next bit of that report: the pattern came back, but a single edge did not come when it was due."""


class Do(Flag):
    """The actions of a step, done in each of its beats. Each member is one column of the program's ROM."""

    NOTHING = 0

    CLK = auto()  # a clock pulse
    CLK_HIGH = auto()  # raise the clock, or keep it high
    LAT = auto()
    TEST_CLK = auto()  # CLK while Mode.WATCH
    SHORT_CLK = auto()  # CLK while Mode.WATCH and Mode.AUX
    TEST_LAT = auto()  # LAT while Mode.WATCH

    FRAME = auto()  # DAI takes the frame's bit
    SETTINGS = auto()  # DAI takes the settings' next bit
    ONE = auto()  # DAI is 1 on the chain under test
    MARKER = auto()  # as ONE, but only at the frame's last position
    PATTERN = auto()  # DAI takes the next pseudo-random bit, on the chain under test
    STEP = auto()  # advance to the frame's next bit

    SHINE = auto()  # start the timer that drives EN or GCK, for `operand + 1` counts
    DARK = auto()  # with SHINE: the timer runs, and EN stays high
    SET = auto()  # set the Mode bits in `operand`
    CLEAR = auto()  # clear them
    SWAP = auto()  # begin a refresh: swap the double buffer, if a new frame is waiting
    SELECT_ROW = auto()  # select the row that was just shifted; also clocks the rows' shift register
    NEXT_ROW = auto()  # advance to the frame's next row
    NEXT_CHAIN = auto()  # put the next chain under test

    LISTEN = auto()  # measure the delay of a rising edge on DAO; if none comes, DISTRUST
    NOTE = auto()  # while Mode.WATCH, record which outputs this shift will light
    MERGE = auto()  # with NOTE: add to the outputs already recorded
    READ = auto()  # record DAO at each output's last bit; the readings of one pass are ORed
    READ_FIRST = auto()  # record DAO at each output's first bit
    ARM = auto()  # with SHINE: this slot is tested, so the next shift carries its results
    READ_ARMED = auto()  # READ if the last SHINE was armed
    SAMPLE = auto()  # record the settled level of DAO
    ALARM = auto()  # SAMPLE and Is.HIGH read ALARM instead of DAO
    COUNT = auto()  # count the bits on DAO that differ from the pseudo-random pattern
    DISTRUST = auto()  # mark this report as invalid
    REPORT = auto()  # send the recorded bits as findings of the Test in `operand`

    HOLD = auto()  # the step lasts `operand + 1` beats
    DOZE = auto()  # with HOLD: last `doze_beats` instead, or until a new frame or a job comes
    JUMP = auto()  # go to `operand` if the condition holds
    NOT = auto()  # with JUMP: invert the condition
    SAVE = auto()  # save the next step's address, where the job will resume
    RESUME = auto()  # resume the job, if there is one and its findings have been sent
    DONE = auto()  # end the job

    EARLY_SWAP = auto()  # as SWAP, but only if the next row is row 0, and without beginning a refresh
    ONES = auto()  # DAI is 1 on every chain
    OWN = auto()  # with STEP: no CLK at the positions that the chain under test lacks
    FLAG = auto()  # with ALARM: if ALARM is low, tell the monitor that an LED may be open


class Mode(IntFlag):
    """The mode register's bits, which keep their values from step to step."""

    ENABLE = auto()  # EN stays low, or GCK runs on from period to period
    ROW = auto()  # the selected row is driven
    AUX = auto()  # the chip's second mode: Chip.aux_pin, or a short test in place of an open test
    WATCH = auto()  # a test is running, so refreshes test the outputs that they light
    PARTIAL = auto()  # the report covers only the outputs that Do.NOTE recorded as lit
    SENSE = auto()  # the short-sense resistors are switched in, and SETTINGS gives the start-up code
    LOW = auto()  # invert READ and the report, so that the ORed readings collect 0s
    LEARNT = auto()  # a spare flag, in which a sequence can store a fact about the chips


class Is(Enum):
    """The conditions that a jump can test."""

    FALSE = auto()
    SHINING = auto()  # the timer that Do.SHINE starts is running
    NEW_PERIOD = auto()  # GCK has just finished a PWM period
    FRAME = auto()  # there is a frame to show
    DIMMED = auto()  # EN dimming is below 100%
    FIRST_ROW = auto()  # the next row to shift is row 0
    LAST_OUTPUT = auto()  # the frame's position is at the chain's last output
    LAST_CHAIN = auto()
    HIGH = auto()  # DAO is high; with Do.ALARM, ALARM is
    LEARNT = auto()  # Mode.LEARNT is set
    RESTART = auto()  # this and the next five tell which job is running
    SETTINGS = auto()
    SMART = auto()
    LIVE = auto()  # real-time or monitor
    MONITOR = auto()
    ALL_ONES = auto()
    UNASKED = auto()  # the job is a round of [monitor], which runs as Job.MONITOR


class Job(IntEnum):
    """The routines that the sequencer runs on request, between refreshes."""

    RESTART = 0
    SETTINGS = 1
    SMART = 2
    ALL_ONES = 3
    REAL_TIME = 4
    MONITOR = 5
    WALK = 6


JOB_FACTS = {
    Is.RESTART: (Job.RESTART,),
    Is.SETTINGS: (Job.SETTINGS,),
    Is.SMART: (Job.SMART,),
    Is.ALL_ONES: (Job.ALL_ONES,),
    Is.LIVE: (Job.REAL_TIME, Job.MONITOR),
    Is.MONITOR: (Job.MONITOR,),
}
"""The conditions that tell jobs apart, and the jobs for which each holds."""


class Method(StrEnum):
    """A way of finding faults."""

    SMART = "smart"
    ALL_ONES = "all-ones"
    REAL_TIME = "real-time"
    MONITOR = "monitor"
    WALK = "walk"

    @property
    def job(self) -> Job:
        return {
            Method.SMART: Job.SMART,
            Method.ALL_ONES: Job.ALL_ONES,
            Method.REAL_TIME: Job.REAL_TIME,
            Method.MONITOR: Job.MONITOR,
            Method.WALK: Job.WALK,
        }[self]

    @property
    def live(self) -> bool:
        """Whether it tests only the outputs that the picture lights."""
        return self.job in JOB_FACTS[Is.LIVE]

    @property
    def by_alarm(self) -> bool:
        """Whether it reads ALARM, nearest output first. The others read DAO, farthest output first."""
        return self is Method.WALK


class Test(IntEnum):
    """The kinds of report that a diagnosis sends."""

    __test__ = False

    OPEN = 0
    SHORT = 1
    GROUND = 2
    NOISE = 3
    PROBE = 4
    HOT = 5
    SHUTDOWN = 6
    THERMAL_BITS = 7

    @property
    def by_row(self) -> bool:
        """Whether it tests LEDs, and so has results for every scanned row. Other reports have one row."""
        return self in (Test.OPEN, Test.SHORT, Test.GROUND)


REPORT_INVERTED = 8
"""Added to a REPORT's operand where a recorded 0 is the fault."""


@dataclass(frozen=True)
class Step:
    """One instruction: a word of the program's ROM."""

    do: Do
    operand: int = 0
    plane: int = 0
    condition: Is = Is.FALSE

    def __post_init__(self) -> None:
        if self.operand < 0 or self.plane < 0:
            raise InputError(f"{self} has a negative operand; check the chip's figures and sequences")


@dataclass(frozen=True, kw_only=True)
class Program:
    """The assembled steps for one display, and the figures that follow from them. Jobs start at step 0."""

    steps: tuple[Step, ...]
    labels: Mapping[str, int]
    methods: tuple[Method, ...]
    frame_beats: int  # the shortest time from one shift of the chain to the next
    swap_beats: int  # a new frame's worst latency while no job runs
    doze_beats: int  # the idle time between two repeats of an unchanged frame
    refresh_beats: int | None  # the light's period; None on the chips' own oscillators
    flash_beats: int | None  # on/off chips: the longest time between flashes of an LED at half scale
    unit_ns: float | None  # on/off chips: how long level 1 is lit in one refresh
    light_error: float  # the worst level's error in LSB, from rounding EN's lag to whole ticks
    lit_share: float  # the duty cycle of an output at the highest level, within its row's time
    dim_shift: int | None  # a step of EN dimming lasts 2 ** dim_shift ticks
    floor_bits: int  # a live test covers a PWM output from level 2 ** floor_bits up
    floor_dimming: int  # a live test covers dimmed outputs from this dimming value up
    probe_stride: int  # clocks between the probe's samples
    shared_tests: frozenset[Test]  # tests that are read once for all chains, from a shared wire
    dark_settings_length: int | None  # the longest chain on which a GBC write is invisible; None if no limit
    fine_timer: bool = False  # EN pulses are counted in system clock cycles, not in ticks
    floor_plane: int = 0  # a live test covers an on/off output from level 2 ** floor_plane up
    watch_gaps: tuple[int, ...] = ()  # the beats of each dark gap that a round of [monitor] makes, at most

    @property
    def dims(self) -> bool:
        """Whether the light can be dimmed through EN."""
        return self.dim_shift is not None

    @property
    def uses(self) -> Do:
        return reduce(or_, (step.do for step in self.steps))

    def tests(self, job: Job, *, unasked: bool = False) -> set[Test]:
        """Return the tests that a job can report, by following every path through its steps."""
        facts = {fact: job in jobs for fact, jobs in JOB_FACTS.items()} | {
            Is.FALSE: False,
            Is.UNASKED: unasked,
        }
        seen: set[int] = set()
        ahead = [0]
        while ahead:
            if (at := ahead.pop()) in seen:
                continue
            seen.add(at)
            step = self.steps[at]
            if Do.DONE in step.do:
                continue
            if Do.JUMP not in step.do or Do.SAVE in step.do:
                ahead.append(at + 1)
            elif step.condition in facts:
                ahead.append(step.operand if facts[step.condition] != (Do.NOT in step.do) else at + 1)
            else:
                ahead += [step.operand, at + 1]
        steps = (self.steps[at] for at in seen)
        return {Test(step.operand % REPORT_INVERTED) for step in steps if Do.REPORT in step.do}
