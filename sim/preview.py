"""A short excerpt of a show, for `simulate`. Each frame is held just long enough to measure it."""

from collections.abc import Iterator, Sequence

from ..display import Display, Timing
from ..host.pictures.quantizer import Levels
from ..host.pictures.show import ShowFrame, flash_image
from ..protocol.show import shortest_frame_s
from .simulation import Simulation

_WAKING_S = 1e-3
_STAYS_S = 3600


class Preview:
    """Three frames of a show: the middle one, the last, and then the first. `image` is for the flash."""

    def __init__(self, display: Display, timing: Timing, frames: Sequence[ShowFrame]) -> None:
        self.numbers = [*sorted({len(frames) // 2, len(frames) - 1} - {0}), 0]
        self._levels = [frames[number].levels for number in self.numbers]
        # Setting the chips up takes a few shifts of the chain, and a slow oscillator stretches a refresh.
        self._first_s = _WAKING_S + shortest_frame_s(display, timing) + 4 * timing.swap_s
        self._hold_s = self._first_s + 4 * timing.swap_s + 4 / timing.refresh_hz
        self.seconds = len(self.numbers) * self._hold_s
        held = [ShowFrame(levels, self._hold_s) for levels in self._levels[:-1]]
        self.image = flash_image(display, [*held, ShowFrame(self._levels[-1], _STAYS_S)])

    def play(self, simulation: Simulation) -> Iterator[tuple[int, Levels]]:
        """Each frame's number and levels, once it is there to be measured."""
        for step, frame in enumerate(zip(self.numbers, self._levels, strict=True)):
            simulation.run(self._first_s + step * self._hold_s - simulation.seconds)
            yield frame
