"""What the programs of all chips share: the main loop, row changes, and the steps around a fault test.

A *job* runs between two refreshes. A long job is split into *passes*, one for each test of each chain. It
yields to the refresh while the findings of a pass are sent.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from math import ceil, inf

from ...errors import InputError
from ..assembler.program import (
    LISTEN_TICKS,
    NOISE_BITS,
    OUTPUTS,
    REPEAT_HZ,
    REPORT_INVERTED,
    Do,
    Is,
    Method,
    Mode,
    Program,
    Step,
    Test,
)
from ..assembler.script import Script
from ..assembler.setup import Setup
from .chip import Chip

SEND_FRAME = Do.FRAME | Do.STEP

NOISE_PIECE_BITS = NOISE_BITS // 3
"""The monitor runs the bit error test in pieces of this length, between refreshes."""

SPARE_BEATS = 32
"""An allowance for the short steps around a shift."""

_ROW_PULSE_NS = 100  # the row clock's high and low times, and so its data's setup and hold
_RETURN_BEATS = LISTEN_TICKS // 2 + 1
_PATTERN_SYNC_BITS = 8  # the bits that the error counter needs to lock on to the pattern


@lru_cache(maxsize=32)
def assemble(chip: Chip, setup: Setup) -> Program:
    """Emit the jobs and the main loop, and return the program."""
    return chip.sequences(chip, setup).assemble()


class Sequences(ABC):
    """The base of a chip's sequences, which emit its program into the script `s`. See `OnOff` and `Pwm`."""

    def __init__(self, chip: Chip, setup: Setup) -> None:
        self.chip = chip
        self.setup = setup
        self.s = Script(setup.beat_ns)
        self.outputs = setup.length * OUTPUTS
        self.chain_bits = self.outputs * chip.bits
        self.scanned = setup.rows > 1
        self.methods = tuple(m for m in chip.methods if setup.readback or m.by_alarm)
        # The probe can count at least twice the chain's length, plus eight chips.
        self.probe_stride = (2 + ceil(8 / setup.length)) * chip.bits

        # Figures that the sequences fill in as they are written; see Program.
        self.frame_beats = self.swap_beats = self.doze_beats = 0
        self.refresh_beats: int | None = None
        self.flash_beats: int | None = None
        self.unit_ns: float | None = None
        self.lit_share, self.light_error = 1.0, 0.0
        self.floor_bits = self.floor_plane = self.floor_dimming = 0
        self.dim_shift: int | None = None
        self.shared_tests: set[Test] = set()
        self.dark_settings_length: int | None = None
        self.fine_timer = False
        self.watch_gaps: list[int] = []

    @abstractmethod
    def restart(self) -> None:
        """Bring the chips to a known, dark state from any state, even the middle of a command."""

    @abstractmethod
    def refresh(self) -> None:
        """Show the frame once, from the label `refresh`, and end with `again`."""

    def diagnose(self) -> None:
        """Test every chain by the job's method. Only a chip that has methods needs this."""
        raise NotImplementedError(f"{self.chip.name} has methods, so its sequences must define diagnose")

    def write_settings(self) -> None:  # noqa: B027
        """Write each chip's command word."""

    def watch(self) -> None:
        """Emit a round of [monitor], and with it the diagnoses. Most of the round is the monitor method."""
        self.diagnose()
        with self.s.when(Is.UNASKED):
            self.watch_heat()

    def watch_heat(self) -> None:  # noqa: B027
        """Test the chips' heat at the end of a round, unless the monitor method has done so."""

    @contextmanager
    def dark_gap(self, repeats: int = 1, *, gaps: int = 1) -> Iterator[None]:
        """Count a round's dark `gaps`. Each is `repeats` runs of the block, and the next refresh's shift."""
        start = self.s.elapsed
        yield
        self.watch_gaps += [repeats * (self.s.elapsed - start) + self.chain_bits + SPARE_BEATS] * gaps

    def assemble(self) -> Program:
        s = self.s
        with s.when(Is.RESTART):
            s.label("restart")
            self.pause()
            self.restart()
            self._flush_rows()
            s.jump("idle", Do.DONE)
        if self.chip.gbc:
            with s.when(Is.SETTINGS):
                s.jump("restart", unless=Is.FRAME)  # with no frame, a restart hides the command
                self.write_settings()
                s.jump("idle", Do.DONE)
        if self.setup.watches:
            self.watch()
        elif self.methods:
            self.diagnose()
        s.step(Do.DONE)

        s.label("idle")
        s.jump("refresh", when=Is.FRAME)
        s.jump("idle", Do.RESUME)
        s.label("refresh")
        self.refresh()

        steps = s.finish()
        for step in steps:
            self._check_timer(step)
        return Program(
            steps=steps,
            labels={name: step for name, step in s.labels.items() if not name.startswith(".")},
            methods=self.methods,
            frame_beats=self.frame_beats,
            swap_beats=self.swap_beats,
            doze_beats=self.doze_beats,
            refresh_beats=self.refresh_beats,
            flash_beats=self.flash_beats,
            unit_ns=self.unit_ns,
            light_error=self.light_error,
            lit_share=self.lit_share,
            floor_bits=self.floor_bits,
            floor_plane=self.floor_plane,
            floor_dimming=self.floor_dimming,
            dim_shift=self.dim_shift,
            probe_stride=self.probe_stride,
            shared_tests=frozenset(self.shared_tests),
            dark_settings_length=self.dark_settings_length,
            fine_timer=self.fine_timer,
            watch_gaps=tuple(self.watch_gaps),
        )

    def _check_timer(self, step: Step) -> None:
        """Refuse a SHINE that the timer cannot make: one tick of EN, or more than a PWM period of GCK."""
        least = 1 if self.chip.pwm else 2
        most = 2**self.chip.bits if self.setup.external else inf
        if Do.SHINE in step.do and not least <= step.operand + 1 <= most:
            raise InputError(
                f"{self.chip.name}'s sequences start the timer for {step.operand + 1} counts;"
                f" it takes {least} to {most}"
            )

    def rate_hz(self, beats: float) -> float:
        return 1e9 / self.setup.beat_ns / beats

    def again(self) -> None:
        """End a refresh: resume the job if there is one, or else refresh again."""
        self.s.jump("refresh", Do.RESUME)

    def give_way(self, to: str = "idle") -> None:
        """Yield to the refresh. The job resumes here after at least one refresh."""
        self.s.jump(to, Do.SAVE)

    def shift(self, do: Do = Do.NOTHING, plane: int = 0) -> None:
        """Clock the whole chain once."""
        self.s.hold(self.chain_bits, Do.CLK | do, plane)

    def shift_own(self, do: Do) -> None:
        """Clock the chain under test exactly once, even if it is shorter than the others."""
        self.shift(do | (Do.OWN | Do.STEP if self.setup.uneven else Do.NOTHING))

    def shift_settings(self, do: Do = Do.NOTHING) -> None:
        """Shift each chip's command word, the farthest chip's first."""
        assert self.chip.gbc
        self.s.hold(self.setup.length * self.chip.gbc.word_bits, Do.CLK | Do.SETTINGS | do)

    def repeat_frames(self, *, enable: bool) -> None:
        """Emit a refresh that needs no timer. It sends a new frame at once, and an old one at REPEAT_HZ."""
        s, start = self.s, self.s.elapsed
        self.swap()
        self.shift(SEND_FRAME)
        s.latch()
        if enable:
            s.set(Mode.ENABLE)
        s.step(Do.HOLD | Do.DOZE)
        self.again()
        self.frame_beats = self.swap_beats = s.elapsed - start
        self.doze_beats = max(0, s.beats(1e9 / REPEAT_HZ) - self.frame_beats)

    def swap(self) -> None:
        self.s.step(Do.SWAP)

    def shine_beats(self, ticks: int) -> int:
        """Return the beats from a SHINE of `ticks` to the first step that finds the timer stopped."""
        return self._timer_beats(ticks * self.setup.divider)

    def _timer_beats(self, cycles: int) -> int:
        return ceil((cycles + 2) / (2 * self.setup.divider))

    def pause(self) -> None:
        """Let the current light end, then turn the outputs and the row off."""
        self.s.clear(Mode.ENABLE)
        self.s.wait_while(Is.SHINING)
        self.row_off()

    def wait_for_dark(self) -> None:
        """Wait until the outputs have followed EN or GCK. Polling the timer has already taken one beat."""
        self.s.hold(self.s.beats(self.chip.output_ns) - 1)

    def row_off(self) -> None:
        """Turn the row off, once its outputs are dark."""
        if self.scanned:
            self.wait_for_dark()
            if self.setup.row_enable:
                self.s.clear(Mode.ROW)

    def next_row(self, *, onward: bool = True) -> None:
        """Select the row that was just shifted, and blank. With `onward`, also advance to the next row."""
        if not self.scanned:
            return
        s, move = self.s, Do.NEXT_ROW if onward else Do.NOTHING
        # The old row lost its power a step ago, with its enable. If it has none, it loses it now.
        blanked = s.elapsed - self.setup.row_enable + s.beats(self.setup.blank_ns)
        if self.setup.row_shift:
            s.wait(_ROW_PULSE_NS, Do.SELECT_ROW)
            s.step(move)  # this changes the row data
            s.hold(s.beats(_ROW_PULSE_NS) - 1)
        else:
            s.step(Do.SELECT_ROW | move)
        s.hold(blanked - s.elapsed)

    def _flush_rows(self) -> None:
        """Clear the rows' shift register, by stepping through every row in the dark."""
        if self.scanned and self.setup.row_shift:
            with self.each_row():
                self.next_row()

    @property
    def test_settle_ns(self) -> float:
        """How long a test waits for a row's switch.

        A row without full power reads as open, and a switch that turns off slowly may turn on slowly too.
        """
        return max(self.setup.row_settle_ns, self.setup.blank_ns)

    def row_on(self, *, settle: bool = False, spent: int = 1) -> None:
        """Power the row, and wait for its switch: with `settle`, for as long as a test needs.

        `spent` is the beats that pass anyway from here to the first light.
        """
        if self.scanned:
            self.s.step(Do.SET if self.setup.row_enable else Do.NOTHING, Mode.ROW)
            self.s.hold(self.s.beats(self.test_settle_ns if settle else self.setup.row_settle_ns) - spent)

    @contextmanager
    def each_row(self, do: Do = Do.NOTHING) -> Iterator[None]:
        """Repeat the block, and a closing step of `do`, for each scanned row.

        The block must advance to the next row exactly once.
        """
        with self.s.until(Is.FIRST_ROW, do) if self.scanned else nullcontext():
            yield

    @contextmanager
    def each_chain(self) -> Iterator[None]:
        """Repeat the block with each chain under test in turn."""
        with self.s.until(Is.LAST_CHAIN, Do.NEXT_CHAIN) if self.setup.count > 1 else nullcontext():
            yield

    def make_room(self) -> None:  # noqa: B027
        """A hook before a job's shifts. Override it to turn off a row that would stay on for too long."""

    def wait_for_dao(self) -> None:
        """Wait until the last bit has come back from the chain."""
        self.s.hold(_RETURN_BEATS)

    def listen(self) -> None:
        """Send an edge through the chain, to find DAO's sampling point and check that the wire works."""
        if self.setup.readback:
            self.make_room()
            self.s.hold(_RETURN_BEATS, Do.CLK)
            self.shift_own(Do.ONE)
            self.s.step(Do.LISTEN)
            self.wait_for_dao()

    @contextmanager
    def reporting(self, test: Test, *, inverted: bool = False) -> Iterator[None]:
        """Make one pass of a test, and report it. The block must record one bit for each output.

        The report is valid only if the return wire works both before and after the block. A recorded 1 is a
        fault, or with `inverted` a recorded 0. `Chip.records_low` inverts DAO before it is recorded.
        """
        self.listen()
        yield
        self.listen()
        self.report(test, inverted=inverted)
        if Method.MONITOR in self.methods:
            self.s.clear(Mode.PARTIAL | Mode.LOW)

    def report(self, test: Test, *, inverted: bool = False) -> None:
        """Send the recorded bits as findings, and yield to the refresh meanwhile."""
        self.s.step(Do.REPORT, test + REPORT_INVERTED * inverted)
        self.give_way()

    def probe(self) -> None:
        """Run the bit error test, and count the chain's chips, except in the monitor. Nothing is latched."""
        if not self.setup.readback:
            return
        with self.s.unless(Is.UNASKED) if self.setup.watches else nullcontext():
            self.listen()
            pieces = {Is.MONITOR: self._send_pattern_in_pieces} if Method.MONITOR in self.methods else {}
            self.s.choose(pieces, otherwise=self._send_pattern_at_once)
            self.report(Test.NOISE)
            self._count_chips()

    def _send_pattern_at_once(self) -> None:
        if self.scanned:
            self.pause()
        # Fill as many chips as the probe can count, so that a chain that is too long does not seem noisy.
        self._send_pattern(self.outputs * self.probe_stride, NOISE_BITS)

    def _send_pattern_in_pieces(self) -> None:
        for _ in range(NOISE_BITS // NOISE_PIECE_BITS):
            self.give_way()
            self.make_room()
            self._send_pattern(self.chain_bits, NOISE_PIECE_BITS)

    def _send_pattern(self, fill_bits: int, counted_bits: int) -> None:
        self.s.hold(fill_bits + _PATTERN_SYNC_BITS + _RETURN_BEATS, Do.CLK | Do.PATTERN)
        self.s.hold(counted_bits, Do.CLK | Do.PATTERN | Do.COUNT)

    def _count_chips(self) -> None:
        """Send a step from 0 to 1 down the chain, and record when it comes out."""
        s = self.s
        with s.unless(Is.MONITOR) if Method.MONITOR in self.methods else nullcontext():
            if self.scanned:
                self.pause()
            s.hold(self.outputs * self.probe_stride, Do.CLK)
            with s.until(Is.LAST_OUTPUT, Do.STEP):
                s.hold(self.chip.bits - 1, Do.STEP)
                self.wait_for_dao()
                s.step(Do.SAMPLE)
                s.hold(self.probe_stride, Do.CLK | Do.ONE)
            self.report(Test.PROBE)
