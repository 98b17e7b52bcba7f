"""`Bench` around real designs."""

import pytest

from dmchain.chips import Job
from dmchain.chips.assembler import program
from dmchain.display import Display
from dmchain.errors import InputError
from dmchain.gateware import Controller
from dmchain.sim import Bench, Panel


def send(bench, stream, payload):
    bench.set(stream.payload, payload)
    bench.set(stream.valid, 1)
    while not bench.get(stream.ready):
        bench.run_cycles(1)
    bench.run_cycles(1)
    bench.set(stream.valid, 0)


@pytest.mark.parametrize("invert", [(), ("clk", "dao", "en_n", "alarm_n")])
def test_a_controller_finds_an_open_led_through_its_own_pins(invert):
    display = Display(chip="DM137", length=1, width=4, height=4, colors="W", invert=invert)
    core, found = Controller(display), []
    with Bench(core, Panel.of(display), clock_hz=core.timing.system_hz, pins=core.pins, seed=1) as bench:
        bench.inject("open:0:0:5")
        for level in [1, 0] * 8:
            send(bench, core.levels.words, level)
        bench.set(core.levels.commit, 1)
        bench.run_cycles(1)
        bench.set(core.levels.commit, 0)
        bench.set(core.findings.ready, 1)
        send(bench, core.jobs, Job.ALL_ONES)
        for _ in range(6000):
            bench.run_cycles(1)
            if bench.get(core.findings.valid):
                found.append(bench.get(core.findings.payload))
            elif found and not bench.get(core.working):
                break
        assert [15 - each.position for each in found if each.faulty and each.test == program.Test.OPEN] == [5]
        bench.run_cycles(200)
        assert (bench.measure().levels.tolist(), bench.violations) == ([1, 0] * 8, [])


def test_pins_that_are_neither_an_interface_nor_a_mapping_are_refused():
    with pytest.raises(InputError, match="pins is a list"):
        Bench(None, Panel("DM137"), clock_hz=1e6, pins=[])
