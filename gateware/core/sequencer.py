"""The microcode sequencer, which runs a chip's program, and its cursor in the frame."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import JOB_FACTS, OUTPUTS, Do, Is, Job, Mode, Program, Step
from ...display import Display
from ..lib.counter import Counter
from ..lib.part import Part
from ..lib.rom import block_ram, lookup
from .clock_divider import BEAT

ACTIONS = data.StructLayout({str(action.name): 1 for action in Do})
MODES = data.StructLayout({str(flag.name): 1 for flag in Mode})

_BLOCK_BITS = 4096


class Encoding:
    """The ROM image of a program. Only the actions that the program uses get a column."""

    def __init__(self, program: Program) -> None:
        self.actions = list(program.uses)
        self.conditions = sorted({step.condition for step in program.steps}, key=lambda c: c.value)
        self.layout = data.StructLayout(
            {
                "operand": range(max(len(program.steps), *(step.operand + 1 for step in program.steps))),
                "select": range(max(len(self.conditions), *(step.plane + 1 for step in program.steps))),
                "actions": len(self.actions),
            }
        )
        # Yosys 0.71 lets the undefined bits of a partly used iCE40 block RAM wipe out their neighbours. So
        # the ROM fills whole blocks, and ends in words of ones, which keep its spare columns in place.
        self.depth = max(256, 1 << len(program.steps).bit_length())
        columns = max(2, _BLOCK_BITS // self.depth)
        self.width = -(-self.layout.size // columns) * columns
        self.words = [*map(self._encode, program.steps), *[2**self.width - 1] * self.depth][: self.depth]

    def _encode(self, step: Step) -> int:
        fields: Any = {
            "operand": step.operand,
            "select": self.conditions.index(step.condition) if Do.JUMP in step.do else step.plane,
            "actions": sum((action in step.do) << n for n, action in enumerate(self.actions)),
        }
        return self.layout.const(fields).as_bits()


class Sequencer(Part):
    """A microcode sequencer. It runs the refresh loop from a ROM, and jobs between two refreshes.

    Every step takes one beat, jumps included, unless it has Do.HOLD. Reset starts Job.RESTART.
    """

    def __init__(self, program: Program) -> None:
        self._encoding = encoding = Encoding(program)
        self.rom = block_ram(encoding.width, encoding.depth, encoding.words)
        self.pc = Signal(range(len(program.steps)), reset_less=True)
        self._doze_beats = program.doze_beats
        width = max(encoding.layout["operand"].width, program.doze_beats.bit_length())
        self.count = Signal(width, reset_less=True)
        """Beats spent in this step."""
        self.job = Signal(range(len(Job) + 1), name="traced_job")
        """For traces: 0 while no job runs, and otherwise 1 plus the Job's value."""
        super().__init__(
            {
                "beat": In(BEAT),  # the clock divider's strobes
                # The next job. `ready` is low from a job's start through its Do.DONE.
                "jobs": In(stream.Signature(Job)),
                "current": Out(Job, init=Job.RESTART),  # pyright: ignore[reportCallIssue]
                "stall": In(1),  # keeps Do.RESUME from going on with the job
                # Ends a step with Do.DOZE early. So does a job that can go on.
                "wake": In(1),
                # What jumps can test. They are sampled on `decide`.
                "conditions": In(data.StructLayout({c.name: 1 for c in Is if c not in JOB_FACTS})),
                # do, operand and plane: the step, straight from the ROM. Valid from `decide` through
                # `advance`.
                "do": Out(ACTIONS),
                "operand": Out(encoding.layout["operand"].shape),
                "plane": Out(encoding.layout["select"].shape),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        encoding, do, pc, count = self._encoding, self.do, self.pc, self.count

        m.submodules.rom = self.rom
        rom = self.rom.read_port()
        step = encoding.layout(rom.data[: encoding.layout.size])
        m.d.comb += [self.operand.eq(step.operand), self.plane.eq(step.select)]
        m.d.comb += [do[action.name].eq(step.actions[n]) for n, action in enumerate(encoding.actions)]

        pc_plus_1 = Signal.like(pc)  # ready on `advance`
        m.d.sync += pc_plus_1.eq(pc + 1)

        job = self.current
        running = Signal(init=1)
        saved = Signal.like(pc, reset_less=False)
        m.d.comb += [self.jobs.ready.eq(~running), self.job.eq(Mux(running, Value.cast(job) + 1, 0))]
        with m.If(~running):
            m.d.sync += [running.eq(self.jobs.valid), job.eq(self.jobs.payload), saved.eq(0)]
        with m.Elif(self.beat.advance):
            m.d.sync += running.eq(~do.DONE)
            with m.If(do.SAVE):
                m.d.sync += saved.eq(pc_plus_1)

        # Out of reset these fetch the saved step, which is step 0.
        fetch = Signal(init=1)
        resume = Signal(init=1)
        jump = Signal(reset_less=True)
        conditions = Cat(
            job.matches(*JOB_FACTS[c]) if c in JOB_FACTS else self.conditions[c.name]
            for c in encoding.conditions
        )
        woken = Signal(reset_less=True)
        # Counting up from 0, this is first true at `_doze_beats`. It needs less logic than a comparison.
        doze_over = count & self._doze_beats == self._doze_beats
        hold_over = count[: len(self.operand)] == self.operand
        m.d.sync += [
            woken.eq(doze_over | self.wake | running & ~self.stall),
            fetch.eq(self.beat.decide & Mux(do.DOZE, woken, ~do.HOLD | hold_over)),
            resume.eq(do.RESUME & running & ~self.stall),
            jump.eq(do.JUMP & (conditions.bit_select(self.plane, 1) ^ do.NOT)),
        ]
        next_pc = Mux(resume, saved, Mux(jump, self.operand, pc_plus_1))[: len(pc)]
        m.d.comb += [rom.en.eq(fetch), rom.addr.eq(next_pc)]
        with m.If(fetch):
            m.d.sync += [pc.eq(next_pc), count.eq(0)]
        with m.Elif(self.beat.advance):
            m.d.sync += count.eq(count + 1)
        return m


def cursor_layout(display: Display) -> data.StructLayout:
    return data.StructLayout(
        {
            "chain": range(display.count),
            "row": range(display.scan_rows),
            "position": range(display.length * OUTPUTS),  # in wire order
            "bit": range(display.chip.bits),  # counts down
            # The positions that `chain` lacks.
            "missing": range(OUTPUTS * (display.length - min(display.lengths)) + 1),
            **dict.fromkeys(("last_chain", "last_position", "first_bit", "last_bit"), 1),
        }
    )


class Cursor(Part):
    """The counters that a program steps: bit, position, row, and chain under test.

    A program cannot clear them. Each wraps by itself, so a program always steps it all the way round.
    """

    def __init__(self, display: Display) -> None:
        self._display = display
        super().__init__(
            {
                "beat": In(BEAT),  # the clock divider's strobes
                # The sequencer's actions. STEP moves to the next bit; NEXT_ROW and NEXT_CHAIN count those.
                "do": In(ACTIONS),
                # The counts and their flags. They are valid from `decide` through `advance`, but the `last_`
                # flags only on `advance` in the beat after a step.
                "at": Out(cursor_layout(display)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        display, at = self._display, self.at
        m.submodules.chain = chain = Counter(display.count)
        m.submodules.row = row = Counter(display.scan_rows)
        m.submodules.position = position = Counter(display.length * OUTPUTS)
        m.submodules.bit = bit = Counter(display.chip.bits, down=True)
        first_bit = Signal(init=1)
        with m.If(bit.step):
            m.d.sync += first_bit.eq(bit.last)
        m.d.comb += [
            chain.step.eq(self.beat.advance & self.do.NEXT_CHAIN),
            row.step.eq(self.beat.advance & self.do.NEXT_ROW),
            bit.step.eq(self.beat.advance & self.do.STEP),
            position.step.eq(bit.step & bit.last),
            at.chain.eq(chain.value),
            at.row.eq(row.value),
            at.position.eq(position.value),
            at.bit.eq(bit.value),
            at.missing.eq(lookup([OUTPUTS * (display.length - n) for n in display.lengths], chain.value)),
            at.last_chain.eq(chain.last),
            at.last_position.eq(position.last),
            at.first_bit.eq(first_bit),
            at.last_bit.eq(bit.last),
        ]
        return m
