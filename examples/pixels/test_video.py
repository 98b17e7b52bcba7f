"""The video input against the chips' models, with a video clock of its own."""

import pytest
from video import VideoSign

from dmchain.display import Display, Timing
from dmchain.sim import Bench, Panel

DISPLAY = Display(chip="DM13H", length=1, width=8, height=2, colors="R", depth=4, gamma=1, readback=False)
VIDEO_HZ = 25e6


@pytest.mark.parametrize(("fifo_depth", "shown"), [(32, 9), (4, 0)])
def test_a_frame_shows_whole_or_not_at_all(fifo_depth, shown):
    timing = Timing(DISPLAY)
    design = VideoSign(timing, fifo_depth=fifo_depth)
    with Bench(
        design, Panel.of(DISPLAY), clock_hz=timing.system_hz, pins=design.pins, clocks={"video": VIDEO_HZ}
    ) as bench:
        bench.set(design.pixel_en, 1)
        for n in range(16):  # one pixel in each cycle of the video clock
            bench.set(design.pixel, {"r": 17 * 9, "first": n == 0, "last": n % 8 == 7})
            bench.run(1 / VIDEO_HZ)
        bench.set(design.pixel_en, 0)
        bench.run(20e-6 + 2 * timing.swap_s)
        assert bench.measure(1 / timing.refresh_hz).levels.tolist() == [shown] * 16
