"""The optional tables of display.toml: [layout], [panels], [power], [show] and [monitor]."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from ..units import read_number
from .chains import one_or_each
from .read.validators import (
    choice,
    color_order,
    flag,
    list_of,
    number,
    per_color,
    text,
    validate_fields,
    whole,
)
from .segments import segment_order

MAX_SIDE = 65_535


def _angle(value: object) -> int:
    return choice(0, 90, 180, 270)(f"{read_number(value, 'degrees'):g}")


def _paths(value: object) -> tuple[Path, ...]:
    names = [value] if isinstance(value, str | os.PathLike) else value
    paths = list_of(lambda name: Path(name if isinstance(name, os.PathLike) else text(name)))(names)
    if not paths:
        raise ValueError("must name at least one picture or animation")
    return paths


@dataclass(frozen=True, kw_only=True)
class _Validated:
    def __post_init__(self) -> None:
        validate_fields(self)


@dataclass(frozen=True, kw_only=True)
class Route(_Validated):
    """The path of the wiring through a grid of pixels or panels, seen from the front."""

    start: Annotated[str, choice("top-left", "top-right", "bottom-left", "bottom-right")] = "top-left"
    direction: Annotated[Literal["rows", "columns"], choice("rows", "columns")] = "rows"
    serpentine: Annotated[bool, flag] = False


@dataclass(frozen=True, kw_only=True)
class Layout(Route):
    """How pixels are wired to outputs, in the whole display or in each of its panels."""

    unused: Annotated[tuple[int, ...], list_of(whole(0, 15))] = ()
    color_by: Annotated[Literal["output", "chip", "chain"], choice("output", "chip", "chain")] = "output"
    #: The number of equal parts of the panel, each on its own chains.
    bands: Annotated[int, whole(1, 16)] = 1
    #: Scanned row r lights runs r, r + scan_rows and so on of each band, and not neighbouring ones.
    interleave: Annotated[bool, flag] = False
    #: The pixels that a chain takes from each of its runs in turn. None is a whole run.
    fold: Annotated[int | None, whole(1, MAX_SIDE, "px")] = None
    fold_reversed: Annotated[bool, flag] = False
    #: The order of a digit's outputs, on a seven-segment sign. The route then leads through the digits.
    segments: Annotated[str | None, segment_order] = None
    #: (output, x, y, colour) for each LED of the display or its first panel, in place of all the above.
    map: tuple[tuple[int, int, int, str], ...] = field(default=(), repr=False)


@dataclass(frozen=True, kw_only=True)
class Panel(_Validated):
    """The keys in which one panel differs from the others. Panels are numbered from 0 along the wiring."""

    number: int
    rotate: Annotated[int | None, _angle] = None
    colors: Annotated[str | None, color_order] = None


@dataclass(frozen=True, kw_only=True)
class Panels(Route):
    """Equal panels that tile the display. Their size is as mounted, and their rotation is clockwise."""

    width: Annotated[int, whole(1, MAX_SIDE, "px")]
    height: Annotated[int, whole(1, MAX_SIDE, "px")]
    chips: Annotated[int | None, whole(1, MAX_SIDE)] = None
    rotate: Annotated[int, _angle] = 0
    #: The rotation of the panels on a serpentine's way back, which often hang upside down.
    rotate_return: Annotated[int | None, _angle] = None
    exceptions: tuple[Panel, ...] = ()

    @property
    def upright_size(self) -> tuple[int, int]:
        """The width and height of the first panel before it is turned."""
        own = [panel.rotate for panel in self.exceptions if panel.number == 0 and panel.rotate is not None]
        return (self.height, self.width) if (own or [self.rotate])[0] % 180 else (self.width, self.height)


@dataclass(frozen=True, kw_only=True)
class Power(_Validated):
    """The LEDs and their supply, for the figures of `dmchain check` and for the limit on total current."""

    #: The LEDs' supply: one for all, or a table by colour.
    led_volts: Annotated[Any, one_or_each(number(1, 17, "V"), by_chip=False)] = 5.0
    #: The lowest and highest forward voltage of each colour.
    forward_volts: Annotated[
        tuple[tuple[str, tuple[float, float]], ...], per_color(list_of(number(0.5, 17, "V"), 2))
    ] = ()
    #: Each colour's current, where it is known better than from `rext_ohms`.
    led_ma: Annotated[tuple[tuple[str, float], ...], per_color(number(0.1, 90, "mA"))] = ()
    package: Annotated[str | None, lambda name: text(name).upper()] = None
    ambient_c: Annotated[float, number(-40, 85, "C")] = 25.0
    max_amps: Annotated[float | None, number(0.001, 10_000, "A")] = None


@dataclass(frozen=True, kw_only=True)
class Show(_Validated):
    """The pictures and animations that `boot = "show"` plays from the board's flash, in order."""

    files: Annotated[tuple[Path, ...], _paths]
    #: How long a still picture is shown. An animation keeps its own timing.
    seconds: Annotated[float, number(0.001, 86_400, "s")] = 5.0


@dataclass(frozen=True, kw_only=True)
class Monitor(_Validated):
    """The tests that the controller runs by itself, with no host."""

    every_s: Annotated[float, number(0.0001, 3600, "s")] = 1.0
    when_hot: Annotated[Literal["report", "dark"], choice("report", "dark")] = "report"
