"""What the chips received: each frame and command, with what it carried."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from ..circuit.batch import NO_EDGES, Batch, level_at, sample
from ..circuit.chips import ChipStates, unpack_levels
from ..models import Command
from .decoder import DecodedCommand
from .rules import RuleChecker

KEPT = 100_000
"""The newest events that are kept."""


def count_bits(number: int) -> str:
    return f"{number} bit{'s' * (number != 1)}"


@dataclass(frozen=True, slots=True)
class Event:
    """A frame or a command that the chips received. Its `str` is its line in the timeline of `replay`."""

    time_ns: float
    command: str
    """The model's name for it, such as "latch"; "settings" for a latch that takes those."""
    bits: int
    """The clocks since the command before."""
    end_ns: float
    takes: int | None = None
    """For a latch, the bits that the chain takes."""
    frame: int | None = None
    """For a frame, its number from 1."""
    carried: str = ""
    """In words, what the chips hold after a latch."""

    def __str__(self) -> str:
        return f"{self.time_ns / 1000:14.3f} us  {self.words}"

    @property
    def words(self) -> str:
        if self.takes is None:
            return self.command + f", after {count_bits(self.bits)}" * bool(self.bits)
        shifted = count_bits(self.bits) + f" (the chain takes {self.takes})" * (self.bits != self.takes)
        if self.frame:
            return f"frame {self.frame}: {shifted}, {self.carried}"
        return f"{self.command} of {shifted}: {self.carried}"


@dataclass(slots=True)
class Received:
    """An event of the last batch, with all that other instruments need to know of it."""

    event: Event
    command: Command
    decoded: DecodedCommand | None
    """None for an edge of the model's `mode_pin`."""
    levels: np.ndarray
    """What the first chips had latched at its end."""
    states: np.ndarray | None
    """Each chip's state at its end, unless it is a frame."""


class EventLog:
    """An instrument that lists the events. Attach it after `checker`, whose decoder it uses.

    The wires start at `levels`. The latches of the `first` few chips are read at each event.
    """

    def __init__(
        self, chips: ChipStates, checker: RuleChecker, levels: Mapping[str, int], first: int = 1
    ) -> None:
        self._chips, self._checker, self._model = chips, checker, (model := chips.panel.model)
        pin = model.settings_pin
        self._settings_level = levels.get(pin, chips.panel.idle(pin)) if pin else 1
        self._settings_next, self._frames = False, 0
        self._states, self._latches = chips.states.copy(), np.ravel([chips.probe(n) for n in range(first)])
        self._is_fitted = chips.panel.fitted.ravel()[:first].repeat(16)
        self.events = deque[Event](maxlen=KEPT)
        self.last: list[Received] = []

    def watch(self, batch: Batch) -> None:
        model, decoded = self._model, self._checker.last_commands
        released = np.array([*(command.released_ns for command in decoded), inf])
        settings_pin = batch.wires_ns.get(model.settings_pin or "", NO_EDGES)
        *images, self._settings_level = level_at(settings_pin, self._settings_level, released).tolist()
        mode_times, mode_levels = batch.wires_ns.get(model.mode_pin or "", NO_EDGES)

        ends = np.array([*(command.end_ns for command in decoded), *mode_times, inf])
        latches = sample(batch.latches, self._latches, ends, batch.unit_ns)
        self._latches, levels = latches[-1], unpack_levels(latches, model.bits) * self._is_fitted
        meanings = list(map(self._interpret, decoded, images))
        # A wall has thousands of frames in a batch, and they need no states.
        rare = [
            n for n in range(len(ends)) if n >= len(decoded) or meanings[n][1] or not meanings[n][0].latches
        ]
        states = dict(zip(rare, sample(batch.states, self._states, ends[rare], batch.unit_ns), strict=True))
        self._states = states[len(ends) - 1]

        self.last = []
        for n, (each, (command, settings)) in enumerate(zip(decoded, meanings, strict=True)):
            event = self._event(each, command, settings, levels[n], states.get(n))
            self.last.append(Received(event, command, each, levels[n], states.get(n)))
        for n, level in enumerate(mode_levels.tolist(), len(decoded)):
            if name := model.mode_command(level, self._chips.at(states[n]).currents):
                event = Event(round(ends.item(n), 3), name, 0, ends.item(n))
                self.last.append(Received(event, Command(""), None, levels[n], states[n]))
        self.last.sort(key=lambda received: received.event.end_ns)
        self.events.extend(received.event for received in self.last)

    def _interpret(self, decoded: DecodedCommand, image: int) -> tuple[Command, bool]:
        """The model's command, and whether the bits before it were shifted in as settings."""
        command = self._model.commands[decoded.name] if decoded.name else Command("")
        settings, self._settings_next = self._settings_next or not image, command.opens_settings
        return command, settings

    def _event(
        self,
        decoded: DecodedCommand,
        command: Command,
        settings: bool,
        levels: np.ndarray,
        states: np.ndarray | None,
    ) -> Event:
        panel, name = self._chips.panel, decoded.name or f"unknown ({decoded.letters})"
        time_ns, bits, end_ns = round(decoded.start_ns, 3), decoded.clocks_before, decoded.end_ns
        if not command.latches:
            return Event(time_ns, name, bits, end_ns)
        if states is not None:
            chips = self._chips.at(states)
            codes = "; ".join(" ".join(map(str, chain)) for chain in chips.gbc or ())
            carried = f"GBC {codes}" + ", asleep" * any(map(any, chips.status("sleep")))
            return Event(
                time_ns, "settings", bits, end_ns, panel.length * panel.model.command_bits, None, carried
            )
        self._frames += 1
        shown = 6 if panel.pwm else 16
        carried = f"levels {' '.join(map(str, levels[:shown].tolist()))}" + " ..." * (
            16 * panel.chips > shown
        )
        return Event(time_ns, name, bits, end_ns, panel.length * 16 * panel.model.bits, self._frames, carried)
