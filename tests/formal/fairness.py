"""What is claimed of the scheduler and of the brightness, whatever the design around them does."""

from amaranth import Mux, Signal
from amaranth.hdl import Assume

from dmchain.chips import Job
from dmchain.display import Timing
from dmchain.gateware.core.scheduler import Scheduler
from dmchain.gateware.pixels.front_end import PixelFrontEnd

from .sby import Harness, implies


class SchedulerProof(Harness):
    """No source waits while more than three other jobs begin. Nothing is assumed."""

    def __init__(self):
        self.scheduler = scheduler = Scheduler(queues=True)
        super().__init__(scheduler)
        jobs, asked = scheduler.jobs, scheduler.asked
        queued, queue_passed, round_passed = map(
            self.inner, ("queued", "queue_was_passed", "round_was_passed")
        )
        starts = jobs.valid & jobs.ready

        def waited(name, waits, is_served, most, still_to_pass):
            """`waits` and `is_served` are of the cycle before, when the choice was made."""
            before = Signal(3)
            passes = Mux(self.past(waits) & ~(self.past(starts) & is_served), before + self.past(starts), 0)
            self.m.d.sync += before.eq(passes)
            self.properties[name] += [passes <= most, implies(waits, jobs.valid)]
            self.lemmas[f"{name} ahead"].append(passes + still_to_pass <= most)
            self.covers[name].append(passes == most)

        waited("asked", queued, self.inner("runs_asked"), 3, round_passed + 2 * ~queue_passed)
        waited(
            "settings", scheduler.settings, self.inner("runs_settings"), 3, round_passed + 2 * queue_passed
        )
        waited("round", scheduler.due, scheduler.unasked, 1, ~round_passed)
        self.lemmas["queue"].append(implies(queue_passed, queued))

        # A job is taken whenever the one before it has ended, and it is the job that then runs.
        self.properties["taken"] += [
            implies(~queued & ~self.inner("runs_asked"), asked.ready),
            implies(
                self.past(asked.valid & asked.ready),
                queued & (self.inner("queue") == self.past(asked.payload)),
            ),
            implies(
                self.past(starts) & self.inner("runs_asked"), self.past(jobs.payload == self.inner("queue"))
            ),
        ]
        self.covers["taken"].append(
            asked.valid & asked.ready & scheduler.settings & (jobs.payload == Job.MONITOR)
        )


class BrightnessProof(Harness):
    """A frame is committed only under the brightness that stood as its commit was offered, or else muted."""

    def __init__(self, display):
        self.front = front = PixelFrontEnd(Timing(display), retain=False, sets_gbc=False)
        super().__init__(front)
        commands, loader = front.commands, "tables" if display.frame_bits else "gbc"
        stalled = self.past(commands.valid & ~commands.ready)
        offer = commands.payload.as_value()
        self.m.d.comb += Assume(implies(stalled, commands.valid & (offer == self.past(offer))))
        self.m.d.comb += Assume(~front.sleep & ~front.gbc.valid)  # as in a PixelController

        offered = self.held(front.brightness, ~stalled)
        state = self.inner(f"{loader}.fsm_state")
        is_idle = state == next(n for n in range(2 ** len(state)) if state.decoder(n).startswith("IDLE"))
        factor = self.inner("tables.factor" if display.frame_bits else "gbc.factor")
        is_loaded = is_idle & (factor == offered)
        admitted, overtakes = self.inner("admitted"), self.inner("overtakes")
        commits = admitted & commands.payload.commit
        self.properties["brightness"].append(implies(commits, is_loaded | front.core.mute))
        if not display.frame_bits:  # the chips have it too
            has_arrived = self.past(~front.core.applying, 2) | front.core.mute
            self.properties["brightness"].append(implies(commits & ~self.past(admitted), has_arrived))
            self.lemmas["nothing is due"].append(~self.inner("gbc.written") & ~self.inner("gbc.asleep"))
        self.covers["brightness"].append(
            commits & ~front.core.mute & (offered == 8) & (front.brightness == 255)
        )

        waits = self.inner("waits")
        self.lemmas["held"] += [
            implies(admitted | waits, stalled),
            implies(stalled & commands.payload.commit, waits & (self.inner("applied") == offered)),
            implies(commits | self.inner("settled") & commands.payload.commit, is_loaded | overtakes),
        ]
