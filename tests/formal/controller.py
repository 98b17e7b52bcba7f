"""What is claimed of the controller, whatever its ports are given and its frame memory holds."""

from collections import defaultdict

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from dmchain.chips.assembler.program import OUTPUTS, Do, Job
from dmchain.gateware import MemorySignature
from dmchain.gateware.core.core import Core

from . import walk
from .sby import Harness, implies

LATENCY = 2  # cycles from a step's `advance` until its beat begins on the pins

# The jobs in which each chip's datasheet has a use for its command patterns.
SETTING = {Job.RESTART, Job.SETTINGS}
MAY_OVERLAP = {
    "DM133": set(),
    "DM137": set(),
    "DM13H": set(walk.JOBS),
    "DM631": {Job.RESTART},
    "DM634": set(walk.JOBS) - {Job.MONITOR},
}


class AnyMemory(wiring.Component):
    """Its read data are left to the solver."""

    def __init__(self, *geometry):
        super().__init__(MemorySignature(*geometry))

    def elaborate(self, platform):
        return Module()


class ControllerProof(Harness):
    """The monitors watch the pins. What they need of the sequencer is delayed to match, by `late`."""

    def __init__(self, display, timing):
        self.display, self.program, self.divider = display, timing.program, timing.divider
        self.latency = LATENCY + timing.pin_latency
        self.core = core = Core(display, timing, AnyMemory)
        super().__init__(core)
        self.free.append(core.store.memory.read_data)
        sequencer, pins = core.sequencer, core.pins
        self.plane = core.store.plane

        self.begins = self.late(sequencer.beat.advance)
        self.pc, self.count = self.late(sequencer.pc), self.late(sequencer.count)
        running = ~sequencer.jobs.ready
        self.job = self.late(Mux(running, self.inner("sequencer.current"), walk.NO_JOB))
        self.clk_rose, self.lat_rose = pins.clk & ~self.past(pins.clk), pins.lat & ~self.past(pins.lat)
        self.reads_frame = self.late(sequencer.do.FRAME)

        self.sequencer_follows_the_program()
        self.latches_follow_whole_frames()
        self.shown_bank_is_left_alone()
        self.dai_is_still_at_the_rise()
        self.commands_come_only_when_asked_for()

    def stream_frames(self):
        """Narrow the inputs to one frame after another, to guide a search."""
        frames = self.core.control.frames
        self.m.d.comb += [frames.words.valid.eq(1), frames.commit.eq(self.past(frames.words.ready))]
        self.free = [self.core.store.memory.read_data]
        return self

    def late(self, value):
        return self.past(value, self.latency)

    def latches_follow_whole_frames(self):
        """A frame is all its bits in order, with no other clock or LAT among them, and then its latch."""
        m, frames, bits = self.m, self.core.store, self.display.chip.bits
        outputs = self.display.length * OUTPUTS
        self.sent = sent = Signal(range(outputs * bits))
        framed, in_frame = Signal(), self.held(self.reads_frame, self.begins)
        with m.If(self.clk_rose):
            m.d.sync += framed.eq(in_frame)
            with m.If(in_frame):
                m.d.sync += sent.eq(Mux(sent == outputs * bits - 1, 0, sent + 1))

        bit = self.plane if bits > 1 else 0
        self.offset = self.late(frames.position * bits + ((bits - 1 - bit) & 0xF))
        refreshing = self.held(self.pc >= self.program.labels["idle"], self.begins)
        self.properties["count"] += [
            implies(self.begins & self.reads_frame, self.offset == sent),
            implies(self.core.pins.lat | self.clk_rose & ~in_frame, sent == 0),
            implies(self.lat_rose & refreshing, framed),
            implies(self.begins & (self.job == walk.NO_JOB), refreshing),
        ]
        self.covers["count"].append(self.lat_rose & refreshing & self.core.control.showing)
        self.lemmas["range"] += [(frames.position < outputs) & (bit < bits), sent < outputs * bits]
        self.track(walk.Sent, sent)
        self.track(walk.Offset, self.offset)
        self.track(walk.Framed, framed)

    def shown_bank_is_left_alone(self):
        """Writes at any address go to the back bank, and stop at its commit.

        A refresh reads every plane. A swap is between two refreshes, or between two visits to the rows.
        """
        m, core, memory = self.m, self.core, self.core.store.memory
        bank = memory.read_addr[-1]
        swapped = bank != self.past(bank)
        swapping, refreshing = self.late(core.store.swap), self.late(core.refresh)
        row, plane = self.late(core.store.row), self.late(self.plane)
        unsent = Signal(self.display.depth // self.display.chip.bits)
        with m.If(refreshing):
            m.d.sync += unsent.eq(-1)
        with m.Elif(self.begins & self.reads_frame):
            m.d.sync += unsent.bit_select(plane if len(unsent) > 1 else 0, 1).eq(0)

        self.properties["bank"] += [
            implies(memory.write, (memory.write_addr[-1] != bank) & ~core.control.frames.waiting),
            implies(swapped, self.past(core.store.swap)),
            implies(swapping, (self.sent == 0) & (self.offset == 0) & (row == 0)),
            implies(refreshing, swapping & (unsent == 0)),
        ]
        self.covers["bank"] += [swapped, memory.write & core.control.showing]
        self.track(walk.Row, row)
        self.track(walk.Unsent, unsent)

        row_begun, row_ends = Signal(), self.late(core.sequencer.do.NEXT_ROW)
        with m.If(self.begins):
            m.d.sync += row_begun.eq((row_begun | self.reads_frame) & ~row_ends)
        self.properties["bank"].append(implies(swapping & ~refreshing, ~row_begun))
        self.track(walk.RowBegun, row_begun)

    def dai_is_still_at_the_rise(self):
        """DAI has been still for half a period when the clock rises, and stays so for another half."""
        dai, half = self.core.pins.dai, self.divider
        changed = dai != self.past(dai)
        for cycles in range(half):
            self.properties["dai"] += [
                ~(self.clk_rose & self.past(changed, cycles)),
                ~(changed & self.past(self.clk_rose, cycles)),
            ]
        self.covers["dai"].append(self.clk_rose & self.past(changed, half))

    def commands_come_only_when_asked_for(self):
        """The clock and LAT meet, DATASEL falls, or OS moves after LAT, only in a job that needs it."""
        m, pins, chip = self.m, self.core.pins, self.display.chip
        job = self.held(self.job, self.begins)
        overlap = (pins.clk | self.past(pins.clk)) & (pins.lat | self.past(pins.lat))
        patterns = [(overlap, MAY_OVERLAP[chip.name])]
        if chip.aux_pin == "datasel":
            # The test for shorts sets the current that its resistors are sized for.
            patterns.append((~pins.datasel, set(walk.JOBS) if self.display.short_sense else SETTING))
        if chip.aux_pin == "os":
            latched = Signal()
            m.d.sync += latched.eq(pins.lat | latched & ~self.clk_rose)
            patterns.append(((pins.os != self.past(pins.os)) & (latched | pins.lat), {Job.SMART}))
            self.track(walk.Latched, latched)
        for pattern, jobs in patterns:
            self.properties["command"].append(implies(pattern, job.matches(*jobs)))
            self.covers["command"] += [pattern] if jobs else []

        mode = self.inner("mode")
        watch, aux = (self.late(mode[flag.bit_length() - 1]) for flag in (walk.Mode.WATCH, walk.Mode.AUX))
        saved = Mux(self.job == walk.NO_JOB, 0, self.late(self.inner("sequencer.saved")))
        self.track(walk.Work, self.job, saved, watch, aux)

    def sequencer_follows_the_program(self):
        sequencer, steps = self.core.sequencer, self.program.steps
        words = Array(sequencer.rom.init)
        word = Value.cast(sequencer.rom.read_ports[0].data)
        in_step = sequencer.do.DOZE | (sequencer.count <= Mux(sequencer.do.HOLD, sequencer.operand, 0))
        on_track = (sequencer.pc < len(steps)) & (word == words[sequencer.pc]) & in_step
        self.lemmas["program"].append(implies(sequencer.beat.advance, on_track))

    def track(self, kind, *signals):
        """The lemma that, as each beat begins, the signals hold what a walk through the program allows."""
        tracker, places = kind(self.display, self.program), defaultdict(list)
        for pc, step in enumerate(self.program.steps):
            first = frozenset(tracker.entries[pc])
            counting = Do.HOLD in step.do and bool(step.do & tracker.counts)
            if counting or Do.HOLD not in step.do:
                places[first, first, counting].append(pc)
            else:
                places[
                    first, frozenset().union(*(tracker.after(pc, value) for value in first)), False
                ].append(pc)

        def among(value, allowed):
            rows = (row if isinstance(row, tuple) else (row,) for row in sorted(allowed))
            return value.matches(
                *(Const.cast(Cat(*map(Const, map(int, row), map(len, signals)))).value for row in rows)
            )

        whole = Cat(signals)
        for (first, later, counting), pcs in places.items():
            value = whole
            if counting:  # back to where the step began, which may be before a wrap
                value = whole - self.count + Mux(whole < self.count, tracker.chain_bits, 0)
            holds = (
                among(value, first)
                if first == later
                else Mux(self.count, among(value, later), among(value, first))
            )
            self.lemmas[kind.__name__].append(implies(self.begins & self.pc.matches(*pcs), holds))
