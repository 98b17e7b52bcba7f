"""The pixel map: which pixel and colour each output drives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .chains import fitted
from .segments import CELL_HEIGHT, CELL_WIDTH, PLACES, SPARE, digit_count
from .tables import Layout, Panel, Panels, Route

Indices = NDArray[np.intp]


@dataclass(frozen=True, kw_only=True)
class LayoutParameters:
    """The fields of Display that the pixel map depends on."""

    length: int
    lengths: tuple[int, ...]
    count: int
    scan_rows: int
    outputs: int
    width: int
    height: int
    colors: str
    channels: str
    layout: Layout
    panels: Panels | None


def pixel_map(display: LayoutParameters) -> Indices:
    """Return each output's index into a picture's values, or -1. Refuses a layout that cannot be wired."""
    indices = np.full(display.outputs, -1, np.intp)
    panels = display.panels or Panels(width=display.width, height=display.height)
    if display.width % panels.width or display.height % panels.height:
        raise InputError(
            f"panels of {panels.width}x{panels.height} do not tile {display.width}x{display.height} pixels;"
            " change width or height"
        )
    if display.layout.map:
        _fill_from_map(display, panels, indices)
    elif display.layout.segments:
        _fill_from_segments(display, display.layout.segments, panels, indices)
    else:
        _fill_from_layout(display, panels, indices)
    indices.flags.writeable = False
    return indices


def _fill_from_map(display: LayoutParameters, panels: Panels, indices: Indices) -> None:
    """Place the LEDs from a map of the first panel. The other panels follow it on the same chains."""
    leds, channels = display.layout.map, display.channels
    if display.layout != Layout(map=leds):
        raise InputError("a map places every LED itself; remove the other keys of [layout]")
    width, height = panels.upright_size
    for output, x, y, color in leds:
        if not (0 <= output < len(indices) and 0 <= x < width and 0 <= y < height and color in channels):
            whole = "panel" if display.panels else "display"
            raise InputError(f"the map's entry {(output, x, y, color)} lies outside the {whole}")
    numbers, xs, ys = (np.array([led[column] for led in leds], np.intp) for column in range(3))
    color_numbers = np.array([display.colors.index(led[3]) for led in leds])
    row, chain, chip, out = np.unravel_index(numbers, (display.scan_rows, display.count, display.length, 16))

    chains = int(chain.max()) + 1
    outputs = _output_numbers(display)
    for n in np.flatnonzero(outputs[row, chain, chip, out] < 0)[:1]:
        raise InputError(
            f"the map has an LED on chip {chip[n]} of chain {chain[n]}, which has {display.lengths[chain[n]]}"
            " chips; correct the map, or length"
        )
    if display.panels:
        outputs = _without_missing(_fold_chains(outputs, chains))
    taken = _groups_per_panel(display, panels, int(chip.max()) + 1, outputs.shape[2], chains)
    for number, (pixels, order) in enumerate(_wired_panels(display, panels)):
        if pixels.shape != (height, width):
            raise InputError(
                f"the map is of a {width}x{height} panel, but panel {number} is rotated to {height}x{width};"
                " turn every panel by 0 or 180, or every panel by 90 or 270"
            )
        values = pixels[ys, xs] * len(channels) + order[color_numbers]
        indices[outputs[row, chain, number * taken + chip, out]] = values


def _fill_from_layout(display: LayoutParameters, panels: Panels, indices: Indices) -> None:
    """Place the LEDs by the keys of [layout]."""
    groups, group_chips = _chip_groups(display)
    rows, bands, available, group_outputs = groups.shape
    if (needed := display.width * display.height * len(display.colors)) > groups.size:
        spare = " in use" if display.layout.unused else ""
        raise InputError(
            f"{display.width}x{display.height} {display.colors} pixels need {needed} outputs, but the chips"
            f" have {groups.size}{spare}; raise length or count, or make the display smaller"
        )
    # A panel is a board with its own chips, which serve all of its scanned rows.
    panel_outputs = panels.width * panels.height * len(display.colors)
    minimum = -(-panel_outputs // (rows * bands * group_outputs)) if display.panels else available
    taken = _groups_per_panel(display, panels, minimum, available, group_chips * bands)

    for number, (pixels, order) in enumerate(_wired_panels(display, panels)):
        sections = _pixels_by_row_and_band(pixels, display.layout, rows)
        values = (sections[..., None] * len(order) + order).reshape(len(sections), -1)
        outputs = groups[:, :, number * taken : (number + 1) * taken].reshape(len(sections), -1)
        indices[outputs[:, : values.shape[1]]] = values


def _fill_from_segments(display: LayoutParameters, segments: str, panels: Panels, indices: Indices) -> None:
    """Place the digits along the route. The scanned rows share them evenly, and no digit spans two chains."""
    _check_digits(display, panels)
    groups, group_chips = _chip_groups(display)
    layout, (rows, _, available, group_outputs) = display.layout, groups.shape
    chain_starts = np.diff(groups[0, 0, :, 0] // (16 * display.length), prepend=0) > 0
    digit_outputs = len(segments) * len(display.colors)
    count = digit_count(panels.width, panels.height)
    in_a_row = -(-count // rows)
    minimum = -(-in_a_row * digit_outputs // group_outputs) if display.panels else available
    taken = _groups_per_panel(display, panels, minimum, available, group_chips)

    def no_room(room: int) -> InputError:
        return InputError(
            f"{count} digits of segments = '{segments}' and colors = '{display.colors}' take"
            f" {digit_outputs} outputs each, and there is room for {room * rows}; raise length or count"
        )

    if in_a_row > groups.size:  # before anything of the picture's size is made
        raise no_room(groups[0].size // digit_outputs)
    wired = [n for n, name in enumerate(segments) if name != SPARE]
    x, y = np.array([PLACES[segments[n]] for n in wired]).T
    row, place = (
        np.divmod(np.arange(count), rows)[::-1]
        if layout.interleave
        else np.divmod(np.arange(count), in_a_row)
    )
    for number, (pixels, order) in enumerate(_wired_panels(display, panels)):
        own = np.arange(number * taken, (number + 1) * taken)
        chains = [
            groups[:, 0, part].reshape(rows, -1) for part in np.split(own, np.flatnonzero(chain_starts[own]))
        ]
        outputs = np.hstack([chain[:, : chain.shape[1] // digit_outputs * digit_outputs] for chain in chains])
        if (room := outputs.shape[1] // digit_outputs) < in_a_row:
            raise no_room(room)
        sockets = outputs.reshape(rows, room, len(segments), -1)[row, place][:, wired]
        corners = _runs(pixels[::CELL_HEIGHT, ::CELL_WIDTH], layout).reshape(-1, 1)
        indices[sockets] = (corners + y * display.width + x)[..., None] * len(order) + order


def _check_digits(display: LayoutParameters, panels: Panels) -> None:
    for table, size in ("[display]", display), ("[panels]", panels):
        for side, cell, each in ("width", CELL_WIDTH, "digit"), ("height", CELL_HEIGHT, "line of digits"):
            if (pixels := getattr(size, side)) % cell:
                raise InputError(
                    f"{table} {side} = {pixels} does not suit segments; give {cell} for each {each}"
                )
    layout = display.layout
    for_pixels = {
        "bands": layout.bands > 1,
        "fold": layout.fold,
        "fold_reversed": layout.fold_reversed,
        "rotate": panels.rotate or any(panel.rotate for panel in panels.exceptions),
        "rotate_return": panels.rotate_return,
    }
    if keys := [key for key, is_given in for_pixels.items() if is_given]:
        raise InputError(f"{keys[0]} is for a grid of pixels, and segments for digits; leave one of them out")


def _pixels_by_row_and_band(pixels: Indices, layout: Layout, rows: int) -> Indices:
    """Return an upright panel's pixels in wiring order, as one list for each band of each scanned row.

    If the runs do not divide evenly among the rows, there is one list, which continues from row to row.
    """
    if not (layout.interleave or layout.fold or layout.fold_reversed or layout.bands > 1):
        runs = _runs(pixels, layout)
        return runs.reshape(1 if len(runs) % rows else rows, -1)

    runs = _runs(pixels, replace(layout, serpentine=False))
    (count, length), bands = runs.shape, layout.bands
    name, side = ("lines", "height") if layout.direction == "rows" else ("columns", "width")
    if count % (rows * bands):
        raise InputError(
            f"{count} {name} cannot be divided evenly by scan_rows = {rows} and bands = {bands};"
            f" make the panel's {side} a multiple of {rows * bands}"
        )
    if length % (fold := layout.fold or length):
        raise InputError(f"fold = {fold} does not divide {name} of {length} pixels; choose a fold that does")

    # As [row, band, run, piece, pixel], where a piece is what the chain takes of a run at one time.
    if layout.interleave:
        pieces = np.moveaxis(runs.reshape(bands, -1, rows, length // fold, fold), 2, 0)
    else:
        pieces = np.moveaxis(runs.reshape(bands, rows, -1, length // fold, fold), 1, 0)
    if layout.fold_reversed:
        pieces = pieces[:, :, ::-1]
    if layout.serpentine:
        pieces[:, :, 1::2] = pieces[:, :, 1::2, :, ::-1]
    return pieces.swapaxes(2, 3).reshape(rows * bands, -1)


def _groups_per_panel(
    display: LayoutParameters, panels: Panels, minimum: int, available: int, group_chips: int
) -> int:
    """Return the number of chip groups from the start of one panel to the start of the next."""
    taken = minimum
    if panels.chips is not None:
        if panels.chips < minimum * group_chips or panels.chips % group_chips:
            multiple = f", and a multiple of {group_chips}" if group_chips > 1 else ""
            raise InputError(
                f"[panels] chips = {panels.chips} must be at least {minimum * group_chips}{multiple}"
            )
        taken = panels.chips // group_chips
    panel_count = display.width // panels.width * (display.height // panels.height)
    if panel_count * taken > available:
        raise InputError(
            f"{panel_count} panels need {panel_count * taken * group_chips} chips, but there are"
            f" {available * group_chips}; raise length or count"
        )
    return taken


def _output_numbers(display: LayoutParameters) -> Indices:
    """The number of each output as [row, chain, chip, out], or -1 on a chip that a shorter chain lacks."""
    numbers = np.arange(display.outputs).reshape(display.scan_rows, display.count, display.length, 16)
    return np.where(fitted(display.lengths)[..., None], numbers, -1)


def _without_missing(outputs: Indices) -> Indices:
    """Close the gaps that missing chips leave in [row, strand, group, index], and even the strands out."""
    strands = [strand[:, (strand[0] >= 0).all(axis=1)] for strand in outputs.swapaxes(0, 1)]
    return np.stack([strand[:, : min(each.shape[1] for each in strands)] for strand in strands], axis=1)


def _fold_chains(outputs: Indices, chains: int) -> Indices:
    """Reshape [row, chain, chip, out] into fewer, longer chains.

    With `chains` = 2, chains 0, 2, 4... are joined end to end, and so are chains 1, 3, 5...
    """
    rows, count, length, width = outputs.shape
    sets = outputs[:, : count - count % chains].reshape(rows, -1, chains, length, width)
    return sets.swapaxes(1, 2).reshape(rows, chains, -1, width)


def _chip_groups(display: LayoutParameters) -> tuple[Indices, int]:
    """Return the usable outputs as [row, band, group, index] in wiring order, and the chips in a group.

    A group is one chip, or the chips that share the colours of the same pixels.
    """
    layout, rows, colors = display.layout, display.scan_rows, len(display.colors)
    used = [out for out in range(16) if out not in layout.unused]
    if not used:
        raise InputError("unused lists all 16 outputs; leave at least one for an LED")
    outputs = _output_numbers(display)[..., used]

    group_chips, band_chains = 1, colors if layout.color_by == "chain" else 1
    if layout.color_by != "output":
        key, stride = ("length", 1) if layout.color_by == "chip" else ("count", display.length)
        for size in display.lengths if key == "length" else [display.count]:
            if size % colors:
                raise InputError(
                    f"color_by = '{layout.color_by}' needs a {key} that is a multiple of {colors} colours,"
                    f" not {size}"
                )
        by_color = np.moveaxis(outputs.reshape(rows, -1, colors, stride, len(used)), 2, -1)
        outputs = by_color.reshape(rows, display.count // band_chains, -1, len(used) * colors)
        group_chips = colors
    if display.count % (layout.bands * band_chains):
        raise InputError(
            f"bands = {layout.bands} needs a count that is a multiple of {layout.bands * band_chains},"
            f" not {display.count}"
        )
    return _without_missing(_fold_chains(outputs, layout.bands)), group_chips


def _wired_panels(display: LayoutParameters, panels: Panels) -> list[tuple[Indices, Indices]]:
    """List the panels in wiring order: each one's upright pixels (y * width + x), and its channel order."""
    pixels = np.arange(display.width * display.height).reshape(display.height, display.width)
    tiles = pixels.reshape(-1, panels.height, display.width // panels.width, panels.width).swapaxes(1, 2)
    runs = _runs(tiles, panels)
    exceptions = {panel.number: panel for panel in panels.exceptions}

    wired = []
    for run_number, run in enumerate(runs):
        on_way_back = panels.serpentine and run_number % 2
        usual = panels.rotate_return if on_way_back and panels.rotate_return is not None else panels.rotate
        for tile in run:
            panel = exceptions.pop(len(wired), None) or Panel(number=len(wired))
            colors = panel.colors or display.colors
            if sorted(colors) != sorted(display.colors):
                raise InputError(
                    f"[panels.{panel.number}] colors = '{colors}' must reorder '{display.colors}'"
                )
            # rot90 turns anticlockwise, which stands a panel upright again.
            upright = np.rot90(tile, (usual if panel.rotate is None else panel.rotate) // 90)
            wired.append((upright, np.array([display.channels.index(color) for color in colors])))
    if exceptions:
        raise InputError(f"there is no panel {min(exceptions)}; they are numbered from 0 to {len(wired) - 1}")
    return wired


def _runs(grid: Indices, route: Route) -> Indices:
    """Rearrange a grid's first two axes, so that reading them row by row follows the route."""
    grid = grid[:: -1 if "bottom" in route.start else 1, :: -1 if "right" in route.start else 1]
    grid = (grid if route.direction == "rows" else grid.swapaxes(0, 1)).copy()
    if route.serpentine:
        grid[1::2] = grid[1::2, ::-1]
    return grid
