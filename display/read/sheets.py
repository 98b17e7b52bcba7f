"""The readers of the map file and the calibration file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..description import Display
from ..tables import Layout
from .csvfile import Row, read_rows, read_sheet_text, warn
from .foreign import is_foreign, read_foreign
from .validators import Validator, choice, either, number, whole

_COLOR_NAMES = {"red": "R", "green": "G", "blue": "B", "white": "W"}

Leds = tuple[tuple[int, int, int, str], ...]


def read_map(path: Path, display: Display, layout: Layout) -> Layout:
    """Return the layout with its map filled in, from a CSV file or another tool's."""
    text = read_sheet_text(path)
    if not is_foreign(text):
        return replace(layout, map=_read_csv_map(path, text, display))
    try:
        return replace(layout, unused=(), map=tuple(read_foreign(text, display, layout.unused)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_csv_map(path: Path, text: str, display: Display) -> Leds:
    """(output, x, y, colour) for each LED in a CSV map."""
    leds: dict[int, tuple[int, int, int, str]] = {}

    def add(row: Row) -> int:
        if not row.keys() & {"x", "y"}:
            return 0  # an output that is listed, but has no LED
        _require_cells(row, "chip", "output", "x", "y", *_ambiguous_columns(display, "chain", "row", "color"))
        output = int(
            display.output_numbers[row.get("row", 0), row.get("chain", 0), row["chip"], row["output"]]
        )
        if row["chip"] >= (length := display.lengths[row.get("chain", 0)]):
            raise InputError(f"this chain has {length} chips, so its last is chip {length - 1}")
        if output in leds:
            raise InputError("this output is already in the map; an output drives one LED")
        leds[output] = (output, row["x"], row["y"], row.get("color", display.colors))
        return 1

    needed = ("chip", "output", "x", "y")
    panel_columns = dict.fromkeys(("panel", "module"), _first_panel) if display.panels else {}
    from_one = read_rows(path, text, _columns(display) | panel_columns, needed, add)
    if set(needed) <= set(from_one):
        warn(
            f"{path} has no 0 under {either(from_one)}, but everything counts from 0;"
            " if it counts from 1, subtract 1"
        )
    if not leds:
        raise InputError(f"{path} places no LED; add a row for each below the header")
    return tuple(sorted(leds.values()))


def read_calibration(path: Path, display: Display) -> tuple[float, ...]:
    """A gain for each output: the product of the rows that match it."""
    gains = np.ones(display.output_numbers.shape)
    pixel_gains = np.ones(display.outputs)
    outputs_at = _pixel_finder(display)
    channel_of = np.where(display.pixel_map < 0, -1, display.pixel_map % len(display.channels))
    channel_of = channel_of.reshape(gains.shape)
    seen = set()
    every = slice(None)

    def add(row: Row) -> int:
        _require_cells(row, "gain")
        gain = row.pop("gain")
        if (key := frozenset(row.items())) in seen:
            raise InputError("an earlier row names the same LEDs; keep one")
        seen.add(key)
        channel = display.channels.index(row.pop("color")) if "color" in row else None
        if row.keys() & {"x", "y"}:
            if row.keys() - {"x", "y"}:
                raise InputError("name LEDs by x and y, or by row, chain, chip and output, but not by both")
            outputs = outputs_at(row.get("x"), row.get("y"))
            if channel is not None:
                outputs = outputs[channel_of.flat[outputs] == channel]
            pixel_gains[outputs] *= gain
            return len(outputs)
        where = tuple(row.get(name, every) for name in ("row", "chain", "chip", "output"))
        matches = channel_of[where] >= 0 if channel is None else channel_of[where] == channel
        gains[where] *= gain if channel is None else np.where(matches, gain, 1)
        return int(np.count_nonzero(matches))

    read_rows(path, read_sheet_text(path), _columns(display) | {"gain": _gain}, ("gain",), add)
    return tuple((gains.ravel() * pixel_gains).tolist())


def _pixel_finder(display: Display) -> Callable[[int | None, int | None], np.ndarray]:
    """Return a lookup for the outputs of a pixel, a column or a line. It stores nothing for empty pixels."""
    pixels = display.pixel_map // len(display.channels)
    columns = np.where(pixels < 0, -1, pixels % display.width)
    by_pixel, by_column = np.argsort(pixels), np.argsort(columns)
    pixels, columns = pixels[by_pixel], columns[by_column]

    def outputs_at(x: int | None, y: int | None) -> np.ndarray:
        if y is None:
            return by_column[columns.searchsorted(x or 0) : columns.searchsorted(x or 0, "right")]
        first, span = y * display.width + (x or 0), display.width if x is None else 1
        return by_pixel[pixels.searchsorted(first) : pixels.searchsorted(first + span)]

    return outputs_at


def _first_panel(cell: str) -> int:
    if cell != "0":
        raise ValueError(
            "picks one panel, but with [panels] each row is for all; remove it, or remove [panels]"
        )
    return 0


def _gain(cell: str) -> float:
    try:
        return number(0, 100)(cell[:-1]) / 100 if cell.endswith("%") else number(0, 1)(cell)
    except ValueError:
        raise ValueError(
            "must be from 0 to 1, or from 0% to 100%; scale all down to the dimmest LED"
        ) from None


def _columns(display: Display) -> dict[str, Validator]:
    sizes = dict(zip(("row", "chain", "chip", "output"), display.output_numbers.shape, strict=True))
    sizes |= {"x": display.width, "y": display.height}
    color = choice(*display.colors)
    rules = {name: whole(0, size - 1) for name, size in sizes.items()}
    return rules | {"color": lambda cell: color(_COLOR_NAMES.get(cell.lower(), cell))}


def _ambiguous_columns(display: Display, *names: str) -> list[str]:
    """Return those of the columns that can have more than one value on this display."""
    chains = 1 if display.panels else display.count  # most panels lie on one chain
    sizes = {"chain": chains, "row": display.scan_rows, "color": len(display.colors)}
    return [name for name in names if sizes[name] > 1]


def _require_cells(row: Row, *names: str) -> None:
    for name in names:
        if name not in row:
            raise InputError(f"{name} is missing")
