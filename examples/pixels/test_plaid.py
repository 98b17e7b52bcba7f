"""The picture source against the chips' models, on a small display so that it is quick."""

from plaid import Plaid

from dmchain.display import Display, Timing
from dmchain.sim import Bench, Panel


def test_the_first_frame_shines():
    display = Display(chip="DM13H", length=1, width=5, height=1, depth=8, gamma=1, readback=False)
    timing = Timing(display)
    design = Plaid(timing)
    with Bench(
        design, Panel.of(display), clock_hz=timing.system_hz, pins=design.pins, trace="traces"
    ) as bench:
        bench.run(2 / timing.refresh_hz)
        levels = bench.measure(1 / timing.refresh_hz).levels
        assert levels[:15].reshape(5, 3).tolist() == [[4 * x, 0, 4 * x] for x in range(5)]
        assert not bench.violations
