"""The fault filter, on the findings of real diagnoses. The injected faults and the host are its judges."""

from dataclasses import replace

import pytest

from dmchain.chips import Method
from dmchain.display import Layout, Timing
from dmchain.gateware import FaultKind
from dmchain.gateware.pixels.fault_filter import FaultFilter
from dmchain.host.diagnosis.faults import interpret
from dmchain.protocol import Findings, packet, parse_reply
from dmchain.protocol.messages import request_for

from ..parts.harness import collector, idle, pulse, run, send


def findings_of(rig, method):
    port, received, replies = rig.sim.port, b"", []
    port.write(packet(request_for(method.job)))
    while not (replies and not isinstance(replies[-1], Findings) and not replies[-1].working):
        *whole, received = (received + port.read(26)).split(b"\0")
        replies += map(parse_reply, whole)
    return [reply for reply in replies if isinstance(reply, Findings)]


def filtered(display, method, packets, jobs=1):
    fault_filter, faults = FaultFilter(Timing(display)), []
    findings = [
        {"test": p.test, "chain": p.chain, "row": p.row, "trusted": p.trusted, "position": 16 * p.group + n}
        | {"tested": p.pairs >> 2 * n & 1, "faulty": p.pairs >> 2 * n + 1 & 1}
        for p in packets
        for n in range(16)
    ]

    async def bench(ctx):
        for _ in range(jobs):
            ctx.set(fault_filter.job, method.job)
            await pulse(ctx, fault_filter.start)
            ctx.set(fault_filter.running, 1)
            await send(ctx, fault_filter.findings, findings, gap=1)
            await idle(ctx, 5)
            ctx.set(fault_filter.running, 0)
            await ctx.tick().until(~fault_filter.busy)

    run(fault_filter, bench, collector(fault_filter.faults, faults))
    return sorted((FaultKind(f.kind).name.lower(), f.chain, f.chip, f.output, f.row) for f in faults)


def as_tuple(fault):
    kind = "alarm" if fault.chain is None else fault.kind
    return kind, *(place or 0 for place in (fault.chain, fault.chip, fault.output, fault.row))


@pytest.mark.parametrize(
    ("name", "method", "injected", "expected"),
    [
        ("dm13h", "smart", "", ""),
        ("dm13h", "smart", "open:0:1:7", "open:0:1:7"),
        ("dm13h", "smart", "gnd:0:0:0 short:0:1:15 hot:0:1", "gnd:0:0:0 short:0:1:15 hot:0:1"),
        ("dm13h", "all-ones", "shutdown:0:0 open:0:0:3 open:0:1:3", "shutdown:0:0 open:0:1:3"),
        ("dm13h", "smart", "noisy:0:0 open:0:1:1", "noisy:0"),
        ("dm13h-scan", "smart", "cut:0:0 open:0:0:1:1 short:1:1:2:3", "cut:0 short:1:1:2:3"),
        ("dm13h-scan", "monitor", "cut:1:1 open:0:0:9:2", "cut:1 open:0:0:9:2"),
        ("dm137", "walk", "open:0:0:2 short:0:1:4", "open:0:0:2 short:0:1:4"),
        ("dm137", "walk", "hot:0:1", "alarm"),
        ("dm137-scan", "all-ones", "hot:1:0 open:1:1:5:2", "alarm open:1:1:5:2"),
        ("dm133", "walk", "open:0:1:15 short:0:0:1", "open:0:1:15 short:0:0:1"),
        ("dm631", "all-ones", "open:0:0:15", "open:0:0:15"),
        ("dm634-gck", "all-ones", "hot:0:0 shutdown:0:1 short:0:0:4", "hot:0:0 shutdown:0:1 short:0:0:4"),
        ("dm634-gck", "monitor", "hot:0:1", "hot:0:1"),
        (
            "dm633-long",
            "all-ones",
            "cut:0:1 shutdown:1:2 hot:1:0 open:1:1:1",
            "cut:0 shutdown:1:2 hot:1:0 open:1:1:1",
        ),
    ],
)
@pytest.mark.slow
def test_the_faults_are_those_injected_and_those_that_the_host_finds(bench, name, method, injected, expected):
    rig, method = bench(name), Method(method)
    rig.show(rig.top)
    for spec in injected.split():
        rig.sim.inject(spec)
    packets = findings_of(rig, method)
    specs = (spec.split(":") for spec in expected.split())
    faults = sorted((kind, *map(int, place), *[0] * (4 - len(place))) for kind, *place in specs)
    display = replace(rig.display, width=16, height=rig.display.outputs // 16, colors="W")
    assert filtered(display, method, packets) == faults
    assert sorted(map(as_tuple, interpret(display, Timing(display), method, packets).faults)) == faults


@pytest.mark.parametrize("fitted", [1, 3, 11])
@pytest.mark.slow
def test_a_chain_of_another_length_is_one_fault_in_each_job(bench, fitted):
    rig = bench("dm13h", fitted=fitted, return_delay_ns=100)
    assert (
        filtered(rig.display, Method.SMART, findings_of(rig, Method.SMART), jobs=2)
        == [("length", 0, 0, 0, 0)] * 2
    )


def test_an_output_with_no_led_is_not_open(bench):
    rig = bench("dm13h")
    for spec in "open:0:0:15", "open:0:1:14", "open:0:1:15":
        rig.sim.inject(spec)
    display = replace(rig.display, width=5, height=2, colors="RGB", layout=Layout(unused=(15,)))
    assert filtered(display, Method.SMART, findings_of(rig, Method.SMART)) == [("open", 0, 1, 14, 0)]
