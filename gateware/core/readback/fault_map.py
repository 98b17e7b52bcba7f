"""The fault map, which holds the results of one test on one chain until they are reported."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ....chips.assembler.program import OUTPUTS, REPORT_INVERTED, Test
from ....display import Display
from ....errors import InputError
from ....protocol.registers import FaultKind
from ...lib.counter import Counter
from ...lib.part import Part
from ..store.memory import BlockMemory

TEST_ID = range(2 * REPORT_INVERTED)
"""A Test, plus REPORT_INVERTED where a result of 0 is the fault."""

MAP_WIDTH = 2
"""A map keeps each bit twice: block RAM is at least this wide, and packing it would cost a multiplexer."""


class Finding(data.StructLayout):
    """The layout of one raw result of a diagnosis. The fields, from the lowest bit up:

    test: The Test.
    chain, row: Where it was made.
    position: Its number in the order of reading. That is from OUT15 of the farthest chip, or for a walk
        from OUT0 of the nearest.
    trusted: The return wire was alive before and after the test. If not, nothing is `tested`.
    tested: The output was tested. An untested one is never `faulty`.
    faulty: The test's result. For Test.NOISE it is a bit of two numbers: see MISMATCH_BITS.
    """

    def __init__(self, display: Display) -> None:
        super().__init__(
            {
                "test": Test,
                "chain": range(display.count),
                "row": range(display.scan_rows),
                "position": range(display.length * OUTPUTS),
                "trusted": 1,
                "tested": 1,
                "faulty": 1,
            }
        )


def heat_flags(display: Display, tests: set[Test]) -> dict[FaultKind, tuple[Test, int, int]]:
    """Where the chips' thermal flags lie in the findings.

    For each kind of fault, that is the test, the farthest chip's position, and the stride between chips. They
    are found by calling the chip's `read_heat` with numbers in place of bits.
    """
    positions = display.length * OUTPUTS
    numbered: Any = {
        test: [test * positions + n for n in range(positions)] for test in tests if not test.by_row
    }
    picked = display.chip.read_heat(numbered, {key: getattr(display, key) for key in display.chip.settings})
    flags = {}
    for result, numbers in picked.items():
        stride = numbers[1] - numbers[0] if len(numbers) > 1 else positions
        test, offset = divmod(numbers[0], positions)
        if (
            isinstance(numbers[0], bool)
            or offset >= stride
            or [*numbers] != [*range(numbers[0], numbers[-1] + 1, stride)]
        ):
            raise InputError(
                f"{display.chip.name}'s read_heat does more than pick one bit of each chip, which the"
                " gateware cannot do; set readback = false, or use Controller and its findings"
            )
        flags[FaultKind[result.name]] = Test(test), offset, stride
    return flags


def map_depth(display: Display) -> int:
    return display.scan_rows << ceil_log2(display.length * OUTPUTS)


class FaultMap(Part):
    """A RAM with one result bit for each output of a chain, which it streams out as findings.

    With `live`, a second RAM records which outputs were lit. While `partial` is high, only those count as
    tested.
    """

    def __init__(self, display: Display, *, live: bool) -> None:
        self._display = display
        self._live = live
        super().__init__(
            {
                # report, test_id and chain: `report` starts the findings of that test and chain.
                "chain": In(range(display.count)),
                # result_en and result: write the next result, at most every other cycle. After the last
                # output the address wraps, and a further round is ORed into the first.
                "result_en": In(1),
                "result": In(1),
                # lit_en, lit_addr and lit: write whether an output was lit, at any address.
                "lit_en": In(1),
                "lit_addr": In(range(map_depth(display))),
                "lit": In(1),
                "partial": In(1),  # only the outputs that were lit count as tested
                "noise_stats": In(OUTPUTS),  # what Test.NOISE reports in place of results
                "distrust": In(1),  # marks this report as not trusted
                "trusted": Out(1, init=1),  # pyright: ignore[reportCallIssue]
                "report": In(1),
                "test_id": In(TEST_ID),
                "reporting": Out(1),  # high from then until the last finding is taken
                # The stream of findings. It may stall for any time.
                "findings": Out(stream.Signature(Finding(display))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        findings, finding = self.findings, self.findings.payload
        m.submodules.position = position = Counter(self._display.length * OUTPUTS)
        m.submodules.row = row = Counter(self._display.scan_rows)
        addr = Cat(position.value, row.value)

        def bit_map(name: str, write_addr: Any, write_en: Any, bit: Any) -> Any:
            m.submodules[name] = bits = BlockMemory(map_depth(self._display), 1, MAP_WIDTH)
            m.d.comb += [
                bits.write_addr.eq(write_addr),
                bits.write.eq(write_en),
                bits.write_lanes.eq(1),
                bits.write_data.eq(bit.replicate(MAP_WIDTH)),
                bits.read_addr.eq(addr),
            ]
            return bits.read_data[0]

        first_round = Signal(init=1)
        trusted = self.trusted
        result = bit_map("results", addr, self.result_en & (self.result | first_round), self.result)
        lit = bit_map("lit", self.lit_addr, self.lit_en, self.lit) if self._live else 1

        test = Signal(Test, reset_less=True)
        inverted = Signal(reset_less=True)
        taken = findings.valid & findings.ready
        finished = Signal()
        one_row = test.matches(*(kind for kind in Test if not kind.by_row))
        m.d.sync += finished.eq(taken & position.last & (row.last | one_row))
        m.d.comb += [
            position.step.eq(self.result_en | taken),
            row.step.eq(position.step & position.last),
            row.clear.eq(self.report | finished),
        ]
        m.d.sync += findings.valid.eq(self.reporting & ~taken & ~finished)
        with m.If(self.result_en & position.last & row.last):
            m.d.sync += first_round.eq(0)
        with m.If(self.distrust):
            m.d.sync += trusted.eq(0)
        with m.If(self.report):
            m.d.sync += [self.reporting.eq(1), Cat(test, inverted).eq(self.test_id)]
        with m.If(finished):
            m.d.sync += [self.reporting.eq(0), first_round.eq(1), trusted.eq(1)]

        # Test.NOISE reports its statistics in place of results, even from a wire that seemed dead.
        is_noise = Signal(reset_less=True)
        noise_bit = Signal(reset_less=True)
        m.d.sync += [
            is_noise.eq(test == Test.NOISE),
            noise_bit.eq(self.noise_stats.bit_select(position.value[: ceil_log2(OUTPUTS)], 1)),
        ]
        tested = trusted & (lit | ~self.partial)
        m.d.comb += [
            finding.test.eq(test),
            finding.chain.eq(self.chain),
            finding.row.eq(row.value),
            finding.position.eq(position.value),
            finding.trusted.eq(trusted),
            finding.tested.eq(tested),
            finding.faulty.eq(Mux(is_noise, noise_bit, tested & (result ^ inverted))),
        ]
        return m
