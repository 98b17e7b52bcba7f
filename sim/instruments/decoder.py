"""A protocol decoder for the commands that clk and LAT make together."""

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from interegular import parse_pattern

from ..circuit.batch import NO_EDGES, Edges
from ..models import Command

_EDGE_NAMES = {"C": "clk up", "c": "clk down", "L": "LAT up", "l": "LAT down"}


class DecodedCommand(NamedTuple):
    """One command: a pulse of LAT and the clk edges around it, from when either rises until both are low."""

    name: str | None
    """Its name in the model's `commands`, or None if it matches none."""
    letters: str
    """The edges: C and c are clk's rise and fall, L and l are LAT's."""
    start_ns: float
    released_ns: float
    """LAT's last edge."""
    end_ns: float
    clocks_before: int
    """Plain clock pulses since the command before."""


class CommandDecoder:
    """Decodes commands from the edges of clk and LAT, which may come in any number of batches."""

    _LONGEST = 64  # of a longer command, only this many edges are kept

    def __init__(self, commands: Mapping[str, str], *, clk: int, lat: int) -> None:
        self._commands = {name: re.compile(pattern) for name, pattern in commands.items()}
        self._high = clk + lat
        self._partial = self._high > 0
        self._tail = Edges(np.empty(0), np.empty(0, np.uint8))
        self.clocks = 0
        """Plain clock pulses since the last command."""

    def finish(self) -> list[DecodedCommand]:
        """The last command, if the edges end with LAT risen alone and still high, as a chip select does."""
        if self._partial or self._tail.values.tobytes() != b"L":
            return []
        return self.read(NO_EDGES, Edges(self._tail.times, np.zeros(1, np.uint64)))

    def read(self, clk: Edges, lat: Edges) -> list[DecodedCommand]:
        places = np.searchsorted(clk.times, lat.times, "right")
        times = np.insert(clk.times, places, lat.times)
        rises = np.insert(clk.values, places, lat.values).astype(bool)
        is_lat = np.insert(np.zeros(len(clk.times), bool), places, True)
        high = self._high + np.cumsum(np.where(rises, 1, -1))
        letters = np.frombuffer(b"cClL", np.uint8)[2 * is_lat + rises]
        self._high = int(high[-1]) if len(high) else self._high

        # Cut the edges wherever both pins are low. A piece is a plain clock pulse or a command.
        cuts = np.concatenate([[0], len(self._tail.times) + 1 + np.flatnonzero(high == 0)])
        times, letters = (
            np.concatenate([self._tail.times, times]),
            np.concatenate([self._tail.values, letters]),
        )
        text = letters.tobytes().decode()
        self._tail = Edges(times[cuts[-1] :][: self._LONGEST], letters[cuts[-1] :][: self._LONGEST])
        lat_edges = np.flatnonzero((letters[: cuts[-1]] | 0x20) == ord("l"))
        pieces = np.unique(np.searchsorted(cuts, lat_edges, "right") - 1)

        self._last = times, cuts, pieces, self.clocks
        decoded, counted = [], 0
        for piece, start, end in zip(pieces.tolist(), *cuts[[pieces, pieces + 1]].tolist(), strict=True):
            edges = text[start:end]
            clocks, self.clocks, counted = self.clocks + piece - counted, 0, piece + 1
            if piece == 0 and self._partial:
                continue
            name = next((name for name, pattern in self._commands.items() if pattern.fullmatch(edges)), None)
            released = start + edges.lower().rfind("l")
            moments = times.item(start), times.item(released), times.item(end - 1)
            decoded.append(DecodedCommand(name, edges[: self._LONGEST], *moments, clocks))
        self.clocks += len(cuts) - 1 - counted
        self._partial &= len(cuts) == 1
        return decoded

    def last_counts(self) -> Edges:
        """How `clocks` changed in the last `read`: up as a plain pulse began, and to 0 as a command ended."""
        times, cuts, commands, before = self._last
        pieces = np.arange(1, len(cuts))
        resets, moments = np.full(len(pieces), -before), times[cuts[:-1]]
        resets[commands], moments[commands] = pieces[commands], times[cuts[commands + 1] - 1]
        return Edges(moments, pieces - np.maximum.accumulate(resets))


def explain_unknown(letters: str, commands: Mapping[str, Command]) -> str:
    """In words, the pulses of an unknown command beside those of the nearest known one."""
    examples = [(name, edges) for name, pattern in commands.items() for edges in _examples(str(pattern))]
    name, nearest = max(examples, key=lambda example: SequenceMatcher(None, letters, example[1]).ratio())
    seen, known = (_pulses(each) for each in (letters, nearest))
    if seen == known:
        seen, known = (", ".join(_EDGE_NAMES[letter] for letter in each) for each in (letters, nearest))
    if letters.count("L") == 1 and letters.count("C") >= 16:
        return "LAT was high for 16 clocks or more; it must idle low"
    title = repr(name) + " for settings such as GBC" * commands[name].opens_settings
    return f"the chips saw {seen}; the nearest command, {title}, has {known}"


@cache
def _examples(pattern: str) -> list[str]:
    return ["".join(letters) for letters in islice(parse_pattern(pattern).to_fsm().strings(), 8)]


def _pulses(letters: str) -> str:
    """Such as "3 LAT pulses and 1 clock pulse, with the clock rising first"."""
    lat, clk = letters.count("L"), letters.count("C")
    order = f", with {'LAT' if letters[0] == 'L' else 'the clock'} rising first" * bool(clk)
    return f"{lat} LAT pulse{'s' * (lat != 1)} and {clk or 'no'} clock pulse{'s' * (clk > 1)}{order}"
