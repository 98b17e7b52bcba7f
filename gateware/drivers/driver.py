"""The base class of the pin drivers."""

from abc import ABC, abstractmethod
from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from ..pins import PinSignature
from ..sequencer.clock_divider import BEAT
from ..sequencer.cursor import cursor_layout
from ..sequencer.sequencer import ACTIONS, MODES


class PinDriver(wiring.Component, ABC):
    """A component that turns the sequencer's actions into levels on some pins. It never stalls a step.

    Ports:
        beat (in): The clock divider's strobes.
        do, mode, cursor (in): The step's actions, the mode flags, and the cursor.
        pins (out): Those of `names` that the display has, registered, at the chips' own levels. A step
            appears on them two cycles after its `advance`.
    """

    def __init__(self, display: Display, names: set[str], members: dict[str, wiring.Member]) -> None:
        self._display = display
        pins = {
            name: pin for name, pin in PinSignature(display, upright=True).members.items() if name in names
        }
        super().__init__(
            {
                "beat": In(BEAT),
                "do": In(ACTIONS),
                "mode": In(MODES),
                "cursor": In(cursor_layout(display)),
                "pins": Out(wiring.Signature(pins)),
                **members,
            }
        )

    beat: Any
    do: Any
    mode: Any
    cursor: Any
    pins: Any

    @abstractmethod
    def elaborate(self, platform: Any) -> Module: ...
