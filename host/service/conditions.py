"""The page's warnings, worked out from a sign's present state and worded for its owner."""

from collections.abc import Iterable, Iterator

from ...display import Display
from ..device.dimming import level_gain
from ..device.state import State
from ..pictures.levels import Trouble
from ..pictures.quantizer import Light, Quantizer
from .faults import timestamp

_PICTURE_WORDS = {
    "dark": "The sign is dark: what it was given lights nothing. Choose a brighter picture or colour.",
    "coarse": "The sign is dimmed to keep within its power supply, so the darker parts are not lit.",
}
_MONITOR_WORDS = {
    "darkened": "The sign is too hot, and is dark until it has cooled. Check that air can reach it.",
    "hot": "The sign is too hot. Lower the brightness, and check that air can reach it.",
    "fault": "The sign has found a failed LED or a broken wire. Press Diagnose to see where.",
}


class Conditions:
    """A sign's warnings. Each stands exactly while its cause does, with the time when it was first seen."""

    def __init__(self, display: Display) -> None:
        self._display, self._quantizer = display, Quantizer(display)
        self._since: dict[str, str] = {}

    def standing(
        self,
        *,
        light: Light | None,
        trouble: Trouble,
        percent: float,
        monitor: dict[str, bool] | None = None,
        others: Iterable[str] = (),
    ) -> list[dict[str, str]]:
        """The active warnings, as the list `warnings` of /api/state.

        `light` and `trouble` describe the picture that the sign is meant to show.
        """
        flags = {flag for flag, is_high in (monitor or {}).items() if is_high}
        flags -= {"hot"} if "darkened" in flags else set()
        words = [*(_MONITOR_WORDS[flag] for flag in sorted(flags)), *self._of_light(light, trouble, percent)]
        self._since = since = {each: self._since.get(each) or timestamp() for each in (*words, *others)}
        return [{"words": each, "time": time} for each, time in since.items()]

    def _of_light(self, light: Light | None, trouble: Trouble, percent: float) -> Iterator[str]:
        if trouble:
            yield _PICTURE_WORDS[trouble]
        gain = level_gain(self._display, State(percent=percent))
        if light is not None and light.any() and not self._quantizer.levels(light, gain).any():
            yield f"The sign is dark: at a brightness of {percent:g}% it lights nothing. Turn it up."
