"""Works out which rows have power, from the rows' wires in a capture."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..circuit.batch import NO_EDGES, Edges, level_at
from ..panel import Panel
from .capture import Capture


class RowSwitches:
    """The panel's row switches, from the start of `capture` on. A shift register starts empty."""

    def __init__(self, panel: Panel, capture: Capture) -> None:
        self._panel, self._register = panel, 0
        self._levels = {pin: level for pin, level in capture.levels.items() if pin.startswith("row")}
        lacking = [pin for pin in capture.levels if pin not in capture.sources]
        if [bit.name.upper() for bit in capture.sources.get("row", ())][:1] == ["A"] and "row_en" in lacking:
            panel = replace(panel, row_enable=False)  # panels with a lettered address have no such wire
        self.missing = [pin for pin in lacking if pin in self._levels and pin != "row_en"]
        """The wires that choose a row, and that the capture lacks."""
        self.unseen = [
            pin for pin in lacking if panel.scan_rows > 1 and pin in panel.inputs.keys() & {"en_n", "row_en"}
        ]
        """Those that darken a row."""
        self.judged = replace(panel, scan_rows=1) if self.missing or self.unseen else panel
        """The panel whose rules the capture can be held to."""
        opening = {pin: np.array([level], np.uint64) for pin, level in self._levels.items()}
        self.powered = int(self._masks(opening, np.zeros(1, bool))[0]) if opening else 1
        """The mask of the rows that have power, as far as the capture has been followed."""

    def follow(self, pins: Mapping[str, Edges]) -> Edges:
        """The changes of `powered` that these edges make."""
        times = np.unique(np.concatenate([NO_EDGES.times, *(pins[pin].times for pin in self._levels)]))
        if not len(times):
            return NO_EDGES
        levels = {pin: level_at(pins[pin], before, times) for pin, before in self._levels.items()}
        clock = pins.get("row_clk", NO_EDGES)
        masks = self._masks(levels, np.isin(times, clock.times[clock.values == 1]))
        changed = masks != np.append(np.uint64(self.powered), masks[:-1])
        self._levels, self.powered = {pin: int(levels[pin][-1]) for pin in levels}, int(masks[-1])
        return Edges(times[changed], masks[changed])

    def _masks(self, levels: Mapping[str, np.ndarray], clocked: np.ndarray) -> np.ndarray:
        every, high = 2**self._panel.scan_rows - 1, self._panel.row_active == "high"
        if "row_lines" in levels:
            return levels["row_lines"] ^ (0 if high else every)
        if "row" in levels:
            chosen = np.uint64(1) << levels["row"] & every
        else:
            held = [self._register]
            for token in (levels["row_data"][clocked] == high).tolist():
                held.append((held[-1] << 1 | token) & every)
            chosen, self._register = np.array(held, np.uint64)[np.cumsum(clocked)], held[-1]
        return chosen * (levels["row_en"] == high) if "row_en" in levels else chosen
