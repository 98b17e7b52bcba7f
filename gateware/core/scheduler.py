"""The scheduler, which chooses the sequencer's next job."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from ...chips.assembler.program import Job
from ..lib.part import Part


class Scheduler(Part):
    """A priority arbiter between three sources of jobs: committed settings, the front end, and the monitor.

    Settings have the highest priority, and the monitor the lowest. To prevent starvation, a due round yields
    to at most one job, and a front end's job yields to settings at most once.

    Without `queues`, the priority is fixed, there can be no monitor, and `asked.ready` is low while settings
    wait or a job runs. That suits a link, whose host sends one request at a time.
    """

    def __init__(self, *, queues: bool) -> None:
        self._queues = queues
        super().__init__(
            {
                "settings": In(1),  # a committed set waits; it must stay high until `swap`
                "swap": Out(1),  # puts that set into use
                "asked": In(stream.Signature(Job)),  # `ready` is low until the job that was taken has ended
                "due": In(1),  # the monitor asks for a round; it must stay high until `unasked`
                "jobs": Out(stream.Signature(Job)),  # to the sequencer
                "unasked": Out(1),  # the running job, or for a cycle the one that has ended, is a round
                "applying": Out(1),  # settings wait, or are being written
                "working": Out(1),  # a job other than a round waits or runs
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        asked, jobs = self.asked, self.jobs
        if not self._queues:
            m.d.comb += [
                jobs.valid.eq(self.settings | asked.valid),
                jobs.payload.eq(Mux(self.settings, Job.SETTINGS, asked.payload)),
                self.swap.eq(jobs.ready),
                self.working.eq(self.settings | ~jobs.ready),
                self.applying.eq(self.working),
                asked.ready.eq(~self.working),
            ]
            return m

        queued = Signal()
        queue = Signal(Job, reset_less=True)
        runs_asked = Signal(init=1)  # a reset starts Job.RESTART
        runs_settings = Signal()
        queue_was_passed = Signal()
        round_was_passed = Signal()
        takes_round = self.due & (round_was_passed | ~self.settings & ~queued)
        takes_settings = ~takes_round & self.settings & ~queue_was_passed
        takes_asked = ~takes_round & ~takes_settings & queued
        m.d.comb += [
            jobs.valid.eq(self.due | self.settings | queued),
            jobs.payload.eq(Mux(takes_round, Job.MONITOR, Mux(takes_settings, Job.SETTINGS, queue))),
            self.swap.eq(jobs.ready & takes_settings),
            asked.ready.eq(~queued & ~runs_asked),
            self.applying.eq(self.settings | runs_settings),
            self.working.eq(self.applying | ~asked.ready),
        ]
        with m.If(jobs.ready):
            m.d.sync += [
                self.unasked.eq(takes_round),
                runs_settings.eq(takes_settings),
                runs_asked.eq(takes_asked),
                queued.eq(queued & ~takes_asked),
                queue_was_passed.eq(queued & ~takes_asked & (queue_was_passed | takes_settings)),
                round_was_passed.eq(self.due & ~takes_round),
            ]
        with m.If(asked.ready):
            m.d.sync += [queued.eq(asked.valid), queue.eq(asked.payload)]
        return m
