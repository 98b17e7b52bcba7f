"""FM6126A's set-up, read from the pins."""

import numpy as np
import pytest

from dmchain.chips import DM13A, FM6126A
from dmchain.display import Display
from dmchain.host import Device
from dmchain.sim import Simulation


def words_before_each_latch(pins, count):
    """For each LAT pulse: the chains' bits since the last, the clocks under LAT, and whether EN was high."""

    def level(pin, time):
        times, values = pins[pin]
        at = np.searchsorted(times, time, "right")
        return int(values[at - 1]) if at else int(pin == "en_n")

    rises, start = pins["clk"][0][pins["clk"][1] == 1], -1
    for end in pins["lat"][0][pins["lat"][1] == 0]:
        times = rises[(start < rises) & (rises < end)]
        bits = {"".join(str(level("dai", time) >> chain & 1) for time in times) for chain in range(count)}
        yield bits, sum(level("lat", time) for time in times), all(level("en_n", time) for time in times)
        start = end


@pytest.mark.parametrize(("length", "count"), [(3, 2), (1, 1), (2, 6)])
@pytest.mark.slow
def test_the_set_up_goes_to_every_chip_at_start_up_and_on_a_restart(length, count):
    display = Display(chip=FM6126A, length=length, count=count, width=5, height=1, baud=12_000_000)
    set_up = [
        ({f"{word:016b}" * length}, rises, True) for word, rises in ((0x07E0, 11), (0x0040, 12), (0, 0))
    ]
    with Simulation(display, record=True) as sim, Device(display, sim.port) as device:
        device.show(np.full((display.height, display.width), 255, np.uint8))
        lit = sim.measure().levels
        assert lit.any() and list(words_before_each_latch(sim.pin_changes(), count))[:3] == set_up

        sim.power_cycle()
        device.show(np.full((display.height, display.width), 255, np.uint8))
        assert not sim.measure().levels.any()
        device.restart()
        assert sim.measure().levels.tolist() == lit.tolist()
        assert not sim.violations


def test_the_chips_that_it_serves_for_are_known_by_name():
    chips = [Display(chip=name, length=1, width=1, height=1).chip for name in ("fm6124", "ICN2038S", "DM13A")]
    assert chips == [FM6126A, FM6126A, DM13A]
