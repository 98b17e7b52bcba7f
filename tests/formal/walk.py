"""What can be true at each step of a program, found by walking it.

Induction needs such facts, for it starts from any state. Nothing here is trusted: the solver proves each fact
about the gateware, so a mistake here can only make a proof fail.
"""

from collections import defaultdict

from dmchain.chips.assembler.program import JOB_FACTS, OUTPUTS, Do, Is, Job, Mode

NO_JOB = 8
JOBS = range(NO_JOB)  # whatever fits the port, supported or not


class Tracker:
    """Follows one quantity through a program. Jumps that do not depend on it go both ways."""

    start = 0
    counts = Do.NOTHING
    """The action that adds one in each beat of a step; any other effect is the same for one beat or many."""

    def __init__(self, display, program):
        self.display, self.steps = display, program.steps
        self.chain_bits = display.length * OUTPUTS * display.chip.bits
        self.entries = defaultdict(set)
        """For each step, the values with which it can begin."""
        todo = [(0, self.start)]
        while todo:
            pc, value = todo.pop()
            if value not in self.entries[pc]:
                self.entries[pc].add(value)
                todo += [(to, new) for to in self._next(pc, value) for new in self.after(pc, value)]

    def after(self, pc, value):
        """The values that a step can leave."""
        step = self.steps[pc]
        beats = step.operand + 1 if Do.HOLD in step.do else 1
        return {(value + beats * bool(step.do & self.counts)) % self.chain_bits}

    def answer(self, condition, value):
        """The outcome of a jump's condition, or None for either."""

    def resumptions(self, value):
        return [0, *(pc + 1 for pc, step in enumerate(self.steps) if Do.SAVE in step.do)]

    def _next(self, pc, value):
        step = self.steps[pc]
        targets = self.resumptions(value) if Do.RESUME in step.do else []
        if Do.JUMP not in step.do:
            return [*targets, pc + 1]
        known = False if step.condition is Is.FALSE else self.answer(step.condition, value)
        outcomes = (False, True) if known is None else (known,)
        return [*targets, *(step.operand if true != (Do.NOT in step.do) else pc + 1 for true in outcomes)]


class Sent(Tracker):
    """The frame's bits that have been clocked out, modulo the chain."""

    counts = Do.FRAME


class Offset(Tracker):
    """The bit of the frame that would be read next."""

    counts = Do.STEP

    def answer(self, condition, value):
        if condition is Is.LAST_OUTPUT:
            return value // self.display.chip.bits == self.display.length * OUTPUTS - 1


class Row(Tracker):
    def after(self, pc, value):
        return {(value + (Do.NEXT_ROW in self.steps[pc].do)) % self.display.scan_rows}

    def answer(self, condition, value):
        if condition is Is.FIRST_ROW:
            return value == 0


class Unsent(Tracker):
    """A mask of the planes that this refresh has yet to read."""

    def after(self, pc, value):
        step = self.steps[pc]
        if Do.SWAP in step.do:
            return {2 ** (self.display.depth // self.display.chip.bits) - 1}
        return {value & ~((Do.FRAME in step.do) << step.plane)}


class RowBegun(Tracker):
    """Whether a bit of the frame has been read since the row last advanced."""

    def after(self, pc, value):
        do = self.steps[pc].do
        return {0 if Do.NEXT_ROW in do else value | (Do.FRAME in do)}


class Framed(Tracker):
    """Whether the latest clock brought a bit of the frame."""

    def after(self, pc, value):
        do = self.steps[pc].do
        if Do.CLK in do or Do.FRAME in do:
            return {int(Do.FRAME in do)}
        return {value, 0} if do & (Do.CLK_HIGH | Do.TEST_CLK | Do.SHORT_CLK) else {value}


class Latched(Tracker):
    """Whether LAT has been high since the latest clock."""

    def after(self, pc, value):
        do = self.steps[pc].do
        if do & (Do.LAT | Do.TEST_LAT):
            return {0, 1}
        return {0} if Do.CLK in do else {value, 0}


class Work(Tracker):
    """The job or NO_JOB, the step at which it goes on, and Mode.WATCH and Mode.AUX."""

    start = (Job.RESTART, 0, 0, 0)

    def after(self, pc, value):
        (job, saved, *modes), step = value, self.steps[pc]
        if step.do & (Do.SET | Do.CLEAR):
            flags = zip((Mode.WATCH, Mode.AUX), modes, strict=True)
            modes = [int(Do.SET in step.do) if step.operand & flag else old for flag, old in flags]
        if job == NO_JOB or Do.DONE in step.do:
            return {(new, 0, *modes) for new in (*JOBS, NO_JOB)}
        return {(job, pc + 1 if Do.SAVE in step.do else saved, *modes)}

    def answer(self, condition, value):
        if condition in JOB_FACTS:
            return value[0] in JOB_FACTS[condition]

    def resumptions(self, value):
        return [] if value[0] == NO_JOB else [value[1]]
