"""The embedded controller against a model: `pytest examples/embedded` leaves a VCD in traces/."""

from bar_graph import DISPLAY, BarGraph

from dmchain.display import Timing
from dmchain.sim import Bench, Panel


def test_the_bar_follows_the_value():
    design, timing = BarGraph(), Timing(DISPLAY)
    with Bench(
        design, Panel.of(DISPLAY), clock_hz=timing.system_hz, pins=design.pins, trace="traces", seed=1
    ) as bench:
        for value, levels in (0x37, [15, 15, 15, 7]), (0x12, [15, 2, 0, 0]):
            bench.set(design.value, value)
            bench.run(5 / timing.refresh_hz)
            assert bench.measure(1 / timing.refresh_hz).levels.tolist() == levels + [0] * 12
        assert not bench.violations
