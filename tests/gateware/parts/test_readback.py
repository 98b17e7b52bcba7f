"""The sampler, the bit error test and the fault map."""

from random import Random

import pytest

from dmchain.chips import Test
from dmchain.chips.assembler.program import REPORT_INVERTED
from dmchain.gateware.core.readback.fault_map import FaultMap
from dmchain.gateware.core.readback.sampler import PrbsTester, Sampler

from .harness import chain, clocked, collector, idle, pulse, recorder, run

BITS = [1, *Random(1).choices((0, 1), k=14)]


def sampled(divider, wire):
    """Calibrate, then ask for each later bit. `wire` gives DAO by the half cycle, from `listen` on."""
    sampler, bits, strobes, misses = Sampler(divider), [], [], []

    async def bench(ctx):
        beat = 2 * divider
        ctx.set(sampler.dao, wire(-1))
        await idle(ctx, 2 + 2 * beat)  # to an `advance`
        for cycle in range(beat * (len(BITS) + 10)):
            ctx.set(sampler.listen, cycle == 0)
            ctx.set(sampler.read, 0 < cycle // beat < len(BITS))
            ctx.set(sampler.dao_early, wire(2 * cycle - 1))
            ctx.set(sampler.dao, wire(2 * cycle))
            await ctx.tick()
        return ctx.get(sampler.delay)

    watchers = [
        recorder(sampler.valid, sampler.bit, bits),
        recorder(sampler.valid, sampler.strobe, strobes),
        recorder(sampler.missed, sampler.missed, misses),
    ]
    delay = run(clocked(sampler, divider), bench, *watchers)
    assert all(strobes)
    return bits, delay, len(misses)


@pytest.mark.parametrize("divider", [1, 2, 3])
@pytest.mark.slow
def test_the_sampler_reads_the_middle_of_each_bit_at_any_delay_and_reports_that_delay(divider):
    delays = []
    for quarters in range(4, 24):

        def wire(half_cycle, quarters=quarters):
            bit, quarter = divmod(half_cycle // divider - quarters, 4)
            # After the first, each bit is wrong in its first and its last quarter.
            return 0 <= bit < len(BITS) and BITS[bit] ^ (bit > 0 and quarter in (0, 3))

        bits, delay, misses = sampled(divider, wire)
        assert (bits, misses) == (BITS[1:], 0), quarters
        delays.append(delay - quarters)
    assert len(set(delays)) == 1


@pytest.mark.parametrize("level", [0, 1])
def test_a_stuck_wire_is_missed(level):
    assert sampled(1, lambda _: level)[2] == 1


@pytest.mark.parametrize(
    ("wire", "mismatches"),
    [
        (lambda n, bit: bit, 0),
        (lambda n, bit: bit ^ (n == 40), 3),
        (lambda n, bit: 0, 0),
        (lambda n, bit: 1, 0),
        (lambda n, bit: n % 2, 256),
    ],
    ids=["clean", "one wrong bit", "stuck low", "stuck high", "saturated"],
)
def test_the_prbs_checker_counts_three_for_a_wrong_bit(wire, mismatches):
    tester = PrbsTester()

    async def bench(ctx):
        sent = []
        ctx.set(tester.step, 1)
        ctx.set(tester.valid, 1)
        for n in range(600):
            sent.append(ctx.get(tester.pattern))
            ctx.set(tester.bit, wire(n, sent[-1]))
            ctx.set(tester.counting, n > 7)
            await ctx.tick()
        assert sent[127:254] == sent[:127] and sum(sent[:127]) == 64
        assert ctx.get(tester.mismatches) == mismatches
        await pulse(ctx, tester.clear)
        assert ctx.get(tester.mismatches) == 0

    run(tester, bench)


def reported(test_id, rounds=(), lit=None, distrust=False, stats=0):
    """(row, position, tested, faulty) of each finding, after rounds that give a 1 at these places."""
    fault_map, findings = FaultMap(chain("DM13H", scan_rows=2), live=True), []

    async def bench(ctx):
        for ones in rounds:
            for place in range(32):
                ctx.set(fault_map.result, place in ones)
                await pulse(ctx, fault_map.result_en)
                await ctx.tick()
        for place in range(32) if lit else ():
            ctx.set(fault_map.lit_addr, place)
            ctx.set(fault_map.lit, place in lit)
            await pulse(ctx, fault_map.lit_en)
        if distrust:
            await pulse(ctx, fault_map.distrust)
        ctx.set(fault_map.partial, bool(lit))
        ctx.set(fault_map.noise_stats, stats)
        ctx.set(fault_map.test_id, test_id)
        await pulse(ctx, fault_map.report)
        await ctx.tick().until(~fault_map.reporting)

    run(fault_map, bench, collector(fault_map.findings, findings))
    assert [16 * f.row + f.position for f in findings] == list(range(len(findings)))
    assert {(f.test, f.trusted) for f in findings} == {(test_id % REPORT_INVERTED, not distrust)}
    return len(findings), *({n for n, f in enumerate(findings) if f[flag]} for flag in ("tested", "faulty"))


@pytest.mark.slow
def test_the_fault_map_ors_its_rounds_and_reports_only_tested_outputs_as_faulty():
    every = set(range(32))
    assert reported(Test.OPEN, [{3, 20}, {31}]) == (32, every, {3, 20, 31})
    assert reported(Test.SHORT + REPORT_INVERTED, [every - {5}]) == (32, every, {5})
    assert reported(Test.OPEN, [{3, 20}], lit={20, 21}) == (32, {20, 21}, {20})
    assert reported(Test.OPEN, [{3}], distrust=True) == (32, set(), set())
    assert reported(Test.NOISE, distrust=True, stats=0b1001) == (16, set(), {0, 3})
