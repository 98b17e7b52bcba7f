"""Puts what happens on the pins into words, for a trace."""

from itertools import groupby
from math import inf

import numpy as np

from ..circuit.socket import CHIP_STATE
from ..running.batch import NO_EDGES, Batch, level_at
from ..running.running import RunningCircuit
from .decoder import CommandInterpreter
from .rules import RuleChecker

Remark = tuple[float, str]
"""A time in ns, and a text."""


class Narrator:
    """A source of a trace's text signals: the commands and the broken rules in each batch.

    `checker` must have watched a batch just before it is given here.
    """

    def __init__(self, circuit: RunningCircuit, checker: RuleChecker) -> None:
        self._model, self._checker = circuit.panel.model, checker
        self._interpreter = CommandInterpreter(self._model.commands)
        pin = self._model.settings_pin
        self._settings_level = circuit.levels.get(pin, circuit.panel.idle(pin)) if pin else 1
        self._states, self._current_unit = circuit.chips.states.copy(), circuit.chips.current_unit

    def commands(self, batch: Batch) -> list[Remark]:
        """What the chips took each command for, at the time when it ended."""
        decoded, edges = (
            self._checker.last_commands,
            batch.wires_ns.get(self._model.settings_pin or "", NO_EDGES),
        )
        times = np.array([*(command.released_ns for command in decoded), inf])
        *levels, self._settings_level = level_at(edges, self._settings_level, times).tolist()
        named = [
            (command.end_ns, self._interpreter.read(command, settings_pin=level).name)
            for command, level in zip(decoded, levels, strict=True)
        ]
        return sorted(named + self._mode_commands(batch))

    def _mode_commands(self, batch: Batch) -> list[Remark]:
        if not self._model.mode_pin:
            return []
        (chips, (times, states)), field = batch.states, CHIP_STATE["current"]
        remarks, done = [], 0
        for time, level in zip(*(array.tolist() for array in batch.wire(self._model.mode_pin)), strict=True):
            until = times.searchsorted(time, "right")
            self._states[chips[done:until]], done = states[done:until], until
            currents = (self._states >> field.offset & 2**field.width - 1) * self._current_unit
            if name := self._model.mode_command(level, currents):
                remarks.append((time * batch.unit_ns, name))
        self._states[chips[done:]] = states[done:]
        return remarks

    def rules(self) -> list[Remark]:
        """The rules that were broken, those of one instant together."""
        instants = groupby(self._checker.last_violations, lambda violation: round(violation.time_ns, 3))
        return [(time_ns, "; ".join(each.words for each in broken)) for time_ns, broken in instants]
