"""The points on which a datasheet is ambiguous, and the reading of each that the models follow."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, make_dataclass
from functools import partial
from itertools import cycle, islice, product
from typing import Any

from amaranth import Shape, unsigned
from amaranth.lib import data

from ...errors import InputError

LAYOUT = unsigned(64)
"""The shape that holds any value of :meth:`Readings.pack`."""

_FIXED_BITS = 16  # their meanings are released; later points get the bits above


@dataclass(frozen=True)
class Unsettled:
    """An ambiguous point in a datasheet, with its possible readings. The first is the default.

    `name` is its keyword in :class:`Readings`, and begins with the chip's name in lower case. A model that
    lists the point in `unsettled` finds the reading's number among `choices` in ``self.readings.<name>``.
    """

    name: str
    choices: tuple[Any, ...]
    _: KW_ONLY
    wired: bool = True
    """False for a point that the model's logic never looks at. It takes no bits."""
    crossed: bool = True
    """False for a point whose choices take turns in :meth:`Readings.every`, to keep that list short."""
    fixed_bit: int | None = None
    """Where a released point lies in :meth:`Readings.pack`. A new point leaves this out."""

    @property
    def shape(self) -> Any:
        return range(len(self.choices))

    def encode(self, reading: Any) -> int:
        """The bits for `reading`, which is refused if it is none of this point's."""
        if reading not in self.choices:
            raise InputError(f"{self.name} is {reading!r}; use {' or '.join(map(repr, self.choices))}")
        return self.choices.index(reading)


_points: dict[str, Unsettled] = {}
_packed: dict[str, data.Field] = {}
_models: Mapping[str, Any] = {}


def _is_point(name: str) -> bool:
    if name not in _points:
        list(_models)  # loads the models of other packages, which declare their points
    return name in _points


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Readings:
    """One reading of each unsettled point. The model that declares a point says what its choices mean.

    The fields here are those of the built-in models. A plug-in's point is a keyword and a field too:
    :func:`declare` adds it in a subclass, and ``Readings(...)`` returns an instance of that.
    """

    dm133_nominal_code: int = 64
    dm137_result: str = "latch"
    dm137_alarm: str = "follows"
    dm13a_latch: str = "level"
    dm13h_command_shifts: bool = False
    dm13h_smart_end_shifts: bool = False
    dm13h_thermal_bits: tuple[int, ...] = (0, 1, 2)
    dm13h_samples_at: str = "fall"
    dm633_mode_resets_gbc: bool = False
    dm634_mode_resets_gbc: bool = False
    dm634_gck_start: int = 65536

    def __new__(cls, **given: Any) -> "Readings":
        if unknown := [name for name in given if not _is_point(name)]:
            raise TypeError(f"no model has the reading {unknown[0]!r}; use one of {', '.join(_points)}")
        return super().__new__(_with_all_points if issubclass(_with_all_points, cls) else cls)

    def __post_init__(self) -> None:
        for name, reading in self._chosen().items():
            _points[name].encode(reading)

    def __getattr__(self, name: str) -> Any:
        """The default of a point that was declared after this object was made."""
        if name.startswith("_") or not _is_point(name):
            raise AttributeError(f"no model has the reading {name!r}")
        return _points[name].choices[0]

    def _chosen(self) -> dict[str, Any]:
        """The readings that are not the default. Only these count, so a later plug-in changes nothing."""
        return {name: value for name, value in vars(self).items() if value != _points[name].choices[0]}

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Readings, **self._chosen()), ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Readings) and self._chosen() == other._chosen()

    def __hash__(self) -> int:
        return hash(frozenset(self._chosen().items()))

    def __repr__(self) -> str:
        return f"Readings({', '.join(f'{name}={value!r}' for name, value in self._chosen().items())})"

    @classmethod
    def every(cls, chip: str) -> list["Readings"]:
        """The combinations of a chip's readings, the defaults first. Every choice is in at least one.

        The choices of a point that is not `crossed` take turns, and do not multiply the combinations.
        """
        if chip.upper() in _models:
            points = _models[chip.upper()].unsettled
        else:
            points = [point for name, point in _points.items() if name.startswith(chip.lower())]
        pairs = ([(point.name, choice) for choice in point.choices] for point in points if point.crossed)
        turns = ([(point.name, choice) for choice in point.choices] for point in points if not point.crossed)
        columns = [list(product(*pairs)), *turns]
        rounds = islice(zip(*map(cycle, columns), strict=False), max(map(len, columns)))
        return [cls(**dict([*combination, *others])) for combination, *others in rounds]

    def pack(self) -> int:
        """The value for any model's ``readings`` input."""
        return sum(_points[name].encode(getattr(self, name)) << at.offset for name, at in _packed.items())


_with_all_points: type[Readings] = Readings


def consult(models: Mapping[str, Any]) -> None:
    """Tell :class:`Readings` where the models are. They import it, so it cannot import them."""
    global _models
    _models = models


def declare(point: Unsettled) -> None:
    """Give the point its field in :class:`Readings`, and its bits in :meth:`Readings.pack`."""
    global _with_all_points
    name = point.name
    if name in _points:
        if _points[name] != point:
            raise InputError(f"two models declare the reading {name}; begin its name with the chip's")
        return
    if point.wired:
        free = max([_FIXED_BITS, *(field.offset + field.width for field in _packed.values())])
        offset = free if point.fixed_bit is None else point.fixed_bit
        if offset + Shape.cast(point.shape).width > LAYOUT.width:
            raise InputError(f"the models' readings take over {LAYOUT.width} bits with {name}; declare fewer")
        _packed[name] = data.Field(point.shape, offset)
    _points[name] = point
    if name not in (field.name for field in fields(Readings)):
        field = name, Any, point.choices[0]
        _with_all_points = make_dataclass(
            "Readings", [field], bases=(_with_all_points,), frozen=True, kw_only=True, eq=False, repr=False
        )


def defaults_of(points: Iterable[Unsettled]) -> data.Const:
    """The initial value of the ``readings`` input of a model with these points, in its layout."""
    own: Any = {point.name: _packed[point.name] for point in points if point.wired}
    size = max([_FIXED_BITS, *(field.offset + field.width for field in own.values())])
    return data.Const(data.FlexibleLayout(size, own), Readings().pack() % 2**size)
