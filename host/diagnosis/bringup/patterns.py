"""The bring-up steps that a person must judge by eye: colours, layout and GBC."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....chips.families.points import TrialSkipped
from ....display import Display
from ....display.segments import CELL_HEIGHT, CELL_WIDTH, PLACES
from .context import StepContext, StepFailed

_COLORS = {"R": "red", "G": "green", "B": "blue", "W": "white"}
_CORNERS = "top-left", "top-right", "bottom-left", "bottom-right"
_SEGMENTS = {
    "a": "top segment",
    "b": "upper right segment",
    "c": "lower right segment",
    "d": "bottom segment",
    "e": "lower left segment",
    "f": "upper left segment",
    "g": "middle segment",
    ".": "decimal point",
}
_GROUPING = "[layout] color_by or unused is not as the board is wired."
_DARK = (
    "The LEDs have no supply, or are fitted backwards; or REXT is missing.",
    "LAT, EN, GCK or a row line is open, or row_active is the wrong way round.",
)


def _pixels(display: Display) -> NDArray[np.intp]:
    """Each output's pixel, as y * width + x, or -1."""
    return display.pixel_map // len(display.channels)


def colors(context: StepContext) -> str:
    display, seen = context.display, dict[str, str]()
    for channel, color in enumerate(display.channels):
        context.device.light_fully(context.wired & (display.pixel_map % len(display.channels) == channel))
        words = "Which colour does the display show?"
        answer = context.ask(f"color_{color}", words, *_COLORS.values(), "other", "mixed", "dark")
        if answer == "dark":
            raise StepFailed(f"nothing lights for {_COLORS[color]}", *_DARK)
        if answer == "mixed":
            raise StepFailed(
                f"{_COLORS[color]} lights several colours", _GROUPING, "Panels differ in colors."
            )
        seen[color] = answer[0].upper()
    if len(seen) == 1:  # one colour shows a picture's brightness, whichever it is
        return "the display lights, in one colour"
    actual = "".join(seen[color] for color in display.colors)
    if sorted(actual) != sorted(display.colors):
        raise StepFailed(
            f"the colours seen are no order of {display.colors}", "colors lists others.", _GROUPING
        )
    if actual != display.colors:
        found = f"the colours are wired as {actual}, not {display.colors}"
        if display.layout.map or (display.panels and any(p.colors for p in display.panels.exceptions)):
            raise StepFailed(found, "Exchange them so in the map, or in every panel's colors.")
        raise StepFailed(
            found, "colors in display.toml does not match the wiring.", keys={"display": {"colors": actual}}
        )
    return f"wired as {actual}"


def _routed(display: Display, **route: Any) -> Display:
    return replace(display, layout=replace(display.layout, **route))


def _ask_route(context: StepContext) -> dict[str, Any]:
    """Ask where the first pixels of the wiring appear, and return the matching keys of [layout]."""
    display = context.display
    along = _pixels(_routed(display, start="top-left", direction="rows", serpentine=False))

    def ask(name: str, lit: list[int], words: str, *choices: str) -> str:
        context.device.light_fully(np.isin(along, lit))
        if (answer := context.ask(name, words, *choices, "other")) == "other":
            raise StepFailed(
                "the wiring follows no route that [layout] can name",
                "width and height are wrong, or exchanged.",
                _GROUPING,
                "The display is made of panels, or needs a map.",
            )
        return answer

    route: dict[str, Any] = {"start": ask("start", [0], "In which corner is the lit pixel?", *_CORNERS)}
    if min(display.width, display.height) > 1:
        words = "Do the two lit pixels lie along the rows or the columns?"
        route["direction"] = ask("direction", [0, 1], words, "rows", "columns")
        run = display.width if route["direction"] == "rows" else display.height
        words = "Do the two lit pixels share a side?"
        route["serpentine"] = ask("serpentine", [0, run], words, "yes", "no") == "no"
    return route


def _digits(context: StepContext, order: str) -> str:
    """Light one segment of every digit at a time, and then the first digit."""
    y, x = np.divmod(_pixels(context.display), context.display.width)
    shapes = {
        f"segment_{name}": (
            f"each digit's {_SEGMENTS[name]}",
            (x % CELL_WIDTH == across) & (y % CELL_HEIGHT == down),
        )
        for name, (across, down) in PLACES.items()
        if name in order
    }
    shapes["digit"] = "the top left digit", (x < CELL_WIDTH) & (y < CELL_HEIGHT)
    return _confirm(context, shapes, ["[layout] segments, start or unused is not as the board is wired."])


def layout(context: StepContext) -> str:
    display = context.display
    if display.layout.segments:
        return _digits(context, display.layout.segments)
    if not (display.panels or display.layout.map):
        route = _ask_route(context)
        if not np.array_equal(_routed(display, **route).pixel_map, display.pixel_map):
            keys = {key: value for key, value in route.items() if getattr(display.layout, key) != value}
            found = "the pixels are wired in another order"
            raise StepFailed(found, "[layout] is not as the board is wired.", keys={"layout": keys})

    y, x = np.divmod(_pixels(display), display.width)
    shapes = {"top": ("the top row", y == 0), "left": ("the left column", x == 0)}
    causes = [_GROUPING, "The chains or the row lines are plugged in another order."]
    if panels := display.panels:
        marks = (y % panels.height == 0) & (2 * (x % panels.width) < panels.width)
        shapes["panels"] = "the left half of each panel's top row", marks
        causes.append("[panels] start, direction, serpentine or rotate is wrong, or [layout] within a panel.")
    if display.layout.map:
        causes = ["The map is not as the board is wired.", causes[1]]
    return _confirm(context, shapes, causes)


def _confirm(
    context: StepContext, shapes: dict[str, tuple[str, NDArray[np.bool_]]], causes: list[str]
) -> str:
    for name, (shape, lit) in shapes.items():
        context.device.light_fully(lit & context.wired)
        if context.ask(name, f"Is {shape} lit, and nothing else?", "yes", "no") == "no":
            raise StepFailed(f"{shape} is not where it should be", *causes)
    return "the patterns are where they should be"


def gbc(context: StepContext) -> str:
    display, device = context.display, context.device
    if not display.chip.gbc:
        raise TrialSkipped(f"{display.chip.name} has no GBC")
    high, low = display.start_gbc, display.start_gbc // 4
    if not high:
        raise TrialSkipped("gbc = 0 leaves no lower code to try")
    device.light_fully(context.wired)
    context.ask("gbc_before", "Every LED is lit. Note how bright they are.", "done")
    device.write_gbc(display.start_codes // 4)
    try:
        seen = context.ask("gbc", "How are they now?", "dimmer", "same", "brighter", "uneven", "dark")
    finally:
        device.write_gbc(display.start_codes)
    if seen != "dimmer":
        raise StepFailed(
            f"from GBC code {high} to {low} the LEDs should all get dimmer, but the answer was '{seen}'",
            f"The chips are not {display.chip.name}, but a variant without GBC.",
            f"{(display.chip.aux_pin or 'lat').upper()} is open, or rings so that a command is misread.",
            "The LEDs' supply is too low for the outputs to regulate their current.",
        )
    return f"code {low} is dimmer than {high}"
