"""The reply encoder: the sending half of the link."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ...display import Timing
from ...protocol.build import BUILD_OFFSET, Build
from ...protocol.messages import REPLY_BITS, REVISION, Findings, Request, Status, identity
from ..core.monitor import MONITOR_FLAGS
from ..core.readback.fault_map import Finding
from ..lib.part import Part
from .framing import Framer
from .payloads import ANSWER, FLAGS


class ReplyEncoder(Part):
    """Sends status and findings to the host. It assembles each reply bit by bit, and so needs no buffer."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._framer = Framer()
        super().__init__(
            {
                # Each asks for a status, which goes before any findings. If several pile up behind a reply,
                # only the latest is sent.
                "answers": In(stream.Signature(ANSWER, always_ready=True)),
                "damaged": In(1),  # a pulse sets `damaged` in the next status
                "adjusting": In(1),  # a pulse sets `adjusted` in every status until reset
                # Bits of the status. A status is also sent when `working` falls.
                "flags": In(FLAGS),
                "monitor": In(MONITOR_FLAGS),
                # Sixteen make a reply. Once it has begun, each must be on offer three cycles after the last
                # was taken.
                "findings": In(stream.Signature(Finding(timing.display))),
                "bytes": Out(stream.Signature(8)),  # the encoded replies
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.framer = framer = self._framer
        wiring.connect(m, framer.bytes, wiring.flipped(self.bytes))

        pending = Signal()
        was_working = Signal()
        m.d.sync += [
            was_working.eq(self.flags.working),
            pending.eq(self.answers.valid | was_working & ~self.flags.working | pending & ~framer.idle),
        ]
        is_findings = Signal(reset_less=True)
        with m.If(framer.idle):
            m.d.sync += is_findings.eq(~pending)
        m.d.comb += [
            framer.start.eq(pending | self.findings.valid),
            framer.bit.eq(
                Mux(
                    is_findings,
                    self._findings_bit(m, is_findings),
                    self._status_bit(m, pending & framer.idle),
                )
            ),
        ]
        return m

    def _status_bit(self, m: Module, starting: Any) -> Any:
        """The status's bit at the framer's index. The answer is copied at the start, so it cannot tear."""
        framer = self._framer
        latest = Signal(ANSWER.size)
        answer = Signal(ANSWER.size, reset_less=True)
        damaged = Signal()
        damaged_copy = Signal(reset_less=True)
        m.d.sync += damaged.eq(self.damaged | damaged & ~starting)
        with m.If(self.answers.valid):
            m.d.sync += latest.eq(self.answers.payload)
        with m.If(framer.idle):
            m.d.sync += [answer.eq(latest), damaged_copy.eq(damaged)]
        with m.Elif(framer.fetch):
            m.d.sync += answer.eq(answer[1:])

        adjusted = Signal()
        m.d.sync += adjusted.eq(adjusted | self.adjusting)

        flags = {name: port[name] for port in (self.flags, self.monitor) for name, _ in port.shape()}
        fields = flags | {"adjusted": adjusted, "revision": REVISION, "damaged": damaged_copy}
        status_bit = Signal(reset_less=True)
        m.d.sync += status_bit.eq(_bit_of(Status.layout(), fields, framer.index) | answer[0])
        return status_bit | self._constant_bit(m, ANSWER(latest).header.request)

    def _constant_bit(self, m: Module, request: Any) -> Signal:
        """The identity's bit at the framer's index, or for Request.BUILD the build's."""
        framer = self._framer
        is_build = Signal(reset_less=True)
        bit = Signal(reset_less=True)
        with m.If(framer.idle):
            m.d.sync += is_build.eq(request == Request.BUILD)
        build = Const(Build.of(self._timing).pack() << BUILD_OFFSET, REPLY_BITS).bit_select(framer.index, 1)
        m.d.sync += bit.eq(
            Mux(is_build, build, _bit_of(Status.layout(), identity(self._timing.display), framer.index))
        )
        return bit

    def _findings_bit(self, m: Module, is_findings: Signal) -> Signal:
        """The findings' bit at the framer's index. A finding is taken as its second bit is read."""
        framer, finding = self._framer, self.findings.payload
        pair_bits = Findings.layout()["pairs"]
        fields = {
            "chain": finding.chain,
            "test": finding.test,
            "trusted": finding.trusted,
            "row": finding.row,
            "is_findings": 1,
            "group": finding.position // (pair_bits // 2),
            "pairs": Cat(finding.tested, finding.faulty).replicate(pair_bits // 2),
        }
        ends_a_pair = _bit_of(Findings.layout(), {"pairs": Cat(0, 1).replicate(pair_bits // 2)}, framer.index)
        findings_bit = Signal(reset_less=True)
        m.d.sync += [
            findings_bit.eq(_bit_of(Findings.layout(), fields, framer.index)),
            self.findings.ready.eq(is_findings & framer.fetch & ends_a_pair),
        ]
        return findings_bit


def _bit_of(layout: Mapping[str, int], values: Mapping[str, Any], index: Any) -> Any:
    """One bit of a reply that has these values, and zeros in its other fields."""
    fields = ((values.get(name, 0) | Const(0, width))[:width] for name, width in layout.items())
    return Cat(fields).bit_select(index, 1)
