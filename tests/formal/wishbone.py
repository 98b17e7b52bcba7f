"""What is claimed of the Wishbone slave, whatever its master and the core behind it do."""

from amaranth import Cat, Const
from amaranth.hdl import Assume

from dmchain.chips import Job
from dmchain.gateware.pixels.wishbone import RegisterFile

from .sby import Harness, implies


class WishboneProof(Harness):
    def __init__(self, display):
        self.slave = slave = RegisterFile(display, list(Job))
        super().__init__(slave)
        wb, commands = slave.wb, slave.commands
        request = wb.cyc & wb.stb
        waits = request & ~wb.ack

        # The only assumption is B3's rule: a master changes nothing while it waits. It may give up.
        cycle = Cat(wb.we, wb.sel, wb.adr, wb.dat_w)
        self.m.d.comb += Assume(implies(self.past(waits) & request, cycle == self.past(cycle)))

        self.properties["ack"] += [
            implies(wb.ack, request & self.past(waits) & self.past(waits, 2)),
            ~(wb.ack & self.past(wb.ack)),
        ]
        self.covers["ack"] += [
            wb.ack & wb.we,
            wb.ack & ~wb.we & self.past(wb.ack, 3),
            ~request & self.past(waits),
        ]

        # Only a write waits, and only while the command before it has not been taken.
        held_up = self.past(wb.we & (commands.valid | slave.gbc.valid))
        self.properties["no hang"].append(
            implies(request & self.past(waits) & self.past(waits, 2) & ~held_up, wb.ack)
        )
        self.covers["no hang"].append(wb.ack & self.past(waits, 4) & self.past(waits, 3))

        offer = Cat(commands.valid, commands.payload)
        self.properties["once"] += [
            implies(self.past(commands.valid & ~commands.ready), offer == self.past(offer)),
        ]

        # An access that is not acknowledged has no effect.
        wrote, read = self.past(wb.ack & wb.we), self.past(wb.ack & ~wb.we)
        kept = Cat(slave.brightness, slave.sleep, self.inner("last_code"))
        ignored = self.inner("ignored")
        self.properties["no ack, no effect"] += [
            *(implies(s.valid & ~self.past(s.valid), wrote) for s in (commands, slave.gbc, slave.jobs)),
            implies(self.past(Const(1)) & (kept != self.past(kept)), wrote),
            implies(ignored != self.past(ignored), wrote | read),
            implies(slave.faults.ready, read),
        ]
        self.covers["no ack, no effect"] += [
            ~request & self.past(waits) & self.past(waits, 2) & slave.faults.valid
        ]
        self.covers["once"] += [commands.valid & commands.payload.commit, slave.faults.ready]
