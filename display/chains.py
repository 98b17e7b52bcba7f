"""The keys that can differ from chain to chain, or from chip to chip.

Arrays by [chain, chip] are as long as the longest chain. A shorter chain lacks its last places.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..errors import InputError
from .read.validators import Validator, either, list_of, per_color


class Length(int):
    """The length of the longest of several unequal chains. `each` has them all."""

    each: tuple[int, ...]

    @classmethod
    def of(cls, each: tuple[int, ...]) -> Self:
        length = cls(max(each))
        length.each = each
        return length


def chain_length(item: Validator) -> Validator:
    """A validator for `length`: one number for all chains, or a list with one for each."""

    def validator(value: Any) -> int:
        if isinstance(value, Length):
            return value
        if not isinstance(value, list | tuple) or not value:
            return item(value)
        return Length.of(list_of(item)(value))

    return validator


def settle_lengths(record: Any) -> None:
    """Fill in `lengths` of a frozen Display or Panel, from its validated `length` and `count`."""
    each = getattr(record.length, "each", (record.length,) * record.count)
    if len(each) != record.count:
        raise InputError(
            f"length = {list(each)} is for {len(each)} chains, and count = {record.count};"
            f" set count = {len(each)}, or give a length for each chain"
        )
    object.__setattr__(record, "lengths", each)
    if len(set(each)) == 1:
        object.__setattr__(record, "length", int(each[0]))


def fitted(lengths: Sequence[int]) -> np.ndarray:
    """A mask, by [chain, chip], of the chips that are there."""
    return np.arange(max(lengths)) < np.array(lengths)[:, None]


def spread(values: Any, lengths: Sequence[int], what: str) -> np.ndarray:
    """One value for all chips, or one for each, as an array by [chain, chip].

    The values may be a list for each chain, or one list of all. A missing chip gets the lowest of them.
    """
    mask = fitted(lengths)
    is_nested = isinstance(values, list | tuple) and all(np.ndim(each) == 1 for each in values)
    if (
        is_nested
        and not mask.all()
        and [*map(len, values)] not in ([*lengths], [max(lengths)] * len(lengths))
    ):
        raise InputError(f"the {what}s are for chains of {[*map(len, values)]} chips; give {[*lengths]}")
    flat = np.concatenate(values) if is_nested and values else np.ravel(values)
    if flat.size == mask.size:
        flat = flat[mask.ravel()]
    if flat.size not in (1, mask.sum()):
        raise InputError(f"there are {flat.size} {what}s for {mask.sum()} chips; give one, or one each")
    result = np.full(mask.shape, flat.min() if flat.dtype.kind in "biuf" else flat[0], flat.dtype)
    result[mask] = flat
    return result


def by_chain(values: np.ndarray, lengths: Sequence[int]) -> list[list[Any]]:
    """An array by [chain, chip] as a list for each chain, without the missing chips."""
    return [chain[:length] for chain, length in zip(values.tolist(), lengths, strict=True)]


def is_by_color(value: Any) -> bool:
    """Whether a validated value is a table by colour, whose entries begin with the colour's name."""
    match value:
        case ((str(), *_), *_):
            return True
    return False


def one_or_each(item: Validator, *, by_chip: bool = True) -> Validator:
    """A validator for one value, a table by colour, or with `by_chip` a list for each chain."""

    def validator(value: Any) -> Any:
        if not isinstance(value, Mapping | list | tuple) or not value:
            return item(value)
        first = None if isinstance(value, Mapping) else value[0]
        is_list = isinstance(first, list | tuple)
        if not by_chip or first is None or (is_list and first and str(first[0]) in "RGBW"):
            return per_color(item)(value)
        return list_of(list_of(item))(value if is_list else [value])

    return validator


def chip_values(
    key: str,
    value: Any,
    default: float,
    lengths: Sequence[int],
    colors_of: Callable[[], Mapping[str, np.ndarray]],
) -> np.ndarray:
    """A key that `one_or_each` has validated, by [chain, chip]. `colors_of` masks each colour's chips."""
    values = np.full((len(lengths), max(lengths)), default if value is None else np.nan)
    if not isinstance(value, tuple):
        return values if value is None else np.full(values.shape, float(value))
    if not is_by_color(value):
        if [*map(len, value)] != [*lengths]:
            raise InputError(
                f"{key} is for chains of {[*map(len, value)]} chips, and they have {[*lengths]};"
                " give a list for each chain, with a value for each chip"
            )
        return spread(value, lengths, key).astype(float)
    masks, table = colors_of(), dict(value)
    for color, mask in masks.items():
        own = table.get(color, default)
        for chain, chip in np.argwhere(mask & ~np.isnan(values) & (values != own))[:1]:
            colors = either((name for name in masks if masks[name][chain, chip]), "and")
            raise InputError(
                f"{key} differs by colour, but chip {chip} of chain {chain} drives {colors} with one current;"
                " set color_by = 'chip' or 'chain' in [layout] if each chip has one colour, or give one value"
            )
        values[mask] = own
    return np.where(np.isnan(values), min(table.values()), values)
