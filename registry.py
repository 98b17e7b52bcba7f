"""The plug-in registry: dmchain's own items, and those that other packages add through entry points."""

import sys
from collections import UserDict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from .errors import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Item = TypeVar("Item")


class Registry(UserDict[str, Item]):
    """A dictionary of the `built_in` items and the entry points in `group`, keyed by upper-case name.

    An entry point is loaded only when it is looked up or the registry is listed. So its package can import
    dmchain, and a broken plug-in does not affect the others. Each must be an instance or a subclass of
    `kind`.
    """

    def __init__(self, group: str, built_in: Mapping[str, Item], kind: type) -> None:
        super().__init__(built_in)
        self._group, self._kind = group, kind
        self._reported: set[str] = set()

    @cached_property
    def _points(self) -> "dict[str, EntryPoint]":
        from importlib.metadata import entry_points

        points = {}
        for point in entry_points(group=self._group):
            if (name := point.name.upper()) in self.data or name in points:
                self._report(f"{point.value} is ignored, as the name {name} is taken; give it another")
            else:
                points[name] = point
        return points

    def __missing__(self, name: str) -> Item:
        point = self._points[name]
        where, cure = f"{name}, from {point.value},", "fix or uninstall its package"
        try:
            item: Any = point.load()
        except Exception as error:  # another package's code can fail in any way
            raise InputError(f"{where} cannot be loaded: {error}; {cure}") from None
        if self._kind not in getattr(item, "__mro__", type(item).__mro__):
            raise InputError(f"{where} is no {self._kind.__name__}; {cure}")
        if item.name != name:
            raise InputError(f"{where} calls itself {item.name!r}; use the same name, in capitals, for both")
        self.data[name] = item
        return item

    def __contains__(self, name: object) -> bool:
        return name in self.data or name in self._points

    def __iter__(self) -> Iterator[str]:
        for name in self._points:
            try:
                self[name]
            except InputError as error:
                self._report(str(error))
        return iter(list(self.data))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __or__(self, other: Any) -> Any:
        return dict(self) | dict(other)

    def __ror__(self, other: Any) -> Any:
        return dict(other) | dict(self)

    def copy(self) -> Any:
        return dict(self)

    def _report(self, words: str) -> None:
        if words not in self._reported:
            self._reported.add(words)
            print(f"warning: {words}", file=sys.stderr)
